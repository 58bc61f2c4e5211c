"""What real servers make of our lines."""

import itertools
import json
import math
import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.influx.forwarder import Forwarder
from ranloop.orchestrator.telemetry.influx.progress import export_counts
from tests.servers import VictoriaMetrics, influxd, victoria_metrics
from tests.stores import MS, START_NS, decision, event, insert, latency, new_store, sample

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=[influxd, victoria_metrics])
def server(request, tmp_path_factory):
    with request.param(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def send(server, tmp_path_factory):
    """Sends rows as a run of their own, and gives a function that reads that run's points back."""

    def send(cell_names=("north", "south"), **tables):
        folder = tmp_path_factory.mktemp("run")
        store = new_store(folder, folder.name, cell_names)
        for table, rows in tables.items():
            insert(store, table, rows)
        influx = Influx(url=server.url, bucket="lab" if isinstance(server, VictoriaMetrics) else None)
        warnings = []
        forwarder = Forwarder(folder, influx, warnings.append)
        forwarder.start()
        forwarder.finish()
        assert warnings == []
        assert export_counts(store, influx)["pending"] == 0
        return lambda measurement: [
            point | {"time": (point["time"] - START_NS) // MS}
            for point in server.points(measurement)
            if point.pop("run") == folder.name
        ]

    return send


def test_each_table_arrives_as_its_measurements(send):
    unknown = dict.fromkeys(["loop_us", "actuation_us", "wait_us", "solve_us", "send_us"])
    points = send(
        latencies=[latency(4), latency(5, outcome="lost", **unknown)],
        samples=[sample(10, cell=1)],
        decisions=[
            decision(4, metrics='{"cost": 3, "gap": 0.5}'),
            decision(5, fallback="late", solve_us=None),
        ],
    )
    loop = {"controller": "masks", "agent": "a"}
    times = {"loop_latency_us": 100.5, "actuation_latency_us": 1000.5, "wait_us": 1.25, "solve_us": 50}
    assert points("loop_latency") == [
        {"time": 4, **loop, **times, "send_us": 2.5, "period": 4, "missed": 0},
        {"time": 5, **loop, "period": 5, "missed": 1},
    ]
    cell = {"time": 10, "cell": "south", "radio": "emulated"}
    assert points("power") == [cell | {"source": "modelled", "total_w": 200.5, "rb_part_w": 70.5, "used_rbs": 12.5}]
    assert points("cell") == [cell | {"tti": 10, "ttis": 10, "sinr_db": -3.25, "mask_violations": 0}]
    assert points("decision") == [
        {"time": 4, "controller": "masks", "period": 4, "solve_us": 50, "fallback": 0, "cost": 3, "gap": 0.5},
        {"time": 5, "controller": "masks", "period": 5, "fallback": 1},
    ]


def test_rows_of_one_instant_stay_apart(send):
    points = send(latencies=[latency(period, time_ns=START_NS) for period in range(1500)], events=[event()] * 3)
    assert sorted(point["period"] for point in points("loop_latency")) == list(range(1500))
    assert sorted(point["nth"] for point in points("event")) == ["0", "1", "2"]


def test_what_is_unknown_or_not_finite_is_left_out(send):
    points = send(
        samples=[sample(1, power_w=None, rb_power_w=None, used_rbs=None, sinr_db=-math.inf)],
        decisions=[decision(1, metrics='{"a": NaN, "b": Infinity, "c": null, "d": true}')],
    )
    assert points("power") == []
    assert "sinr_db" not in points("cell")[0]
    assert {key: value for key, value in points("decision")[0].items() if len(key) == 1} == {"d": 1}


def test_a_metric_cannot_take_the_place_of_a_tag_or_field(send):
    names = ["time", "run", "controller", "solve_us", "_field", "", "metric_time", "metric_metric_time"]
    metrics = json.dumps({name: number for number, name in enumerate([*names, "metric_of_mine"])})
    (point,) = send(decisions=[decision(1, metrics=metrics)])("decision")
    assert (point["controller"], point["solve_us"]) == ("masks", 50)
    assert [point[f"metric_{name}"] for name in [*names, "of_mine"]] == list(range(9))


def test_two_metrics_never_become_one_field(send):
    names = ["m\n", r"m\x0a", 'm"', r"m\x22", "m" * 1000 + "a", "m" * 1000 + "b"]
    (point,) = send(decisions=[decision(1, metrics=json.dumps({name: i for i, name in enumerate(names)}))])("decision")
    assert sorted(value for key, value in point.items() if key[0] == "m") == list(range(6))


def test_a_plan_is_missed_as_in_the_summary(send):
    outcomes = ["applied", "held", "superseded", "late", "skipped", "refused", "lost", "applied", "held"]
    points = send(
        latencies=[latency(period, outcome=outcome) for period, outcome in enumerate(outcomes)],
        decisions=[decision(0, controller="other", fallback="late"), *(decision(i, fallback="error") for i in (7, 8))],
    )
    assert [point["missed"] for point in points("loop_latency")] == [0] * 3 + [1] * 6


def test_overlong_text_is_cut_and_not_rejected(send):
    (point,) = send(events=[event(subject="é" * 70_000, detail="😀" * 70_000)])("event")
    assert re.fullmatch("é{991}~[0-9a-f]{8}", point["subject"])


def unhexed(text):
    return re.sub(r"\\x([0-9a-f]{2})", lambda match: chr(int(match[1], 16)), text)


def test_odd_names_stay_text(send, server):
    marks = [" ", ",", "=", '"', "\\", "\n", "é"]
    names = ["".join(name) for size in (1, 2, 3) for name in itertools.product(marks, repeat=size)]
    plain = ["a b,c=d", 'it\'s "x"', "<script>", "=1+1", "#no", "C:\\lab", "北"]
    names += [*plain, "a\r\npower total_w=1 1", "\t", "\0"]
    points = send(
        cell_names=names,
        samples=[sample(i, cell=i) for i in range(len(names))],
        events=[event(time_ns=START_NS + i * MS, subject=name, detail=name) for i, name in enumerate(names)],
        decisions=[decision(0, metrics=json.dumps({f"m{name}": i for i, name in enumerate(names)}))],
    )
    cells = [point["cell"] for point in points("power")]
    assert list(map(unhexed, cells)) == names
    assert set(plain) < set(cells)
    events = points("event")
    assert [unhexed(point["subject"]) for point in events] == names
    assert [unhexed(point["detail"]) if point["detail"] else 0 for point in events] == (
        [0] * len(names) if isinstance(server, VictoriaMetrics) else names
    )
    (metrics,) = points("decision")
    assert {unhexed(key[1:]): value for key, value in metrics.items() if key[0] == "m"} == {
        name: i for i, name in enumerate(names)
    }


@pytest.mark.parametrize("server", [influxd], indirect=True)
@settings(max_examples=15)
@given(values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=40))
@example(values=[5e-324, 1.7976931348623157e308, 0.1 + 0.2, 1e22, 1e-7])
def test_influxdb_gets_every_bit_of_a_number(send, values):
    points = send(samples=[sample(i, power_w=value) for i, value in enumerate(values)])
    assert [float(point["total_w"]) for point in points("power")] == values
