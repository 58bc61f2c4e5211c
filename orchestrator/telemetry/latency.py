"""Latencies as HDR histograms."""

from collections.abc import Sequence

import numpy as np
from hdrh.histogram import HdrHistogram
from numpy.typing import ArrayLike

from ranloop.orchestrator.telemetry.distributions import nearest_ranks

_LONGEST_NS = 24 * 3600 * 10**9
_BUCKET_BITS = 11  # the leading bits of a value that decide its bucket, in a histogram of three digits
_PERCENTS = {"p50": 50, "p90": 90, "p99": 99, "p999": 99.9}


class Latencies:
    """Exact to three digits at any size, in constant memory."""

    def __init__(self, values_us: ArrayLike = ()) -> None:
        self._histogram = HdrHistogram(1, _LONGEST_NS, 3)
        self._max_us = 0.0
        self.record(values_us)

    @property
    def count(self) -> int:
        return int(self._histogram.get_total_count())

    def record(self, values_us: ArrayLike) -> None:
        """NaN is a latency that is not known."""
        all_us = np.asarray(values_us, float)
        known_us = all_us[all_us >= 0]
        self._max_us = float(known_us.max(initial=self._max_us))
        times_ns = np.minimum(np.rint(known_us * 1000), _LONGEST_NS)
        # One call for each bucket, since one for each value would be most of a long run's summary.
        shifts = np.maximum(0, np.frexp(times_ns)[1] - _BUCKET_BITS)
        buckets_ns, counts = np.unique(times_ns.astype(np.int64) >> shifts << shifts, return_counts=True)
        for time_ns, count in zip(buckets_ns.tolist(), counts.tolist(), strict=True):
            self._histogram.record_value(time_ns, count)

    def add(self, other: "Latencies") -> None:
        self._histogram.add(other._histogram)
        self._max_us = max(self._max_us, other._max_us)

    def percentiles_us(self, percents: Sequence[float]) -> list[float]:
        """The top of each one's bucket, which is at most 0.1% too high. Empty if there are no samples."""
        if not self.count:
            return []
        # The histogram would round a rank, and so leave out a sample that belongs in the tail.
        whole = [100 * rank / self.count for rank in nearest_ranks(percents, self.count).tolist()]
        found_ns = self._histogram.get_percentile_to_value_dict(whole)
        return [min(found_ns[percent] / 1000, self._max_us) for percent in whole]

    def figures(self) -> dict[str, float | None]:
        """In microseconds. With no samples they are None, since 0 would be a result."""
        if not self.count:
            return {"count": 0} | dict.fromkeys([*_PERCENTS, "max"])
        found_us = [*self.percentiles_us(list(_PERCENTS.values())), self._max_us]
        return {"count": self.count} | {
            key: round(us, 1) for key, us in zip([*_PERCENTS, "max"], found_us, strict=True)
        }

    def packed(self) -> tuple[bytes, float]:
        return self._histogram.encode(), self._max_us

    @classmethod
    def unpacked(cls, histogram: bytes, max_us: float) -> "Latencies":
        latencies = cls()
        latencies._histogram.decode_and_add(histogram)
        latencies._max_us = max_us
        return latencies
