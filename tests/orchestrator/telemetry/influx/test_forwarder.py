import json
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.doctor.services import check_influx
from ranloop.orchestrator.telemetry.influx import feed, forwarder
from ranloop.orchestrator.telemetry.influx.forwarder import Forwarder
from ranloop.orchestrator.telemetry.influx.progress import export_counts
from tests.servers import free_port, influxd, mock_influx_3, victoria_metrics
from tests.stores import START_NS, decision, event, insert, latency, new_store, sample


class Run:
    def __init__(self, folder):
        self.folder = folder
        self.store = new_store(folder)
        self.warnings = []
        self.periods = 0

    def record(self, count):
        insert(self.store, "latencies", [latency(self.periods + i) for i in range(count)])
        self.periods += count

    def start(self, url, **settings):
        self.settings = Influx(url=url, **settings)
        started = Forwarder(self.folder, self.settings, self.warnings.append)
        started.start()
        return started

    def send(self, url, **settings):
        self.start(url, **settings).finish()
        return self.counts()

    def counts(self):
        counts = export_counts(self.store, self.settings)
        return counts["written"], counts["pending"], counts["rejected"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.delenv("INFLUX_TOKEN", raising=False)
    monkeypatch.setattr(forwarder, "POLL_S", 0.02)
    return Run(tmp_path / "run")


@pytest.fixture
def server(tmp_path):
    with influxd(tmp_path) as running:
        yield running


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def periods(server, **where):
    return [point["period"] for point in server.points("loop_latency", **where)]


@contextmanager
def scripted(answer, retry_after="200"):
    """A stand-in for the answers of 2.x, 3.x and proxies: answer(request, lines) gives status and body."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status, body = answer(self, self.rfile.read(int(self.headers["Content-Length"])).split(b"\n"))
            self.send_response(status)
            if status == 429:
                self.send_header("Retry-After", retry_after)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{http.server_port}"
        finally:
            http.shutdown()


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


@pytest.mark.slow
def test_each_database_has_its_own_cursor_and_is_created(run, server):
    run.record(3)
    for database in ("one", 'my "lab"; DROP DATABASE one'):
        assert run.send(server.url + "/", database=database) == (3, 0, 0)
        assert periods(server, database=database) == periods(server, database="one") == [0, 1, 2]


@pytest.mark.slow
def test_a_type_conflict_rejects_only_its_points(run, server):
    server.query("CREATE DATABASE ranloop")
    server.request("/write", f'decision cost="high" {START_NS}'.encode(), db="ranloop")
    insert(run.store, "decisions", [decision(i, metrics="{}" if i % 4 else '{"cost": 1}') for i in range(100)])
    assert run.send(server.url) == (75, 0, 25)
    assert [point["period"] for point in server.points("decision") if "run" in point] == [
        i for i in range(100) if i % 4
    ]
    (warning,) = run.warnings
    assert "field type conflict" in warning


@pytest.mark.slow
def test_points_older_than_the_retention_are_counted_as_rejected(run, server):
    server.query("CREATE DATABASE ranloop WITH DURATION 1d")
    run.record(7)
    insert(run.store, "latencies", [latency(7, time_ns=time.time_ns())])
    assert run.send(server.url) == (1, 0, 7)
    assert periods(server) == [7]


@pytest.mark.slow
def test_rejections_are_counted_exactly_where_the_server_counts_one_shard_only(run, server):
    server.query("CREATE DATABASE ranloop WITH DURATION 1d")
    now_ns = time.time_ns()
    earlier_ns = now_ns - 5 * 3600 * 10**9
    server.request("/write", f'decision cost="a" {now_ns}\ndecision cost="a" {earlier_ns}'.encode(), db="ranloop")
    expired = [decision(period) for period in range(3)]
    conflicting = [decision(3, time_ns=time_ns, metrics='{"cost": 1}') for time_ns in (earlier_ns, now_ns, now_ns)]
    insert(run.store, "decisions", [*expired, *conflicting, decision(4, time_ns=now_ns)])
    assert run.send(server.url) == (1, 0, 6)
    assert [point["period"] for point in server.points("decision") if "run" in point] == [4]


def test_a_count_with_words_after_it_spares_the_halving(run):
    run.record(300)
    requests = []
    said = 'partial write: input field "dropped=9" conflicts dropped=2 for database: 1a for retention policy: autogen'
    with scripted(lambda _, lines: requests.append(lines) or (422, json.dumps({"message": said}))) as url:
        assert (run.send(url, bucket="lab"), len(requests)) == ((298, 0, 2), 1)


@pytest.mark.slow
def test_batches_shrink_to_the_servers_limit(run, tmp_path):
    run.record(2000)
    insert(run.store, "events", [event(), event(detail="x" * 8000), event()])
    with influxd(tmp_path, max_body_bytes=8000) as server:
        assert run.send(server.url) == (2002, 0, 1)
        assert periods(server) == list(range(2000))
        assert len(server.points("event")) == 2


@pytest.mark.slow
def test_a_bucket_on_a_1x_server_gets_the_fix(run, server):
    run.record(3)
    assert run.send(server.url, bucket="lab", drain_timeout=200) == (0, 3, 0)
    (warning,) = run.warnings
    assert "set influx.database instead of influx.bucket" in warning


@pytest.mark.slow
def test_a_password_works_and_is_kept_nowhere(run, tmp_path, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    run.record(3)
    with influxd(tmp_path, admin=("boss", "s3cret: é")) as server:
        assert run.send(server.url) == (0, 3, 0)
        monkeypatch.setenv("INFLUX_TOKEN", "boss:s3cret-wrong")
        assert run.send(server.url) == (0, 3, 0)
        assert [("401" in warning, "$INFLUX_TOKEN" in warning) for warning in run.warnings] == [(True, True)] * 2
        (tmp_path / "token").write_text("boss:s3cret: é\r\n", encoding="utf-8-sig")
        assert run.send(server.url, token_file=tmp_path / "token") == (3, 0, 0)
        assert periods(server) == [0, 1, 2]
    assert "s3cret" not in caplog.text + "".join(run.warnings)
    assert not any(b"s3cret" in path.read_bytes() for path in run.folder.iterdir())


@pytest.mark.slow
def test_a_user_who_may_only_write_needs_the_database_made(run, tmp_path, monkeypatch):
    run.record(3)
    monkeypatch.setenv("INFLUX_TOKEN", "writer:s3cret")
    with influxd(tmp_path, admin=("boss", "boss")) as server:
        server.query("CREATE USER writer WITH PASSWORD 's3cret'")
        assert run.send(server.url) == (0, 3, 0)
        assert "have an admin" in run.warnings[0]
        server.query("CREATE DATABASE ranloop")
        server.query("GRANT WRITE ON ranloop TO writer")
        assert run.send(server.url) == (3, 0, 0)


def test_a_token_is_sent_in_the_header_and_hidden_if_echoed(run, monkeypatch):
    monkeypatch.setenv("INFLUX_TOKEN", "s3cret==")
    run.record(1)
    with scripted(lambda request, _: (401, f"{request.path} {request.headers['Authorization']}")) as url:
        run.send(url, bucket="b c", org="lab")
    assert "/api/v2/write?org=lab&bucket=b+c&precision=ns Token ***;" in run.warnings[0]


@pytest.mark.parametrize("target", [{}, {"bucket": "lab"}])
@pytest.mark.parametrize(
    ("status", "body"),
    [
        (200, "<html>a web page</html>"),
        (301, ""),
        (400, '{"code": "invalid", "message": "Please provide either orgID or org"}'),
        (404, '{"code": "not found", "message": "bucket not found"}'),
    ],
)
def test_an_answer_that_does_not_blame_the_points_loses_none(run, target, status, body):
    run.record(4)
    with scripted(lambda *_: (status, body)) as url:
        assert run.send(url, **target) == (0, 4, 0)
    assert f"answers {status}" in run.warnings[0]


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


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (400, {"code": "invalid", "message": "unable to parse"}, "unable to parse"),
        (500, {"message": "unexpected error writing points to database: partial write: a conflict"}, "a conflict"),
        (400, {"error": "parsing failed for write_lp endpoint", "data": {"error_message": "a bad column"}}, "column"),
        (422, {"error": "Update to schema would exceed number of columns per table limit of 500 columns"}, "500"),
        (400, {"message": "no data written, errors encountered on line(s): line 1: too old"}, "too old"),
    ],
)
def test_a_server_that_refuses_whole_batches_still_gets_the_good_points(run, status, body, cause):
    run.record(300)
    kept = []

    def answer(_, lines):
        if any(b"period=17," in line or b"period=250," in line for line in lines):
            return status, json.dumps(body)
        kept.extend(lines)
        return 204, ""

    with scripted(answer) as url:
        assert run.send(url, bucket="lab") == (298, 0, 2)
    assert len(set(kept)) == len(kept) == 298
    assert cause in run.warnings[0]


def record_of_every_kind(run):
    run.record(300)
    insert(run.store, "samples", [sample(tti) for tti in range(300)])
    insert(run.store, "decisions", [decision(period) for period in range(300)])
    return 1200  # a sample is two points


def test_all_measurements_share_one_request(run):
    points = record_of_every_kind(run)
    with mock_influx_3() as server:
        assert run.send(server.url, bucket="lab") == (points, 0, 0)
    assert (server.requests, len(set(server.lines()))) == (1, points)


def test_a_shared_request_shrinks_to_the_servers_limit(run):
    points = record_of_every_kind(run)
    with mock_influx_3(max_body_bytes=20_000) as server:
        assert run.send(server.url, bucket="lab") == (points, 0, 0)
    assert len(server.lines()) == len(set(server.lines())) == points


def test_one_measurements_bad_point_holds_back_no_other(run):
    points = record_of_every_kind(run)
    with mock_influx_3(refuses=lambda line: line.startswith(b"decision") and b"period=7," in line) as server:
        assert run.send(server.url, bucket="lab") == (points - 1, 0, 1)
    assert len(server.lines()) == points - 1
    assert ["rejects points of decision" in warning for warning in run.warnings] == [True]


@pytest.mark.parametrize("expired", [17, 2345, 3000])
def test_points_past_the_retention_are_found_exactly_in_few_requests(run, expired):
    run.record(3000)
    with mock_influx_3(refuses=lambda line: int(line.split()[-1]) < START_NS + expired * 10**6) as server:
        assert run.send(server.url, bucket="lab") == (3000 - expired, 0, expired)
    assert len(set(server.lines())) == 3000 - expired
    assert server.requests < 100


@pytest.mark.slow
def test_sorting_out_every_other_point_runs_into_the_timeout(run):
    run.record(5000)
    with mock_influx_3(0.05, refuses=lambda line: int(line.split()[-1]) % 2) as server:
        assert run.send(server.url, bucket="lab", drain_timeout=1)[1] > 4000
    assert "`ranloop export` sends the rest" in run.warnings[-1]


@pytest.mark.parametrize("key", ["bucket", "database"])
def test_doctor_makes_no_database_in_influxdb_3(key):
    with mock_influx_3() as server:
        server.databases.add("ranloop")
        assert check_influx(Influx(url=server.url, **{key: "ranloop"})).level == "ok"
        mistyped = check_influx(Influx(url=server.url, **{key: "ranlop"}))
    assert (mistyped.level, mistyped.fix) == ("warn", "did you mean ranloop?")
    assert server.databases == {"_internal", "ranloop"}


@pytest.mark.slow
def test_a_private_authority_is_named_and_a_bad_certificate_is_said_to_be_one(run, tmp_path):
    run.record(3)
    with influxd(tmp_path, https=True) as server:
        trusted = {"ca_file": server.certificate}
        for target in ({}, {"bucket": "lab"}):
            assert run.send(server.url, **target) == (0, 3, 0)
            assert "not trusted" in run.warnings[-1] and "influx.ca_file" in run.warnings[-1]
            run.send(server.url.replace("127.0.0.1", "localhost"), **target, **trusted)
            assert "certificate for another name" in run.warnings[-1]
        run.send(server.url, bucket="lab", **trusted)
        assert "it has no buckets" in run.warnings[-1]
        assert "not trusted" in check_influx(Influx(url=server.url)).text
        assert check_influx(Influx(url=server.url, **trusted)).level == "ok"
        assert run.send(server.url, **trusted) == (3, 0, 0)
        assert periods(server) == [0, 1, 2]
    with mock_influx_3() as plain:
        run.send(plain.url.replace("http", "https"))
    assert "does not speak TLS" in run.warnings[-1]
    with pytest.raises(InputError, match="holds no certificate"):
        run.send(server.url, ca_file=server.folder / "influxdb.conf")
