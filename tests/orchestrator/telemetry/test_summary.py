import json
from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest

from ranloop.orchestrator.telemetry.latency import Latencies
from ranloop.orchestrator.telemetry.store import write_facts
from ranloop.orchestrator.telemetry.summary import summarise
from tests.stores import decision, insert, new_store


@pytest.mark.parametrize("count", [1, 2, 9, 10, 99, 100, 101, 149, 1000, 1001, 3000])
def test_a_percentile_is_the_least_sample_with_that_share_at_or_below_it(count):
    values_us = 10 * 1.005 ** np.arange(count)  # further apart than the histogram's buckets
    figures = Latencies(values_us).figures()
    for name, percent in {"p50": "50", "p90": "90", "p99": "99", "p999": "99.9"}.items():
        least = next(value for seen, value in enumerate(values_us, 1) if 100 * seen >= Fraction(percent) * count)
        assert figures[name] == pytest.approx(least, rel=1e-3, abs=0.05)


def test_a_metric_is_a_mean_but_spent_time_is_the_last_total(tmp_path):
    facts = {"clock": "lockstep", "seed": 1, "policy": "coordinated", "own_clock": [], "period_ttis": {"masks": 1}}
    metrics = [{"cost": 1, "qpu_spent_s": 0.25}, {"cost": 2, "qpu_spent_s": 0.75}, {"cost": 6}]
    with closing(new_store(tmp_path)) as store:
        write_facts(store, facts)
        insert(store, "decisions", [decision(period, metrics=json.dumps(each)) for period, each in enumerate(metrics)])
        assert summarise(store, None)["controllers"]["masks"]["metrics"] == {"cost": 3, "qpu_spent_s": 0.75}
