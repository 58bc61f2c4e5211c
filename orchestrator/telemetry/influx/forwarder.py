"""The background thread that keeps an InfluxDB server level with a run's store."""

import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import closing
from pathlib import Path

from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.heap import shrink_cache
from ranloop.orchestrator.telemetry.influx.credentials import read_token
from ranloop.orchestrator.telemetry.influx.feed import Batch, Feed
from ranloop.orchestrator.telemetry.influx.measurements import MEASUREMENTS
from ranloop.orchestrator.telemetry.influx.progress import Cursor, load_cursor, target_name
from ranloop.orchestrator.telemetry.influx.writers import MOST_WRITES_AT_ONCE, Refused, Unavailable, open_writer
from ranloop.orchestrator.telemetry.store import may_write, open_store, read_facts

POLL_S = 0.5
HELD_S = 0.25  # a server that took so long over a recent write may be waiting for its flush
FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 5.0
LONGEST_RETRY_AFTER_S = 300.0
SHORTEST_DRAIN_S = 1.0  # even a healthy server needs a moment for the last batch
REQUEST_BYTES = 9_000_000  # InfluxDB 3 takes 10 MiB by default, and 1.x 25 MB
_LEAST_PROGRESS_ROWS = 50

_Request = list[tuple[Feed, Batch]]


class Forwarder:
    """No trouble with the server fails a run: it goes to `warn`, once, and the rows stay pending."""

    def __init__(self, folder: Path, settings: Influx, warn: Callable[[str], None], again: bool = False) -> None:
        """`again` starts from the first row, whatever has been sent."""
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
        self._again = again
        self._feeds: list[Feed] = []
        self._request_bytes = REQUEST_BYTES
        self._answer_times_s: tuple[float, ...] = ()  # of the last few writes

    @property
    def cursors(self) -> dict[str, Cursor]:
        """By measurement. A read-only store does not keep them."""
        return {feed.name: feed.cursor for feed in self._feeds}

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
                    what = "hardly anything" if any(feed.suspect for feed in self._feeds) else "nothing"
                    self._warn(f"took {what} for {self._drain_timeout_s:g} s; `ranloop export` sends the rest")
                    break
                self._thread.join(left_s)
        finally:
            self._abandoned = True
            self._wake.set()

    def _run(self) -> None:
        try:
            with closing(self._writer), closing(open_store(self._folder)) as store:
                shrink_cache(store)
                self._forward(store)
        except Exception as error:  # the run goes on, and its store loses nothing
            self._warn(f"sending stopped: {error}; `ranloop export` sends the rest")

    def _forward(self, store: sqlite3.Connection) -> None:
        retry_s = FIRST_RETRY_S
        while not self._abandoned:
            # Read before the pass: only one that began after finish() has seen every row.
            draining, began_s = self._draining, time.monotonic()
            try:
                self._feeds = self._feeds or self._open_feeds(store)
                more = self._send_pass()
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
                self._pause(began_s + POLL_S - time.monotonic())

    def _open_feeds(self, store: sqlite3.Connection) -> list[Feed]:
        run = read_facts(store).get("run")
        if run is None:
            return []
        saved_as = self._target if may_write(self._folder) else None
        cursors = (Cursor() if self._again else load_cursor(store, self._target, each.name) for each in MEASUREMENTS)
        return [
            Feed(store, measurement, str(run), cursor, saved_as, self._warn)
            for measurement, cursor in zip(MEASUREMENTS, cursors, strict=True)
        ]

    def _send_pass(self) -> bool:
        """A batch of each measurement, so that all catch up together. Tells whether more is waiting."""
        before = self.cursors
        try:
            more = self._send_batches()
        except sqlite3.OperationalError as error:
            raise Unavailable("store", f"cannot be fed, since the store fails ({error})") from None
        if self._trouble and self.cursors != before:
            self._trouble = None
            self._warn("takes points again")
        return more

    def _send_batches(self) -> bool:
        """In as few requests as can be, since InfluxDB 3 answers each only at its next flush, once a second."""
        shared: _Request = []
        more, began_s = False, time.monotonic()
        for feed in self._feeds:
            batch = feed.read()
            if not batch.rows:
                continue
            if feed.suspect or not batch.points:
                more |= self._send([(feed, batch)])
                continue
            if shared and _size([*shared, (feed, batch)]) > self._request_bytes:
                more |= self._send(shared)
                shared = []
            shared.append((feed, batch))
        if not shared:
            return more
        if max(self._answer_times_s, default=0) < HELD_S or self._trouble or any(feed.suspect for feed in self._feeds):
            return self._send(shared) or more
        return self._send_overlapping(shared, began_s) or more

    def _send_overlapping(self, first: _Request, read_at_s: float) -> bool:
        """While the server holds a request for its next flush, newer rows follow it, and are in the same flush.

        Answers are taken in order. After one that is not a success, the later requests count as not sent.
        """
        waiting = deque([(first, self._start_write(first))])
        read_ids = {feed: batch.last_id for feed, batch in first}
        more, room = False, True
        while waiting and not self._abandoned:
            request, answer = waiting[0]
            follow = room and len(waiting) < MOST_WRITES_AT_ONCE and not self._draining
            if wait([answer], max(0, read_at_s + POLL_S - time.monotonic()) if follow else None).done:
                more |= self._settle(request, answer.result)
                if answer.exception():
                    return True
                waiting.popleft()
                continue
            read_at_s = time.monotonic()
            batches = ((feed, feed.read(read_ids.get(feed, 0))) for feed in self._feeds)
            request = [(feed, batch) for feed, batch in batches if batch.rows]
            room = _size(request) <= self._request_bytes and not any(batch.probe for _, batch in request)
            if request and room:
                waiting.append((request, self._start_write(request)))
                read_ids |= {feed: batch.last_id for feed, batch in request}
        return more or not room

    def _start_write(self, request: _Request) -> Future[None]:
        answer: Future[None] = Future()

        def write() -> None:
            try:
                self._write(request)
            except Exception as error:
                answer.set_exception(error)
            else:
                answer.set_result(None)

        # Not an executor's thread, which the process would wait for at its exit.
        threading.Thread(target=write, name="influx-write", daemon=True).start()
        return answer

    def _write(self, request: _Request) -> None:
        if body := b"\n".join(batch.body for _, batch in request if batch.body):
            began_s = time.monotonic()
            self._writer.write(body)
            self._answer_times_s = (*self._answer_times_s[-3:], time.monotonic() - began_s)

    def _send(self, request: _Request) -> bool:
        return not self._abandoned and self._settle(request, lambda: self._write(request))

    def _settle(self, request: _Request, answer: Callable[[], None]) -> bool:
        """Moves the cursors by the server's answer. Tells whether more is waiting."""
        searching = request[0][0].suspect
        try:
            answer()
        except Unavailable:
            for feed, _ in request:
                feed.unanswered()
            raise
        except Refused as refusal:
            if len(request) == 1:
                request[0][0].refused(request[0][1], refusal)
            elif refusal.too_large:
                self._request_bytes = _size(request) // 2
            else:  # each is sent again by itself, to learn whose points are at fault
                for feed, _ in request:
                    feed.suspect = True
        else:
            for feed, batch in request:
                feed.taken(batch)
        more = False
        for feed, batch in request:
            feed.save()
            settled = feed.cursor.last_id == batch.last_id
            more |= batch.full or not settled
            # Sorting good points from bad ones a few at a time could go on for days.
            if settled and not (searching and batch.full and batch.rows < _LEAST_PROGRESS_ROWS):
                self._progress_at = time.monotonic()
        return more

    def _note_trouble(self, trouble: Unavailable) -> None:
        if trouble.state != self._trouble:
            self._trouble = trouble.state
            self._warn(f"{trouble}. The points wait in the run's store")

    def _warn(self, message: str) -> None:
        if not self._abandoned:
            self._tell_user(f"InfluxDB at {self._target}: {message}")

    def _pause(self, seconds: float) -> None:
        if self._wake.wait(max(0, seconds)):
            self._wake.clear()


def _size(request: _Request) -> int:
    return sum(len(batch.body) + 1 for _, batch in request) - 1
