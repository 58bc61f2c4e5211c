"""Percentiles of latencies that come in arrays. The buckets are the summary's, so the two agree to the digit."""

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.orchestrator.telemetry.latency import nearest_ranks

_BITS = 10  # an octave has 1024 buckets
_OCTAVES = 37  # which reach past a day in nanoseconds


class Tail:
    def __init__(self) -> None:
        self.count = 0
        self._counts = np.zeros((_OCTAVES + 1) << _BITS, int)
        self._max_us = 0.0

    def add(self, latencies_us: FloatArray) -> None:
        known_us = latencies_us[latencies_us >= 0]
        times_ns = np.minimum(np.rint(known_us * 1000), 2.0 ** (_OCTAVES + _BITS) - 1)
        shifts = np.maximum(0, np.frexp(times_ns)[1] - _BITS - 1)
        self._counts += np.bincount((shifts << _BITS) + (times_ns.astype(int) >> shifts), minlength=len(self._counts))
        self.count += len(known_us)
        self._max_us = known_us.max(initial=self._max_us)

    def percentiles_us(self, percents: FloatArray) -> FloatArray:
        """The top of each one's bucket, which is at most 0.1% too high."""
        buckets = np.searchsorted(np.cumsum(self._counts), nearest_ranks(percents, self.count))
        shifts = np.maximum(0, (buckets >> _BITS) - 1)
        tops_ns = ((buckets - (shifts << _BITS) + 1) << shifts) - 1
        return np.asarray(np.minimum(tops_ns / 1000, self._max_us))
