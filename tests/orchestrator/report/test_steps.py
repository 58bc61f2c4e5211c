import numpy as np
import pytest

from ranloop.orchestrator.report.run.steps import MOST_STEPS, Steps
from ranloop.orchestrator.telemetry.latency import Latencies


def test_rows_that_come_in_pieces_give_the_means_and_worsts_of_plain_blocks():
    random = np.random.default_rng(1)
    times_ns = 1e8 * np.arange(1, 8 * MOST_STEPS + 1)
    values, weights = random.normal(size=len(times_ns)), random.uniform(1, 2, len(times_ns))
    values[::5] = np.nan
    steps = Steps("x")
    for piece in np.split(np.arange(len(times_ns)), [3, 100, 100, 1000]):
        steps.add(times_ns[piece], values[piece], weights=weights[piece])
    blocks = np.ma.masked_invalid(values).reshape(-1, 8)
    assert steps.means("x") == pytest.approx(np.ma.average(blocks, axis=1, weights=weights.reshape(-1, 8)).data)
    assert steps.largest("x").tolist() == blocks.max(axis=1).tolist()


def test_a_tail_is_within_a_thousandth_of_the_sorted_values():
    latencies_us = np.random.default_rng(2).lognormal(7, 2, 10_000)
    tail = Latencies()
    for piece in np.split(latencies_us, 4):
        tail.record(np.append(piece, np.nan))
    expected_us = np.sort(latencies_us)[[0, 4999, 9899, 9989, 9999]]
    assert tail.percentiles_us([0, 50, 99, 99.9, 100]) == pytest.approx(expected_us, rel=1e-3, abs=1e-3)
