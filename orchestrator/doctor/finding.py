"""What one check found."""

from typing import Literal

from msgspec import Struct

Level = Literal["ok", "note", "warn", "fail"]  # `fail` stops this config's run; `warn` may spoil its figures


class Finding(Struct, frozen=True):
    level: Level
    topic: str
    text: str
    fix: str = ""


def failure(topic: str, error: Exception, level: Level = "fail") -> Finding:
    """ranloop's errors give the cause and then, after a semicolon, the fix."""
    cause, _, fix = str(error).partition("; ")
    return Finding(level, topic, cause, fix)
