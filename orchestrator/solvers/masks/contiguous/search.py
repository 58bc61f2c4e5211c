"""Compiled local search over the starts of runs. Each search changes `starts` in place."""

import numpy as np

from ranloop.base.arrays import Float32Array, FloatArray, IntArray
from ranloop.base.compiled import inlined, summing
from ranloop.orchestrator.solvers.masks.contiguous.model import RunModel

_DESCENT_SWEEPS = 30
_LEAST_GAIN = 1e-12  # relative; a smaller one may be rounding error
_STAGES = 16  # of equal temperature
_LANES = 16  # cells are padded to a multiple of this, so that no scalar loop is left after the vectors
# How many temperatures a move may cost: the quantiles of the exponential distribution, which spare a logarithm.
_ALLOWANCES = -np.log((np.arange(256) + 0.5) / 256)


@inlined
def _overlap(coupling: FloatArray, starts: IntArray, ends: IntArray, cell: int, start: int, end: int) -> float:
    cost = 0.0
    for other in range(len(starts)):
        cost += coupling[cell, other] * max(min(end, ends[other]) - max(start, starts[other]), 0)
    return cost


@summing
def total_cost(model: RunModel, starts: IntArray) -> float:
    ends = np.minimum(starts + model.lengths, model.rbs)
    cost = 0.0
    for cell in range(len(starts)):
        cost += _overlap(model.coupling, starts, ends, cell, starts[cell], ends[cell]) / 2
        cost += model.start_costs[cell, starts[cell]]
    return cost


@summing
def descend(model: RunModel, starts: IntArray) -> None:
    """Cells in turn move to their best start, until none moves."""
    coupling, lengths, last_starts, start_costs, rbs, group_rbs = model
    ends = np.minimum(starts + lengths, rbs)
    for _ in range(_DESCENT_SWEEPS):
        moved = False
        for cell in range(len(starts)):
            least = start_costs[cell, starts[cell]] + _overlap(coupling, starts, ends, cell, starts[cell], ends[cell])
            for start in range(0, last_starts[cell] + 1, group_rbs):
                end = min(start + lengths[cell], rbs)
                cost = start_costs[cell, start] + _overlap(coupling, starts, ends, cell, start, end)
                if cost < least * (1 - _LEAST_GAIN):
                    starts[cell], ends[cell], least, moved = start, end, cost, True
        if not moved:
            return


@inlined
def _change(weights: Float32Array, edges: Float32Array, cell: int, start: int, end: int) -> float:
    """What the overlaps of `cell` would cost more, were its run there."""
    new_start, new_end, old_start, old_end = np.float32(start), np.float32(end), edges[0, cell], edges[1, cell]
    change = np.float32(0)
    for other in range(edges.shape[1]):
        low, high = edges[0, other], edges[1, other]
        new = _clip(high, new_start, new_end) - _clip(low, new_start, new_end)
        old = _clip(high, old_start, old_end) - _clip(low, old_start, old_end)
        change += weights[cell, other] * (new - old)
    return float(change)


@inlined
def _clip(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    value = value if value > low else low  # min and max would look out for NaN, and not be vectorised
    return value if value < high else high


@summing
def anneal(model: RunModel, starts: IntArray, moves: int, hot: float, cold: float, rng: np.random.Generator) -> None:
    """Simulated annealing, which leaves the best starts that it met, as far as single precision can tell.

    A move puts a run beside another run or at an end of the band, which is where the best runs lie, or swaps two.
    """
    coupling, lengths, last_starts, start_costs, rbs, _ = model
    cells = len(starts)
    padded = -(-cells // _LANES) * _LANES
    weights, edges = np.zeros((cells, padded), np.float32), np.zeros((2, padded), np.float32)
    for cell in range(cells):
        edges[0, cell], edges[1, cell] = starts[cell], min(starts[cell] + lengths[cell], rbs)
        for other in range(cells):
            weights[cell, other] = coupling[cell, other]
    now, cost, best = starts.copy(), 0.0, 0.0
    for stage in range(_STAGES):
        temperature = hot * (cold / hot) ** (stage / (_STAGES - 1))
        for _ in range(moves // _STAGES):
            bits = int(rng.random() * 2.0**52)  # one draw makes all of a move's choices
            cell, other = (bits & 0xFFFF) * cells >> 16, (bits >> 16 & 0xFFFF) * cells >> 16
            swap, upper = bits >> 32 & 3 == 0 and cell != other, bits >> 34 & 1
            if swap:
                start = now[other] + upper * (lengths[other] - lengths[cell])
            elif cell == other:
                start = upper * rbs
            else:
                start = now[other] - lengths[cell] + upper * (lengths[other] + lengths[cell])
            start = min(max(start, 0), last_starts[cell])
            if start == now[cell]:
                continue
            end, old_end = min(start + lengths[cell], rbs), edges[1, cell]
            change = start_costs[cell, start] - start_costs[cell, now[cell]] + _change(weights, edges, cell, start, end)
            other_start = now[other]
            if swap:
                other_start = now[cell] + (bits >> 35 & 1) * (lengths[cell] - lengths[other])
                other_start = min(max(other_start, 0), last_starts[other])
                edges[0, cell], edges[1, cell] = start, end
                change += start_costs[other, other_start] - start_costs[other, now[other]]
                change += _change(weights, edges, other, other_start, min(other_start + lengths[other], rbs))
                edges[0, cell], edges[1, cell] = now[cell], old_end
            if change > temperature * _ALLOWANCES[bits >> 36 & 0xFF]:
                continue
            now[other], edges[0, other], edges[1, other] = (
                other_start,
                other_start,
                min(other_start + lengths[other], rbs),
            )
            now[cell], edges[0, cell], edges[1, cell] = start, start, end
            cost += change
            if cost < best:
                best = cost
                for each in range(cells):
                    starts[each] = now[each]
