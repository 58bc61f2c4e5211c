"""Moving one measurement's cursor through the store, a batch at a time."""

import sqlite3
from collections.abc import Callable

from ranloop.orchestrator.telemetry.influx.lines import LineReader
from ranloop.orchestrator.telemetry.influx.measurements import Measurement
from ranloop.orchestrator.telemetry.influx.progress import Cursor, load_cursor, save_cursor
from ranloop.orchestrator.telemetry.influx.writers import Refused, Unavailable, Writer

BATCH_ROWS = 5000


class Feed:
    """The cursor moves only after the server's answer, so a crash repeats a batch and never skips one."""

    def __init__(
        self,
        store: sqlite3.Connection,
        measurement: Measurement,
        run: str,
        target: str,
        warn: Callable[[str], None],
    ) -> None:
        self._store = store
        self._name = measurement.name
        self._target = target
        self._warn = warn
        self._reader = LineReader(store, measurement, run)
        self.cursor = self._saved = load_cursor(store, target, self._name)
        self._limit = self._largest = BATCH_ROWS
        self._warned = False

    def step(self, writer: Writer) -> bool:
        """Sends one batch, and tells whether more is waiting."""
        self._save()
        limit = self._limit
        lines, rows, last_id = self._reader.read(self.cursor.last_id, limit)
        rejected = 0
        try:
            if lines:
                writer.write(lines)
        except Unavailable:
            # A slow link, or a proxy that hangs up on large bodies, may still pass a smaller batch.
            self._limit = min(limit, max(limit // 2, 100))
            raise
        except Refused as refusal:
            if refusal.dropped is None and len(lines) > 1:
                # Halving closes in on the points at fault, and lets the others through.
                self._limit = rows // 2
                if refusal.too_large:
                    self._largest = self._limit
                return True
            rejected = min(refusal.dropped or 1, len(lines))
            self._note_rejection(refusal)
        self._limit = min(2 * limit, self._largest)
        self.cursor = Cursor(last_id, self.cursor.written + len(lines) - rejected, self.cursor.rejected + rejected)
        self._save()
        return rows == limit

    def _save(self) -> None:
        """On a full disk this fails and is tried again, without sending the batch again."""
        if self.cursor != self._saved:
            save_cursor(self._store, self._target, self._name, self.cursor)
            self._saved = self.cursor

    def _note_rejection(self, refusal: Refused) -> None:
        if refusal.too_large:
            self._largest = BATCH_ROWS  # the one line was at fault, not the batch
        if not self._warned:
            self._warned = True
            self._warn(
                f"rejects points of {self._name} ({refusal}). They are counted and stay in the store;"
                " once that is fixed, `ranloop export --again` sends them"
            )
