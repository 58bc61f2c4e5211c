"""Latencies from the store, as HDR histograms."""

import sqlite3
from collections.abc import Iterable

import numpy as np
from hdrh.histogram import HdrHistogram

from ranloop.base.arrays import FloatArray, IntArray

# What the orchestrator cannot see of the loop: both ways over the link, and the sockets' queues.
_TRANSPORT = "max(0, loop_us - wait_us - coalesce(solve_us, 0) - send_us)"
SERIES = {
    "loop": "loop_us",
    "actuation": "actuation_us",
    "wait": "wait_us",
    "solve": "solve_us",
    "send": "send_us",
    "transport": _TRANSPORT,
}
_LONGEST_NS = 24 * 3600 * 10**9
_PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p999": 99.9}


class Latencies:
    """Exact to three digits at any size, in constant memory."""

    def __init__(self, values_us: Iterable[float] = ()) -> None:
        self.histogram = HdrHistogram(1, _LONGEST_NS, 3)
        self._max_us = 0.0
        for value_us in values_us:
            self.histogram.record_value(min(round(value_us * 1000), _LONGEST_NS))
            self._max_us = max(self._max_us, value_us)

    def add(self, other: "Latencies") -> None:
        self.histogram.add(other.histogram)
        self._max_us = max(self._max_us, other._max_us)

    def figures(self) -> dict[str, float | None]:
        """In microseconds. With no samples they are None, since 0 would be a result."""
        count = self.histogram.get_total_count()
        if not count:
            return {"count": 0} | dict.fromkeys([*_PERCENTILES, "max"])
        # The histogram would round a rank, and so leave out a sample that belongs in the tail.
        whole = {name: 100 * int(nearest_ranks(percent, count)) / count for name, percent in _PERCENTILES.items()}
        found = self.histogram.get_percentile_to_value_dict(list(whole.values()))
        figures = {name: round(min(found[percent] / 1000, self._max_us), 1) for name, percent in whole.items()}
        return {"count": count, **figures, "max": round(self._max_us, 1)}


def nearest_ranks(percents: float | FloatArray, count: int) -> IntArray:
    """From 1: the least number of samples that make up each share. The margin is for a product's rounding."""
    return np.asarray(np.maximum(1, np.ceil(percents * count / 100 * (1 - 1e-14))), np.int64)


def read_latencies(store: sqlite3.Connection, series: str, controller: str) -> Latencies:
    query = f"SELECT {SERIES[series]} AS us FROM latencies WHERE controller = ? AND us IS NOT NULL"
    return Latencies(us for (us,) in store.execute(query, (controller,)))
