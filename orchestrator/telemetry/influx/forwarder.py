"""The background thread that keeps an InfluxDB server level with a run's store."""

import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.influx.credentials import read_token
from ranloop.orchestrator.telemetry.influx.feed import Feed
from ranloop.orchestrator.telemetry.influx.measurements import MEASUREMENTS
from ranloop.orchestrator.telemetry.influx.progress import target_name
from ranloop.orchestrator.telemetry.influx.writers import Unavailable, open_writer
from ranloop.orchestrator.telemetry.store import open_store, read_facts

POLL_S = 0.5
FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 5.0
LONGEST_RETRY_AFTER_S = 300.0
SHORTEST_DRAIN_S = 1.0  # even a healthy server needs a moment for the last batch


class Forwarder:
    """No trouble with the server fails a run: it goes to `warn`, once, and the rows stay pending."""

    def __init__(self, folder: Path, settings: Influx, warn: Callable[[str], None]) -> None:
        read_token(settings)  # a bad one is an InputError now, and not a warning later
        self._folder = folder
        self._drain_timeout_s = max(settings.drain_timeout, SHORTEST_DRAIN_S)
        self._target = target_name(settings)
        self._writer = open_writer(settings)
        self._tell_user = warn
        # A daemon, so that a server which holds a request open cannot hold up the exit.
        self._thread = threading.Thread(target=self._run, name="influx-forwarder", daemon=True)
        self._wake = threading.Event()
        self._draining = False
        self._abandoned = False
        self._progress_at = 0.0
        self._trouble: str | None = None

    def start(self) -> None:
        """The store must exist. Sending begins once it has the fact `run`."""
        self._thread.start()

    def finish(self) -> None:
        """Sends all that is committed. Gives up after `drain_timeout` without progress."""
        self._progress_at = time.monotonic()
        self._draining = True
        self._wake.set()
        try:
            while self._thread.is_alive():
                left_s = self._progress_at + self._drain_timeout_s - time.monotonic()
                if left_s <= 0:
                    self._warn(f"took nothing for {self._drain_timeout_s:g} s; `ranloop export` sends the rest")
                    break
                self._thread.join(left_s)
        finally:
            self._abandoned = True
            self._wake.set()

    def _run(self) -> None:
        try:
            with closing(self._writer), closing(open_store(self._folder)) as store:
                self._forward(store)
        except Exception as error:  # the run goes on, and its store loses nothing
            self._warn(f"sending stopped: {error}; `ranloop export` sends the rest")

    def _forward(self, store: sqlite3.Connection) -> None:
        feeds: list[Feed] = []
        retry_s = FIRST_RETRY_S
        while not self._abandoned:
            # Read before the pass: only one that began after finish() has seen every row.
            draining = self._draining
            try:
                feeds = feeds or self._open_feeds(store)
                more = self._send_pass(feeds)
            except Unavailable as trouble:
                self._note_trouble(trouble)
                if draining and trouble.needs_fix:
                    return
                self._pause(max(retry_s, min(trouble.wait_s, LONGEST_RETRY_AFTER_S)))
                retry_s = min(2 * retry_s, 1.0 if draining else LONGEST_RETRY_S)
                continue
            retry_s = FIRST_RETRY_S
            if draining and not more:
                return
            if not more:
                self._pause(POLL_S)

    def _open_feeds(self, store: sqlite3.Connection) -> list[Feed]:
        run = read_facts(store).get("run")
        if run is None:
            return []
        return [Feed(store, measurement, str(run), self._target, self._warn) for measurement in MEASUREMENTS]

    def _send_pass(self, feeds: list[Feed]) -> bool:
        """A batch of each measurement, so that all catch up together. Tells whether more is waiting."""
        more = moved = False
        for feed in feeds:
            if self._abandoned:
                return False
            before = feed.cursor
            try:
                more |= feed.step(self._writer)
            except sqlite3.OperationalError as error:
                raise Unavailable("store", f"cannot be fed, since the store fails ({error})") from None
            if feed.cursor != before:
                moved = True
                self._progress_at = time.monotonic()
        if moved and self._trouble:
            self._trouble = None
            self._warn("takes points again")
        return more

    def _note_trouble(self, trouble: Unavailable) -> None:
        if trouble.state != self._trouble:
            self._trouble = trouble.state
            self._warn(f"{trouble}. The points wait in the run's store")

    def _warn(self, message: str) -> None:
        if not self._abandoned:
            self._tell_user(f"InfluxDB at {self._target}: {message}")

    def _pause(self, seconds: float) -> None:
        if self._wake.wait(seconds):
            self._wake.clear()
