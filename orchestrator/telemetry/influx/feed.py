"""Moving one measurement's cursor through the store, a batch at a time."""

import sqlite3
from collections.abc import Callable
from typing import NamedTuple

from ranloop.orchestrator.telemetry.influx.lines import LineReader
from ranloop.orchestrator.telemetry.influx.measurements import Measurement
from ranloop.orchestrator.telemetry.influx.progress import Cursor, save_cursor
from ranloop.orchestrator.telemetry.influx.writers import Refused

BATCH_ROWS = 10_000
# After so many points in a row were rejected one by one, only the last of each batch is tried.
_REJECTIONS_BEFORE_SKIPPING = 16


class Batch(NamedTuple):
    body: bytes  # the lines to send
    points: int
    rows: int
    last_id: int
    full: bool  # more rows may be waiting
    probe: bool  # the body is only the last of its points


class Feed:
    """The cursor moves only after the server's answer, so a crash repeats a batch and never skips one."""

    def __init__(
        self,
        store: sqlite3.Connection,
        measurement: Measurement,
        run: str,
        cursor: Cursor,
        target: str | None,
        warn: Callable[[str], None],
    ) -> None:
        """With no `target`, the cursor is not saved."""
        self.name = measurement.name
        self.cursor = self._saved = cursor
        self.suspect = False  # the server may refuse its points, so they go in requests of their own
        self._store = store
        self._target = target
        self._warn = warn
        self._reader = LineReader(store, measurement, run)
        self._limit = self._largest = BATCH_ROWS
        self._rejected_in_a_row = 0
        self._warned = False

    def read(self, after_id: int = 0) -> Batch:
        """What follows the cursor, or `after_id` where a batch up to that row still awaits its answer."""
        self.save()
        lines, rows, last_id = self._reader.read(max(self.cursor.last_id, after_id), self._limit)
        probe = self._rejected_in_a_row >= _REJECTIONS_BEFORE_SKIPPING and len(lines) > 1
        return Batch(lines[-1] if probe else b"\n".join(lines), len(lines), rows, last_id, rows == self._limit, probe)

    def taken(self, batch: Batch) -> None:
        if batch.probe:  # the rejected points end somewhere in this batch
            self._limit = max(1, batch.rows // 4)
            return
        if batch.points:
            self._rejected_in_a_row = 0
            self.suspect &= batch.full and self._limit < self._largest
        self._advance(batch, 0, growth=4)

    def refused(self, batch: Batch, refusal: Refused) -> None:
        """The batch was alone in its request."""
        self.suspect = not refusal.too_large
        if refusal.dropped is None and batch.points > 1 and not batch.probe:
            # Halving closes in on the points at fault, and lets the others through.
            self._limit = batch.rows // 2
            if refusal.too_large:
                self._largest = self._limit
            return
        if refusal.too_large:
            self._largest = BATCH_ROWS  # the one line was at fault, not the batch
        elif batch.points == 1 or batch.probe:
            self._rejected_in_a_row += 1
        if not self._warned:
            self._warned = True
            self._warn(
                f"rejects points of {self.name} ({refusal}). They are counted and stay in the store;"
                " once that is fixed, `ranloop export --again` sends them"
            )
        self._advance(batch, batch.points if batch.probe else min(refusal.dropped or 1, batch.points), growth=2)

    def unanswered(self) -> None:
        """A slow link, or a proxy that hangs up on large bodies, may still pass a smaller batch."""
        self._limit = min(self._limit, max(self._limit // 2, 100))

    def _advance(self, batch: Batch, rejected: int, growth: int) -> None:
        self._limit = min(growth * self._limit, self._largest)
        written = self.cursor.written + batch.points - rejected
        self.cursor = Cursor(batch.last_id, written, self.cursor.rejected + rejected)

    def save(self) -> None:
        """On a full disk this fails and is tried again, without sending the batch again."""
        if self._target and self.cursor != self._saved:
            save_cursor(self._store, self._target, self.name, self.cursor)
            self._saved = self.cursor
