"""Overflow: for each RB outside a cell's mask, the request at which the cell may use it.

The rule is backpressure with a price on power. An RB opens once the cell's backlog outweighs what it would waste, by a
poorer rate for itself and by the rate that it takes from its neighbours, and the backlog that it would add to theirs.
"""

import math
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import AnyArray, BoolArray, FloatArray, IntArray
from ranloop.base.compiled import kernel

_NOISE = 0.01  # over the signal: beyond 20 dB of SINR a rate gains little
_NEIGHBOURS = 20  # those that a cell disturbs the most are counted one by one
# Those who wait are mostly UEs at the edge, which lose more to a neighbour than the mean coefficient says.
_EDGE_FACTOR = 4.0
_HIGHEST_REQUEST = 60_000  # below the most that a report can hold, so that every RB can open


class Usage(NamedTuple):
    """What the cells have done lately."""

    busy: FloatArray  # [cell, rb]: the share of TTIs in which it used more than so many RBs
    request_rbs: FloatArray  # [cell]: the mean request


def rates(interference: FloatArray, activity: FloatArray) -> FloatArray:
    """[cell, rb]: the modelled rate on each RB, as a share of that on one which nobody else uses."""
    return np.asarray(np.log1p(1 / (_NOISE + interference.T @ activity)) / math.log1p(1 / _NOISE))


class OverflowPlanner:
    """It keeps each cell's use of each RB from one plan to the next, and improves on it one cell at a time.

    `waste_rbs` is the backlog for which a cell may waste one whole RB. Where the neighbourhood's backlogs are
    all beyond `saturation_rbs`, coordination has not kept up, and cells stop yielding to each other.
    """

    def __init__(
        self, interference: FloatArray, rbs: int, waste_rbs: float, saturation_rbs: float, *,
        group_rbs: int = 1, contiguous: bool = False,
    ) -> None:  # fmt: skip
        self._interference = np.array(interference, np.float64)
        np.fill_diagonal(self._interference, 0)
        self._rbs, self._group_rbs, self._contiguous = rbs, group_rbs, contiguous
        self._waste_rbs, self._saturation_rbs = waste_rbs, saturation_rbs
        self._neighbours = np.ascontiguousarray(np.argsort(-self._interference, axis=1, kind="stable")[:, :_NEIGHBOURS])
        coupling = self._interference + self._interference.T
        self._nearness = coupling / np.maximum(coupling.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        self._activity = np.zeros((len(coupling), -(-rbs // group_rbs)))  # [cell, group]: how often it sends there

    def plan(self, masks: BoolArray, usage: Usage) -> AnyArray:
        """[cell, rb], 0 inside the masks. Those must be whole groups, none empty, and runs if `contiguous`."""
        group = self._group_rbs
        held, busy = np.ascontiguousarray(masks[:, ::group]), np.ascontiguousarray(usage.busy[:, ::group])
        # A radio fills its mask from the lowest RB.
        self._activity[held] = np.take_along_axis(busy, np.maximum(held.cumsum(axis=1) - 1, 0), axis=1)[held]
        around_rbs = np.expm1(self._nearness @ np.log1p(usage.request_rbs))  # a geometric mean: most must be high
        yielding = _EDGE_FACTOR / (1 + (around_rbs / self._saturation_rbs) ** 4)
        heard = np.ascontiguousarray(_NOISE + self._interference.T @ self._activity)
        opens_at = _sweep(
            self._interference, self._neighbours, held, busy, usage.request_rbs, yielding, self._waste_rbs, group,
            self._contiguous, self._activity, heard,
        )  # fmt: skip
        return opens_at.repeat(group, axis=1)[:, : self._rbs]


@kernel
def _sweep(
    interference: FloatArray, neighbours: IntArray, held: BoolArray, busy: FloatArray, request_rbs: FloatArray,
    yielding: FloatArray, waste_rbs: float, group_rbs: int, contiguous: bool, activity: FloatArray, heard: FloatArray,
) -> AnyArray:  # fmt: skip
    cells, groups = held.shape
    opens_at = np.zeros((cells, groups), np.int32)
    usual = np.empty(cells)  # each cell's rate inside its mask
    for cell in range(cells):
        total, weight = 0.0, 0.0
        for group in range(groups):
            if held[cell, group]:
                total += (activity[cell, group] + 1e-3) * math.log1p(1 / heard[cell, group])
                weight += activity[cell, group] + 1e-3
        usual[cell] = total / weight

    cost, backlog, price = np.empty(groups), np.empty(groups), np.empty(groups)
    for cell in range(cells):
        # The network's RBs that one RB's worth of its bits costs here, and the neighbours' backlog that it holds up.
        count, mask_cost, low, high = 0, 0.0, groups, 0
        for group in range(groups):
            lost, held_up = 0.0, 0.0
            for other in neighbours[cell]:
                power = interference[cell, other]
                if power > 0 and activity[other, group] > 1e-3:
                    quiet = max(heard[other, group] - power * activity[cell, group], _NOISE)
                    loss = activity[other, group] * math.log((1 + 1 / quiet) / (1 + 1 / (quiet + power))) / usual[other]
                    lost += loss
                    held_up += loss * request_rbs[other]
            own = math.log1p(1 / heard[cell, group]) / usual[cell]
            cost[group], backlog[group] = (1 + lost) / own, held_up / own
            if held[cell, group]:
                count, mask_cost, low, high = count + 1, mask_cost + cost[group], min(low, group), group
        for group in range(groups):
            # Squared, so that a burst soon gets the nearly free RBs, and only a long queue the dear ones.
            waste = max(cost[group] - mask_cost / count, 0.0)
            price[group] = waste_rbs * waste**2 + yielding[cell] * backlog[group] + 1e-3 * cost[group]

        highest = 0.0
        for rank in range(count, groups):
            best = -1
            for group in range(groups):
                allowed = group == low - 1 or group == high + 1 or not contiguous
                if allowed and not held[cell, group] and opens_at[cell, group] == 0:
                    best = group if best < 0 or price[group] < price[best] else best
            low, high, highest = min(low, best), max(high, best), max(highest, price[best])
            opens_at[cell, best] = min(rank * group_rbs + 1 + highest, _HIGHEST_REQUEST)
            change, activity[cell, best] = busy[cell, rank] - activity[cell, best], busy[cell, rank]
            for other in neighbours[cell]:
                heard[other, best] = max(heard[other, best] + interference[cell, other] * change, _NOISE)
    return opens_at
