"""The process that writes the store, feeds InfluxDB and draws progress, so that the control loop does none of it."""

import gc
import os
import sqlite3
import sys
import time
from contextlib import ExitStack, closing, suppress

import msgspec

from ranloop.base.shared_memory import remove_shared_file
from ranloop.hw.host import yield_to_everything
from ranloop.orchestrator.child import inherited_descriptor, parent_channel
from ranloop.orchestrator.telemetry.display import Display
from ranloop.orchestrator.telemetry.heap import map_large_blocks, shrink_cache, trim_heap
from ranloop.orchestrator.telemetry.records import Event, Record, RecorderConfig
from ranloop.orchestrator.telemetry.resources import family_usage
from ranloop.orchestrator.telemetry.row_builder import RowBuilder
from ranloop.orchestrator.telemetry.store import open_store, read_facts
from ranloop.orchestrator.telemetry.tally import Tally

_SAVE_EVERY_S = 0.25
_SAVE_EVERY_ROWS = 1000  # or catching up after a slow disk would grow the heap for good
_WEIGH_EVERY_S = 1.0
_CHECKPOINT_EVERY_ROWS = 20_000
_CHECKPOINT_EVERY_S = 20.0  # so that a run with few rows has all its memory early, too
_STEPS_PER_YIELD = 200  # of SQLite's
_MOST_BACKLOG_BYTES = 512 * 2**20
_decode = msgspec.msgpack.Decoder(list[Record]).decode


class Recorder:
    def __init__(self, config: RecorderConfig, store: sqlite3.Connection, display: Display) -> None:
        self._row_builder = RowBuilder(config, store)
        self._store, self._display = store, display
        self._orchestrator_pid = os.getppid()
        self._saved_s = self._weighed_s = 0.0
        self._failing = False
        self._rows_since_checkpoint, self._checkpoint_s = 0, time.monotonic()
        # Kept, since one that is dropped holds its histograms, 2 MB a controller, until a full garbage collection.
        self._tally: Tally | None = None

    def enter(self, records: list[Record]) -> None:
        for record in records:
            self._row_builder.enter(record)
            os.sched_yield()
            if isinstance(record, Event):
                self._display.event(record)
        if time.monotonic() - self._weighed_s >= _WEIGH_EVERY_S:
            self._weighed_s = time.monotonic()
            self._row_builder.enter_usage(time.monotonic_ns(), family_usage(self._orchestrator_pid))
        unsaved_rows = sum(map(len, self._row_builder.rows.values()))
        if time.monotonic() - self._saved_s >= _SAVE_EVERY_S or unsaved_rows >= _SAVE_EVERY_ROWS:
            self._save()
            if self._row_builder.backlog.size_bytes > _MOST_BACKLOG_BYTES:
                raise SystemExit("ranloop: too much is waiting for the store")
            self._rows_since_checkpoint += unsaved_rows
            overdue = self._saved_s - self._checkpoint_s >= _CHECKPOINT_EVERY_S
            if (overdue or self._rows_since_checkpoint >= _CHECKPOINT_EVERY_ROWS) and not self._failing:
                self._checkpoint()

    def finish(self) -> bool:
        self._row_builder.finish()
        self._save()
        return not self._failing

    def _checkpoint(self) -> None:
        self._rows_since_checkpoint, self._checkpoint_s = 0, time.monotonic()
        tally, self._tally = self._tally, None  # one that a failed read left half done must not be used again
        with suppress(sqlite3.OperationalError):  # the next one has these rows too
            if tally is None:
                tally = Tally.of(self._store)
            else:
                tally.catch_up(self._store)
            self._tally = tally
            tally.save(self._store)
        if self._tally is None:
            del tally
            gc.collect()  # or the next tally's histograms would come on top of this one's
        trim_heap()

    def _save(self) -> None:
        self._saved_s = time.monotonic()
        try:
            self._row_builder.save(self._store)
        except sqlite3.OperationalError as error:
            if not self._failing:
                self._display.warn(f"cannot write the store: {error}; keeping results in memory until that is fixed")
            self._failing = True
        else:
            if self._failing:
                self._display.warn("the store is being written again, and nothing was lost")
            self._failing = False
        self._display.update(self._store, self._row_builder.totals)


def main() -> None:
    inbox = iter(parent_channel())
    config: RecorderConfig | None = next(inbox, None)
    if config is None:
        return
    map_large_blocks()
    if config.realtime:
        yield_to_everything()
    with ExitStack() as stack:
        store = stack.enter_context(closing(open_store(config.folder)))
        shrink_cache(store)
        # Even a thread that is only to have idle time keeps a core until the next tick, unless it gives it up.
        store.set_progress_handler(os.sched_yield, _STEPS_PER_YIELD)
        display = stack.enter_context(closing(Display(config)))
        if config.influx:
            from ranloop.orchestrator.telemetry.influx.forwarder import Forwarder

            forwarder = Forwarder(config.folder, config.influx, display.warn)
            forwarder.start()
            stack.callback(forwarder.finish)
        recorder = Recorder(config, store, display)
        # It ends when the channel does, so even a killed orchestrator's last records are stored.
        for batch in inbox:
            recorder.enter(_decode(batch))
        complete = recorder.finish()
        for path in read_facts(store).get("temporary_files", ()):  # a killed orchestrator has left them
            remove_shared_file(path)
        os.close(inherited_descriptor())  # its lock: a run that is resumed need not wait for InfluxDB
    sys.exit(0 if complete else 1)


if __name__ == "__main__":
    main()
