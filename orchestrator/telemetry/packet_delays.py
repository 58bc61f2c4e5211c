"""The `packet_delays` of a radio's samples, as rows of the store's `packet_delays` and `delay_counts`."""

from collections import Counter
from typing import Any

import numpy as np

from ranloop.agents.protocol.arrays import unpack
from ranloop.agents.protocol.messages import Sample
from ranloop.base.arrays import IntArray
from ranloop.orchestrator.telemetry.distributions import nearest_ranks

DELAY_COLUMNS = ("ttis", "cell", "packets", "mean_ms", "p50_ms", "p95_ms", "p99_ms", "max_ms")
_PERCENTS = np.array([50, 95, 99, 100])
_DIGITS = 4  # of a delay in `delay_counts`, which bounds its rows
_LARGEST = 2**40  # twelve days in microseconds


def delays_of(sample: Sample, cells: int, slices: int) -> IntArray | None:
    """[n, 4]: the agent's cell, the delay in µs, the packets, and the slice or -1. Raises ValueError if misshapen."""
    if "packet_delays" not in sample.columns:
        return None
    given = unpack(sample.columns["packet_delays"]).real
    if given.ndim != 2 or given.shape[1] not in (3, 4):
        raise ValueError("packet_delays is not rows of a cell, a delay, a count and perhaps a slice")
    if not ((np.abs(given) < _LARGEST).all() and (given[:, :3] >= 0).all() and (given[:, 0] < cells).all()):
        raise ValueError("a row of packet_delays is out of range")
    rows = np.full((len(given), 4), -1)
    rows[:, : given.shape[1]] = given
    rows[(rows[:, 3] < 0) | (rows[:, 3] >= slices), 3] = -1
    return rows.compress(rows[:, 2] > 0, axis=0)


class DelaySums:
    def __init__(self, first_cell: int, counts: Counter[tuple[int, int]]) -> None:
        """Packets from after the warm-up are added to `counts`, by slice and delay."""
        self._first_cell, self._counts = first_cell, counts
        self._parts: list[IntArray] = []
        self._ttis = 0
        self._measured = False

    def add(self, delays: IntArray | None, ttis: int, measured: bool) -> None:
        self._ttis += ttis
        self._measured = measured
        if delays is not None and len(delays):
            self._parts.append(delays)

    def take_rows(self) -> list[tuple[Any, ...]]:
        """In the order of DELAY_COLUMNS, for each cell that delivered a packet. The sums then start again."""
        (parts, self._parts), (ttis, self._ttis) = (self._parts, []), (self._ttis, 0)
        if not parts:
            return []
        rows = np.concatenate(parts)
        cells, delays_us, packets, slices = rows[np.argsort(rows[:, 0] * _LARGEST + rows[:, 1])].T
        if self._measured:
            self._count(slices, delays_us, packets)
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        totals = np.add.reduceat(packets, starts)
        ranks = (np.cumsum(totals) - totals)[:, None] + nearest_ranks(_PERCENTS, totals[:, None])
        means_us = np.add.reduceat(delays_us * packets.astype(float), starts) / totals
        figures_ms = np.column_stack([means_us, delays_us[np.searchsorted(np.cumsum(packets), ranks)]]) / 1000
        return [
            (ttis, self._first_cell + cell, total, *row)
            for cell, total, row in zip(cells[starts].tolist(), totals.tolist(), figures_ms.tolist(), strict=True)
        ]

    def _count(self, slices: IntArray, delays_us: IntArray, packets: IntArray) -> None:
        steps_us = 10 ** np.maximum(0, np.log10(np.maximum(delays_us, 1)).astype(int) + 1 - _DIGITS)
        rounded_us = (delays_us + steps_us // 2) // steps_us * steps_us
        keys, places = np.unique((slices + 1) * 2 * _LARGEST + rounded_us, return_inverse=True)
        for key, count in zip(keys.tolist(), np.bincount(places, packets).tolist(), strict=True):
            shifted_slice, delay_us = divmod(key, 2 * _LARGEST)
            self._counts[shifted_slice - 1, delay_us] += int(count)
