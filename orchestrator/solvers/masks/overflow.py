"""Overflow: for each RB outside a cell's mask, the request at which the cell may use it.

The rule is backpressure with a price on power. An RB opens once the cell's backlog outweighs what it would waste, by a
poorer rate for itself and by the rate that it takes from its neighbours, and the backlog that it would add to theirs.
"""

import math
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import AnyArray, BoolArray, FloatArray, IntArray
from ranloop.base.compiled import kernel, summing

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
        _fill_masks(held, busy, self._activity)
        yielding = _yielding(self._nearness, usage.request_rbs, self._saturation_rbs)
        opens_at = _sweep(
            self._interference, self._neighbours, held, busy, usage.request_rbs, yielding, self._waste_rbs, group,
            self._contiguous, self._activity, _heard(self._interference, self._activity),
        )  # fmt: skip
        return opens_at if group == 1 else np.ascontiguousarray(opens_at.repeat(group, axis=1)[:, : self._rbs])


@kernel
def widen(
    opens_at: AnyArray, request_rbs: FloatArray, deviation_rbs: FloatArray, overflows: BoolArray
) -> tuple[BoolArray, AnyArray]:
    """The masks, with the RBs that would be open nearly always, and the overflow that is left beyond them.

    A cell whose radio has no overflow gets the RBs that would be open at its mean request.
    """
    masks, overflow = np.empty(opens_at.shape, np.bool_), np.empty_like(opens_at)
    for cell in range(len(masks)):
        usual_rbs = max(request_rbs[cell] - 2 * overflows[cell] * deviation_rbs[cell], 0)
        for rb in range(opens_at.shape[1]):
            masks[cell, rb] = opens_at[cell, rb] <= usual_rbs
            overflow[cell, rb] = opens_at[cell, rb] if overflows[cell] and not masks[cell, rb] else 0
    return masks, overflow


@kernel
def _fill_masks(held: BoolArray, busy: FloatArray, activity: FloatArray) -> None:
    """A radio fills its mask from the lowest RB."""
    for cell in range(len(held)):
        rank = 0
        for group in range(held.shape[1]):
            if held[cell, group]:
                activity[cell, group] = busy[cell, rank]
                rank += 1


@summing
def _yielding(nearness: FloatArray, request_rbs: FloatArray, saturation_rbs: float) -> FloatArray:
    logarithms, yielding = np.log1p(request_rbs), np.empty(len(nearness))
    for cell in range(len(nearness)):
        mean = 0.0  # geometric, so that most of the neighbours' requests must be high
        for other in range(len(nearness)):
            mean += nearness[cell, other] * logarithms[other]
        yielding[cell] = _EDGE_FACTOR / (1 + (math.expm1(mean) / saturation_rbs) ** 4)
    return yielding


@summing
def _heard(interference: FloatArray, activity: FloatArray) -> FloatArray:
    heard = np.full(activity.shape, _NOISE)
    for source in range(len(activity)):
        for cell in range(len(activity)):
            power = interference[source, cell]
            for group in range(activity.shape[1]):
                heard[cell, group] += power * activity[source, group]
    return heard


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
                    loss = activity[other, group] * math.log1p(power / (quiet * (1 + quiet + power))) / usual[other]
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
            if held[cell, group]:
                price[group] = math.inf

        highest = 0.0
        cheapest = np.argsort(price, kind="mergesort")
        for rank in range(count, groups):
            if contiguous:
                best = low - 1 if high + 1 == groups or (low > 0 and price[low - 1] <= price[high + 1]) else high + 1
            else:
                best = cheapest[rank - count]
            low, high, highest = min(low, best), max(high, best), max(highest, price[best])
            opens_at[cell, best] = min(rank * group_rbs + 1 + highest, _HIGHEST_REQUEST)
            change, activity[cell, best] = busy[cell, rank] - activity[cell, best], busy[cell, rank]
            for other in neighbours[cell]:
                heard[other, best] = max(heard[other, best] + interference[cell, other] * change, _NOISE)
    return opens_at
