"""The exact method for runs: branch and bound over the few starts at which a run can be best.

As one run slides over another, their overlap is concave except where the two just touch. So some optimum has every run
at an end of the band, at a corner of its start costs, or touching a run that is held in one of these ways itself.
"""

import time

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.compiled import inlined, kernel
from ranloop.orchestrator.solvers.masks.contiguous.model import RunModel

EXACT_CELLS = 10  # each further cell takes about ten times as long
_MOST_NODES = 2**62
# A cautious speed, to turn the time that is left into nodes: a kernel cannot read the clock.
_NODES_PER_S = 1_000_000
_LEAST_GAIN = 1e-12


def solve_exactly(model: RunModel, starts: IntArray, deadline: float) -> bool:
    """Improves `starts` in place, and returns whether they are proven optimal.

    Every subset of the cells is solved first, by itself. Its optimum then bounds what the cells that a larger
    search has not placed yet must cost each other.
    """
    # Placing the cells that matter most first prunes soonest.
    order = np.argsort(-model.lengths * (model.coupling @ model.lengths), kind="stable")
    order = order[model.lengths[order] > 0]
    whole = model._replace(
        coupling=np.ascontiguousarray(model.coupling[np.ix_(order, order)]),
        lengths=model.lengths[order],
        last_starts=model.last_starts[order],
        start_costs=model.start_costs[order],
    )
    alone = whole._replace(start_costs=np.zeros_like(whole.start_costs))
    anchors, best = _anchors(alone), starts[order]
    optima = np.zeros(1 << len(order))  # [subset, as bits]
    for subset in range(1, len(optima) - 1):
        if not _search(alone, anchors, subset, optima, best.copy(), _nodes(deadline)):
            return False
    proven = _search(whole, _anchors(whole), len(optima) - 1, optima, best, _nodes(deadline))
    starts[order] = best
    return proven


def _nodes(deadline: float) -> int:
    return int(min(_MOST_NODES, max(deadline - time.monotonic(), 0.0) * _NODES_PER_S))


def _anchors(model: RunModel) -> BoolArray:
    """[cell, start]: where a run may be best without touching another."""
    group, starts, last = model.group_rbs, np.arange(model.rbs), model.last_starts[:, None]
    anchors = np.zeros(model.start_costs.shape, np.bool_)
    anchors[:, ::group][:, 1:-1] = np.diff(model.start_costs[:, ::group], 2) > 0
    # A short last group costs less than the others, so the end of the whole groups is a corner too.
    anchors |= starts == model.rbs // group * group - model.lengths[:, None]
    return np.asarray(anchors & (starts < last) | (starts == 0) | (starts == last))


@inlined
def _shared(start: int, length: int, other_start: int, other_length: int, rbs: int) -> int:
    return max(min(start + length, other_start + other_length, rbs) - max(start, other_start), 0)


@kernel
def _search(model: RunModel, anchors: BoolArray, subset: int, optima: FloatArray, best: IntArray, nodes: int) -> bool:
    """Improves `best` for the cells of `subset`, and stores their cost in `optima`. False if `nodes` ran out.

    Each cell has a list of candidate starts, which grows as runs are placed. A node tries every candidate that is
    open, and closes it for the branches that follow, so that no placement is reached twice.
    """
    coupling, lengths, last_starts, start_costs, rbs, _ = model
    cells = len(lengths)
    room = 2 * cells + anchors.sum(axis=1).max() if cells else 0
    candidates = np.empty((cells, room), np.int64)
    costs = np.empty((cells + 1, cells, room))  # [depth, cell, candidate], against the runs placed so far
    counts = np.zeros((cells + 1, cells), np.int64)  # [depth, cell], of candidates
    closed = np.zeros((cells + 1, cells), np.int64)  # [depth, cell]: candidates close in the order of the list
    cheapest = np.full((cells + 1, cells), np.inf)  # [depth, cell]; no start that is not listed is cheaper
    spent, bounds = np.zeros(cells + 1), np.zeros(cells + 1)  # [depth]
    path, starts = np.zeros(cells + 1, np.int64), best.copy()

    record = 0.0
    for cell in range(cells):
        if subset >> cell & 1:
            record += start_costs[cell, best[cell]]
            for other in range(cell):
                if subset >> other & 1:
                    record += coupling[cell, other] * _shared(
                        best[cell], lengths[cell], best[other], lengths[other], rbs
                    )
            for start in range(rbs):
                if anchors[cell, start]:
                    candidates[cell, counts[0, cell]], costs[0, cell, counts[0, cell]] = start, start_costs[cell, start]
                    counts[0, cell] += 1
                    cheapest[0, cell] = min(cheapest[0, cell], start_costs[cell, start])
            bounds[0] += cheapest[0, cell]
            optima[subset] = max(optima[subset], optima[subset ^ 1 << cell])
    bounds[0] += optima[subset]

    depth, waiting = 0, subset
    while depth >= 0:
        cell = path[depth]
        if cell == cells:
            depth -= 1
            waiting |= 1 << path[max(depth, 0)]
            continue
        tried = closed[depth, cell]
        if not waiting >> cell & 1 or tried == counts[depth, cell]:
            path[depth] += 1
            continue
        closed[depth, cell] += 1
        if bounds[depth] + (costs[depth, cell, tried] - cheapest[depth, cell]) >= record * (1 - _LEAST_GAIN):
            continue
        if nodes == 0:
            return False
        nodes -= 1
        starts[cell], child, rest = candidates[cell, tried], depth + 1, waiting ^ 1 << cell
        spent[child] = spent[depth] + costs[depth, cell, tried]
        if rest == 0:
            record = min(record, spent[child])
            for each in range(cells):
                best[each] = starts[each]
            continue

        bounds[child] = spent[child] + optima[rest]
        for other in range(cells):
            if not rest >> other & 1:
                continue
            count, length, least = counts[depth, other], lengths[other], np.inf
            for index in range(count):
                shared = _shared(candidates[other, index], length, starts[cell], lengths[cell], rbs)
                costs[child, other, index] = costs[depth, other, index] + coupling[cell, other] * shared
                least = min(least, costs[child, other, index])
            for start in (starts[cell] - length, starts[cell] + lengths[cell]):
                fresh = 0 < start < last_starts[other] and coupling[cell, other] > 0
                for index in range(count):
                    fresh &= candidates[other, index] != start
                if fresh:
                    cost = start_costs[other, start]
                    for level in range(depth):
                        placed = path[level]
                        cost += coupling[other, placed] * _shared(start, length, starts[placed], lengths[placed], rbs)
                    candidates[other, count], costs[child, other, count] = start, cost
                    count, least = count + 1, min(least, cost)
            counts[child, other], closed[child, other], cheapest[child, other] = count, closed[depth, other], least
            bounds[child] += least
        if bounds[child] < record * (1 - _LEAST_GAIN):
            depth, waiting, path[child] = child, rest, 0
    optima[subset] = record
    return True
