"""How many RBs each cell gets, given what it asked for.

A request counts the whole backlog, so it falls when the mask grows and rises steeply when the mask is too small.
Following it period by period would swing between the two. So the estimate rises fast and falls slowly.
"""

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray

_RISE = 0.3
_SLACK_RBS = 1.5  # a mask shrinks only once it is this much too large, so that rounding does not make it flicker


class MaskSizer:
    def __init__(self, cells: int, rbs: int, headroom: float, floor_rbs: int, release_periods: float) -> None:
        self._rbs, self._headroom, self._floor_rbs = rbs, headroom, floor_rbs
        self._fall = 1 / release_periods
        self._periods = np.zeros(cells)
        self._level = np.zeros(cells)
        self._granted = np.full(cells, rbs)

    def grant(self, request_rbs: FloatArray, used_rbs: FloatArray, present: BoolArray) -> IntArray:
        """[cell]: the size of each mask. A cell that did not report keeps its size."""
        self._periods += present
        gain = np.where(request_rbs > self._level, max(_RISE, self._fall), self._fall)
        # Until there is a history, the plain mean of the periods so far.
        gain = np.maximum(gain, 1 / np.maximum(self._periods, 1))
        # A mask that was full throughout is not noise: the load has outgrown it.
        gain[(used_rbs >= 0.95 * self._granted) & (request_rbs > self._level)] = 1
        self._level += present * gain * (request_rbs - self._level)

        wanted = self._headroom * self._level
        fits = (self._granted >= wanted) & (self._granted < wanted + _SLACK_RBS)
        kept = np.where(fits, self._granted, np.ceil(wanted - 1e-9))
        self._granted = np.where(present, np.clip(kept, self._floor_rbs, self._rbs), self._granted).astype(np.int64)
        return self._granted
