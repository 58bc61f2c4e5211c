"""The mask problem, its answer, and the cost that judges an answer."""

from dataclasses import dataclass

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.errors import InputError

MOST_RBS = 4096


@dataclass(frozen=True, slots=True)
class MaskProblem:
    interference: FloatArray  # [cell, cell], linear; row disturbs column
    requests: IntArray  # [cell], RBs
    rbs: int

    def __post_init__(self) -> None:
        check_network(self.interference, self.rbs)
        check_requests(self.requests, len(self.interference))
        for cell in np.flatnonzero(self.requests > self.rbs)[:1]:
            raise InputError(
                f"requests[{cell}] is {self.requests[cell]:g}, but the band has {self.rbs} RBs; "
                "lower the request or raise rbs"
            )


@dataclass(frozen=True, slots=True)
class MaskAnswer:
    masks: BoolArray  # [cell, rb]
    cost: float
    lower_bound: float  # no masks that meet the requests cost less
    optimal: bool  # true only when proven
    churn: int = 0  # RBs that cells gave up for others since the previous plan


def overlap_cost(interference: FloatArray, masks: BoolArray) -> float:
    """The sum over ordered pairs of cells of their coefficient times the RBs that they share."""
    held = masks.astype(np.float64)
    return float(np.vdot(interference @ held, held))


def churn(before: BoolArray, after: BoolArray) -> int:
    """RBs that moved. What a mask must gain or lose to change its size does not count."""
    return int(np.minimum((before & ~after).sum(axis=1), (after & ~before).sum(axis=1)).sum())


def check_network(interference: FloatArray, rbs: int) -> None:
    if not 1 <= rbs <= MOST_RBS:
        raise InputError(f"rbs is {rbs}; give a band of 1 to {MOST_RBS} RBs")
    if interference.ndim != 2 or not 0 < interference.shape[0] == interference.shape[1]:
        raise InputError(f"interference has shape {interference.shape}; give one row and one column per cell")
    bad = ~(np.isfinite(interference) & (interference >= 0))
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"interference[{row}][{column}] is {interference[row, column]}; "
            "coefficients are linear (not dB), finite and not negative"
        )
    if interference.max() > np.finfo(np.float64).max / (4 * interference.size * rbs):
        raise InputError("interference is so large that the cost would overflow; scale it down")


def raised_to_least(requests: IntArray, least_rbs: int) -> IntArray:
    """A cell that asks for nothing still gets nothing."""
    return np.where(requests > 0, np.maximum(requests, least_rbs), 0)


def check_least_rbs(least_rbs: int, rbs: int, *, contiguous: bool = True) -> None:
    if not 1 <= least_rbs <= rbs:
        raise InputError(f"least_rbs is {least_rbs}; give a run of 1 to {rbs} RBs, which is the band")
    if least_rbs > 1 and not contiguous:
        raise InputError("least_rbs is the least length of a contiguous mask; set contiguous too, or leave it out")


def check_requests(requests: IntArray, cells: int) -> None:
    if requests.shape != (cells,):
        raise InputError(f"there are {requests.size} requests for {cells} cells; give one per cell")
    if requests.dtype.kind == "i" and min(requests.tolist(), default=0) >= 0:
        return  # a tenth of the time, for a planner that is asked every TTI
    for cell in np.flatnonzero(~(requests >= 0) | (requests != np.floor(requests)))[:1]:
        raise InputError(f"requests[{cell}] is {requests[cell]:g}; ask for a whole number of RBs, 0 or more")
