"""Figures over time in a bounded number of steps, so that six hours take no more room than ten seconds."""

import numpy as np

from ranloop.base.arrays import FloatArray

MOST_STEPS = 512
_FIRST_STEP_NS = 100e6 / 128  # doubling leads to 100 ms, the usual spacing of rows


class Steps:
    """Whenever a row comes after the last step, the steps are merged in pairs. NaN is a value that is not known."""

    def __init__(self, *names: str) -> None:
        self._names = ("time_ns", *names)
        self._step_ns = _FIRST_STEP_NS
        self._sums = np.zeros((len(self._names), MOST_STEPS))
        self._weights = np.zeros_like(self._sums)
        self._largest = np.full_like(self._sums, np.nan)

    def add(self, times_ns: FloatArray, *columns: FloatArray, weights: FloatArray | float = 1.0) -> None:
        """Times count from the run's start, and a row belongs to the step that it ends."""
        while times_ns.max(initial=0) > self._step_ns * MOST_STEPS:
            self._merge_pairs()
        steps = np.maximum(0, np.ceil(times_ns / self._step_ns).astype(int) - 1)
        for index, values in enumerate((times_ns, *columns)):
            known = ~np.isnan(values)
            self._sums[index] += np.bincount(steps, np.where(known, values * weights, 0), MOST_STEPS)
            self._weights[index] += np.bincount(steps, known * weights, MOST_STEPS)
            np.fmax.at(self._largest[index], steps, values)

    def times_s(self) -> FloatArray:
        """The mean time of each step that has rows. The other series are of the same steps."""
        return self.means("time_ns") / 1e9

    def means(self, name: str) -> FloatArray:
        return ratio(self.sums(name), self._of(self._weights, name))

    def sums(self, name: str) -> FloatArray:
        return self._of(self._sums, name)

    def largest(self, name: str) -> FloatArray:
        return self._of(self._largest, name)

    def mean(self, name: str) -> float:
        """Over the whole run."""
        return float(ratio(self.sums(name).sum(), self._of(self._weights, name).sum()))

    def _of(self, table: FloatArray, name: str) -> FloatArray:
        return np.compress(self._weights[0] > 0, table[self._names.index(name)])

    def _merge_pairs(self) -> None:
        self._step_ns *= 2
        for table, merge, empty in (
            (self._sums, np.add, 0),
            (self._weights, np.add, 0),
            (self._largest, np.fmax, np.nan),
        ):
            table[:, : MOST_STEPS // 2] = merge(table[:, ::2], table[:, 1::2])
            table[:, MOST_STEPS // 2 :] = empty


def ratio(above: FloatArray, below: FloatArray) -> FloatArray:
    """NaN where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.nan)
