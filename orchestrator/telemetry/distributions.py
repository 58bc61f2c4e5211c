"""Percentiles by nearest rank: the least value that has that share of the samples at or below it."""

import sqlite3
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ranloop.base.arrays import IntArray

DELAY_PERCENTS = {"p50": 50, "p95": 95, "p99": 99, "p999": 99.9}
SPREAD_PERCENTS = {"p5": 5, "p50": 50, "p95": 95}
# Where a summary gives a whole distribution, so that a comparison can draw it without the store.
CURVE_PERCENTS = (0.1, 0.5, *range(1, 100), 99.2, 99.4, 99.6, 99.7, 99.8, 99.85, 99.9)


class Distribution:
    def __init__(self, counted: Iterable[tuple[float, int]]) -> None:
        """Each value, and how often it occurred."""
        self.values, self.counts = np.array(sorted(counted), float).reshape(-1, 2).T
        self.count = int(self.counts.sum())

    @property
    def mean(self) -> float | None:
        return float(self.values @ self.counts / self.count) if self.count else None

    @property
    def largest(self) -> float | None:
        return float(self.values[-1]) if self.count else None

    @property
    def fairness(self) -> float | None:
        """Jain's index: 1 if all values are the same, and 1/n if one of n has everything."""
        squares = float(self.values**2 @ self.counts)
        return float(self.values @ self.counts) ** 2 / (self.count * squares) if squares else None

    def percentiles(self, percents: Sequence[float]) -> list[float]:
        """Empty if there are no samples."""
        if not self.count:
            return []
        places = np.searchsorted(np.cumsum(self.counts), nearest_ranks(percents, self.count))
        return [round(value, 6) for value in self.values[places].tolist()]

    def figures(self, percents: Mapping[str, float]) -> dict[str, float | None]:
        """With no samples they are None, since 0 would be a result."""
        found = self.percentiles(list(percents.values()))
        return dict(zip(percents, found, strict=True)) if found else dict.fromkeys(percents)


def nearest_ranks(percents: ArrayLike, counts: int | IntArray) -> IntArray:
    """From 1: the least number of samples that make up each share. The margin is for a product's rounding."""
    return np.asarray(np.maximum(1, np.ceil(np.asarray(percents, float) * counts / 100 * (1 - 1e-14))), np.int64)


def sinr_db(store: sqlite3.Connection) -> Distribution:
    return Distribution(store.execute("SELECT tenth_db / 10.0, count FROM sinr"))


def packet_delays_ms(store: sqlite3.Connection, in_slice: int | None = None) -> Distribution:
    """Of all packets, or of one slice's; -1 stands for the UEs that are in none."""
    query = """SELECT delay_us / 1000.0, sum(packets) FROM delay_counts WHERE slice = coalesce(?, slice)
        GROUP BY delay_us"""
    return Distribution(store.execute(query, (in_slice,)))
