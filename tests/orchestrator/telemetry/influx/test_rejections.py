"""Points that a server will not take are found and counted, and hold back no others."""

import json
import time

import pytest

from tests.orchestrator.telemetry.influx.sending import periods, record_of_every_kind, scripted
from tests.servers import mock_influx_3
from tests.stores import START_NS, decision, insert, latency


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
