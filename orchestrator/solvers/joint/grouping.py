"""Which cells transmit together."""

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray

_TRIPLET = 3
_MOST_GROUPINGS = 6  # a hexagon has six corners, and a triplet meets at each
_COVERED = 0.25  # what a pair of cells is still worth once it has shared a triplet
_LEAST_GAIN = 1e-9


def by_site(cells: int) -> list[list[list[int]]]:
    """One grouping, of three cells in a row."""
    return [np.arange(cells).reshape(-1, _TRIPLET).tolist()]


def by_interference(interference: FloatArray, rbs: int) -> list[list[list[int]]]:
    """Groupings that put together the cells that disturb each other the most, wherever they stand.

    Any one grouping leaves most of a cell's borders between two triplets. So each favours the pairs that those before
    it left apart, and a UE at any border finds its strongest interferer in its triplet on some RB.
    """
    worth = (interference + interference.T) / max(interference.max(), np.finfo(float).tiny)
    groupings = []
    for _ in range(min(rbs, _MOST_GROUPINGS)):
        triplets = _swapped(worth, _greedy(worth))
        worth[triplets[:, :, None], triplets[:, None, :]] *= _COVERED
        groupings.append(sorted(np.sort(triplets).tolist()))
    return groupings


def _greedy(worth: FloatArray) -> IntArray:
    """[triplet, 3]. Each is the best pair that is left, with the best third. One or two cells may stay alone."""
    free = np.ones(len(worth), bool)
    triplets: list[list[int]] = []
    firsts, seconds = np.triu_indices(len(worth), 1)
    order = np.argsort(-worth[firsts, seconds], kind="stable")
    for first, second in zip(firsts[order], seconds[order], strict=True):
        if len(triplets) == len(worth) // _TRIPLET:
            break
        if free[first] and free[second]:
            free[[first, second]] = False
            third = np.where(free, worth[first] + worth[second], -1).argmax()
            free[third] = False
            triplets.append([first, second, int(third)])
    return np.array(triplets)


def _swapped(worth: FloatArray, triplets: IntArray) -> IntArray:
    """Exchanges cells between triplets for as long as that raises the worth of the pairs within them."""
    cells = triplets.reshape(-1)
    places = np.arange(len(cells))
    mates = places[:, None] - places[:, None] % _TRIPLET + (places[:, None] + np.array([1, 2])) % _TRIPLET
    improved = True
    while improved:
        improved = False
        for place in places:
            cell, others = cells[place], cells[mates]
            now = worth[cells[:, None], others].sum(axis=1)
            gain = worth[cell, others].sum(axis=1) + worth[others[place, :, None], cells].sum(axis=0) - now - now[place]
            gain[places // _TRIPLET == place // _TRIPLET] = 0
            if gain[best := gain.argmax()] > _LEAST_GAIN:
                cells[[place, best]], improved = cells[[best, place]], True
    return cells.reshape(-1, _TRIPLET)
