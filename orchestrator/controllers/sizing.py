"""How many RBs each cell's mask has: by what it uses, or by what it asks for."""

import math
from collections.abc import Callable

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.compiled import kernel
from ranloop.orchestrator.solvers.masks.overflow import rates

_RISE = 0.3
_USE_HEADROOM = 1.5
_CLEAN_ENOUGH = 2 / 3  # of the rate on an RB that nobody else uses
_MOST_PARTS = 7
_SLACK_RBS = 1.5  # a mask shrinks only once it is this much too large, so that rounding does not make it flicker


class RequestSizer:
    """The paper's rule, smoothed.

    A request counts the whole backlog, so it falls when the mask grows and rises steeply when the mask is too small.
    Following it period by period would swing between the two. So the estimate rises fast and falls slowly.
    """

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


class UseSizer:
    """Masks follow the RBs in use, up to the share that every cell can have without much interference.

    A cell that suffers interference uses more RBs, and a larger mask would add to that interference. The limit keeps
    the masks from following that spiral. What a cell needs beyond it comes from overflow, at a price.
    """

    def __init__(self, floor_rbs: IntArray, share_rbs: int) -> None:
        self.floor_rbs, self._ceiling_rbs = floor_rbs, np.maximum(floor_rbs, share_rbs)
        self.sizes = self._ceiling_rbs.copy()

    def follow(self, used_rbs: FloatArray) -> bool:
        """Whether this changed `sizes`."""
        return _follow(used_rbs, self.floor_rbs, self._ceiling_rbs, self.sizes)


def clean_share_rbs(interference: FloatArray, rbs: int, group_rbs: int, place: Callable[[IntArray], BoolArray]) -> int:
    """The largest equal part of the band in which fully loaded cells keep most of their rate, once placed."""
    for parts in range(1, _MOST_PARTS + 1):
        size = rbs if parts == 1 else max(1, rbs // parts // group_rbs) * group_rbs
        masks = place(np.full(len(interference), size))
        if rates(interference - np.diag(interference.diagonal()), masks.astype(float))[masks].mean() >= _CLEAN_ENOUGH:
            break
    return size


@kernel
def _follow(used_rbs: FloatArray, floor_rbs: IntArray, ceiling_rbs: IntArray, sizes: IntArray) -> bool:
    changed = False
    for cell in range(len(sizes)):
        size, wanted = sizes[cell], _USE_HEADROOM * used_rbs[cell]
        if not wanted <= size < wanted + _SLACK_RBS:
            size = math.ceil(wanted - 1e-9)
        size = min(max(size, floor_rbs[cell]), ceiling_rbs[cell])
        changed |= size != sizes[cell]
        sizes[cell] = size
    return changed
