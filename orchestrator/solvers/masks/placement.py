"""Where in the band a cluster's patterns go. Its own cost is the same in any order."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.compiled import kernel

# The worth of an RB that stays where it was, relative to the loudest slot: just enough to settle ties.
_TIE_BREAK = 1e-10


def keep_in_place(held: BoolArray, before: BoolArray, movable: int) -> BoolArray:
    """`held`, [cell, slot], with its first `movable` slots in the order that shares most with `before`."""
    # By the triangle inequality, some best order leaves the unchanged patterns where they were.
    order, sources, targets, shared = _match_equal(np.ascontiguousarray(held), np.ascontiguousarray(before), movable)
    order[targets] = sources[linear_sum_assignment(shared, maximize=True)[1]]
    return held.take(order, 1)


def avoid_noise(held: BoolArray, before: BoolArray, movable: int, noise: FloatArray) -> BoolArray:
    """`held` in the order that meets the least `noise`, [cell, slot]; in a tie, the nearest to `before`."""
    noise = noise[:, :movable]
    costs = (noise / (noise.max() or 1.0) - _TIE_BREAK * before[:, :movable]).T @ held[:, :movable]
    order = np.arange(held.shape[1])
    # Taking off each pattern's mean changes no order's rank, and keeps all slots from vying for one pattern.
    order[:movable] = linear_sum_assignment(costs - costs.mean(axis=0))[1]
    return held.take(order, 1)


@kernel
def _match_equal(held: BoolArray, before: BoolArray, movable: int) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
    """For each slot of `before`, one of `held` with its pattern; the others of each; and the cells that those share."""
    cells, slots = held.shape
    order = np.arange(slots)
    sources, targets = np.arange(movable), np.arange(movable)
    spare, unmatched = movable, 0
    for target in range(movable):
        for index in range(spare):
            cell = 0
            while cell < cells and held[cell, sources[index]] == before[cell, target]:
                cell += 1
            if cell == cells:
                spare -= 1
                order[target], sources[index] = sources[index], sources[spare]
                break
        else:
            targets[unmatched] = target
            unmatched += 1
    shared = np.zeros((unmatched, spare))
    for row in range(unmatched):
        for cell in range(cells):
            for column in range(spare if before[cell, targets[row]] else 0):
                shared[row, column] += held[cell, sources[column]]
    return order, sources[:spare], targets[:unmatched], shared
