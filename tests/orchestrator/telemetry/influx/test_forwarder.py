"""No outage, crash or full disk loses a point, or holds up a run."""

import signal
import sqlite3
import subprocess
import sys
import time
from email.utils import formatdate

import pytest

from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.influx import feed
from ranloop.orchestrator.telemetry.influx.progress import export_counts
from tests.orchestrator.telemetry.influx.sending import periods, scripted, wait_for
from tests.servers import free_port, victoria_metrics


def test_without_settings_nothing_is_pending(run):
    run.record(3)
    assert export_counts(run.store, None) == {"written": 0, "pending": 0, "rejected": 0}


@pytest.mark.slow
def test_after_an_outage_the_server_has_exactly_the_stores_points(run, server):
    sending = run.start(server.url, drain_timeout=60)
    run.record(100)
    wait_for(lambda: run.counts() == (100, 0, 0))
    server.kill()
    run.record(6000)
    wait_for(lambda: run.warnings)
    time.sleep(0.4)  # room for further attempts, which must not warn again
    assert run.counts() == (100, 6000, 0)
    server.start()
    sending.finish()
    assert run.counts() == (6100, 0, 0)
    assert periods(server) == list(range(6100))
    down, back = run.warnings
    assert "does not answer" in down
    assert "takes points again" in back


@pytest.mark.slow
def test_after_kill_9_the_next_forwarder_completes_the_points(run, server):
    run.record(5000)
    run.settings = Influx(url=server.url)
    script = f"""
import pathlib, time
from ranloop.orchestrator.telemetry.influx import feed, forwarder
feed.BATCH_ROWS = 1000
save = feed.save_cursor
def save_or_stall(store, target, source, cursor):
    if cursor.last_id == 3000:
        print(flush=True)
        time.sleep(60)
    save(store, target, source, cursor)
feed.save_cursor = save_or_stall
forwarder.Forwarder(pathlib.Path({str(run.folder)!r}), forwarder.Influx(url={server.url!r}), str).start()
time.sleep(60)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
    # The worst moment: the server has a batch that the cursor does not know of.
    assert (len(periods(server)), run.counts()) == (3000, (2000, 3000, 0))
    assert run.send(server.url) == (5000, 0, 0)
    assert periods(server) == list(range(5000))


@pytest.mark.slow
def test_a_full_disk_does_not_repeat_a_batch(run, tmp_path, monkeypatch):
    save, failures = feed.save_cursor, [sqlite3.OperationalError("database or disk is full")] * 2

    def save_unless_full(*arguments):
        if failures:
            raise failures.pop()
        save(*arguments)

    monkeypatch.setattr(feed, "save_cursor", save_unless_full)
    run.record(10)
    with victoria_metrics(tmp_path) as server:  # which would keep a repeated point twice
        assert run.send(server.url, bucket="lab") == (10, 0, 0)
        assert periods(server) == list(range(10))
    assert "disk is full" in run.warnings[0]


@pytest.mark.parametrize("target", [{}, {"bucket": "lab"}])
@pytest.mark.slow
def test_a_server_that_is_down_leaves_the_rows_pending(run, target):
    run.record(5)
    assert run.send(f"http://127.0.0.1:{free_port()}", drain_timeout=1, **target) == (0, 5, 0)
    assert "ranloop export" in run.warnings[-1]


@pytest.mark.slow
def test_a_frozen_server_holds_up_neither_the_recorder_nor_the_end(run, server):
    server.process.send_signal(signal.SIGSTOP)
    run.record(5)
    sending = run.start(server.url, drain_timeout=1)
    time.sleep(0.2)
    run.store.execute("PRAGMA busy_timeout = 0")
    run.record(5)
    sending.finish()
    assert run.counts() == (0, 10, 0)
    assert "took nothing for 1 s" in run.warnings[0]


@pytest.mark.parametrize("target", [{}, {"bucket": "lab"}])
def test_5xx_is_retried(run, target):
    run.record(4)
    answers = [(204, ""), (503, "starting"), (500, '{"error": "timeout"}')]
    with scripted(lambda *_: answers.pop()) as url:
        assert run.send(url, **target) == (4, 0, 0)
    assert len(run.warnings) == 2


@pytest.mark.parametrize(("target", "retry_after"), [({}, "200"), ({"bucket": "lab"}, formatdate(2**32, usegmt=True))])
@pytest.mark.slow
def test_retry_after_is_obeyed(run, target, retry_after):
    run.record(4)
    requests = []
    with scripted(lambda _, lines: requests.append(lines) or (429, ""), retry_after) as url:
        assert run.send(url, drain_timeout=1, **target) == (0, 4, 0)
    assert 1 <= len(requests) <= 2  # finish() may ask once more
