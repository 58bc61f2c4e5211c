"""How far a run has been sent: the store's `cursors`, one for each target and measurement."""

from __future__ import annotations

import sqlite3
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from ranloop.orchestrator.telemetry.influx.measurements import MEASUREMENTS
from ranloop.orchestrator.telemetry.store import newest_id

if TYPE_CHECKING:
    from ranloop.orchestrator.config.sections.influx import Influx


class Cursor(NamedTuple):
    last_id: int = 0
    written: int = 0
    rejected: int = 0


def target_name(settings: Influx) -> str:
    if settings.bucket is None:
        return f"{settings.url}, database {settings.chosen_database}"
    return f"{settings.url}, bucket {settings.bucket}" + (f" of {settings.org}" if settings.org else "")


def load_cursor(store: sqlite3.Connection, target: str, source: str) -> Cursor:
    query = "SELECT last_id, written, rejected FROM cursors WHERE target = ? AND source = ?"
    return Cursor(*store.execute(query, (target, source)).fetchone() or ())


def save_cursor(store: sqlite3.Connection, target: str, source: str, cursor: Cursor) -> None:
    with store:
        store.execute("REPLACE INTO cursors VALUES (?, ?, ?, ?, ?)", (target, source, *cursor))


def rewind(store: sqlite3.Connection, settings: Influx) -> None:
    with store:
        store.execute("DELETE FROM cursors WHERE target = ?", (target_name(settings),))


def export_counts(
    store: sqlite3.Connection, settings: Influx | None, cursors: Mapping[str, Cursor] | None = None
) -> dict[str, int]:
    """Points that the server took, has yet to get, and refused. The cost does not grow with the run."""
    counts = {"written": 0, "pending": 0, "rejected": 0}
    if settings is None:
        return counts
    for measurement in MEASUREMENTS:
        cursor = cursors[measurement.name] if cursors else load_cursor(store, target_name(settings), measurement.name)
        counts["written"] += cursor.written
        counts["pending"] += newest_id(store, measurement.table) - cursor.last_id
        counts["rejected"] += cursor.rejected
    return counts
