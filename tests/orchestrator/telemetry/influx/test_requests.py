"""How rows are grouped into requests."""

import threading

import pytest

from ranloop.orchestrator.telemetry.influx import forwarder
from tests.orchestrator.telemetry.influx.sending import periods, record_of_every_kind, scripted, wait_for
from tests.servers import influxd, mock_influx_3
from tests.stores import event, insert


@pytest.mark.slow
def test_batches_shrink_to_the_servers_limit(run, tmp_path):
    run.record(2000)
    insert(run.store, "events", [event(), event(detail="x" * 8000), event()])
    with influxd(tmp_path, max_body_bytes=8000) as server:
        assert run.send(server.url) == (2002, 0, 1)
        assert periods(server) == list(range(2000))
        assert len(server.points("event")) == 2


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


@pytest.mark.parametrize(("first_answer", "sent"), [(204, [1, 2, 3]), (503, [1, 2, 3, 5])])
def test_newer_rows_follow_a_request_that_the_server_holds(run, monkeypatch, first_answer, sent):
    monkeypatch.setattr(forwarder, "HELD_S", 0)
    sizes, flush = [], threading.Event()

    def answer(_, lines):
        sizes.append(len(lines))
        if len(lines) != 2:
            return 204, ""
        flush.wait(60)
        return first_answer, ""

    with scripted(answer) as url:
        sending = run.start(url, bucket="lab")
        for rows in (1, 2, 3):
            run.record(rows)
            wait_for(lambda rows=rows: len(sizes) == rows)
        wait_for(lambda: run.counts() == (1, 5, 0))  # the third has its answer, but the second has not
        flush.set()
        sending.finish()
    assert (sizes, run.counts()) == (sent, (6, 0, 0))
