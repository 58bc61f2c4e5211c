"""The interface that every power meter implements."""

from typing import Protocol


class MeterError(Exception):
    """No reading could be had. The message gives the cause and the fix."""


class Meter(Protocol):
    def read_w(self) -> float | None:
        """The power since the last call, as well as the meter knows it. None if this call only starts the count."""

    def close(self) -> None: ...
