"""Which cells are optimised together."""

from collections.abc import Sequence

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.base.errors import InputError

_SWAP_SWEEPS = 20


def form_clusters(interference: FloatArray, cluster_cells: int) -> list[IntArray]:
    """The fewest clusters of at most `cluster_cells`, with little interference between them."""
    if cluster_cells < 1:
        raise InputError(f"cluster_cells is {cluster_cells}; a cluster needs at least one cell")
    coupling = interference + interference.T
    np.fill_diagonal(coupling, 0.0)
    count = -(-len(coupling) // cluster_cells)
    labels = _grow(coupling, count)
    _swap(coupling, labels, count)
    return sorted((np.flatnonzero(labels == label) for label in range(count)), key=lambda cells: cells[0])


def complete_clusters(clusters: Sequence[Sequence[int]], cells: int) -> list[IntArray]:
    """The clusters that a user gave, and one of its own for each cell that is in none."""
    owners: dict[int, int] = {}
    for index, cluster in enumerate(clusters):
        for cell in cluster:
            if cell not in range(cells):
                raise InputError(f"clusters[{index}] names cell {cell}; cells go from 0 to {cells - 1}")
            if cell in owners:
                raise InputError(f"cell {cell} is in clusters[{owners[cell]}] and clusters[{index}]; name it once")
            owners[cell] = index
    alone = [[cell] for cell in range(cells) if cell not in owners]
    return [np.array(cluster, np.int64) for cluster in (*clusters, *alone) if len(cluster)]


def _grow(coupling: FloatArray, count: int) -> IntArray:
    """Each cluster starts at the rim of what is left, so that no cells are stranded between the others."""
    labels = np.full(len(coupling), -1)
    for label in range(count):
        free = labels < 0
        attraction = np.zeros(len(coupling))
        cell = np.argmin(np.where(free, coupling @ free, np.inf))
        for _ in range(-(-np.count_nonzero(free) // (count - label))):
            labels[cell] = label
            attraction += coupling[cell]
            cell = np.argmax(np.where(labels < 0, attraction, -1.0))
    return labels


def _swap(coupling: FloatArray, labels: IntArray, count: int) -> None:
    """Exchanges pairs of cells while that brings more coupling inside clusters."""
    cells = np.arange(len(labels))
    attraction = np.eye(count)[labels].T @ coupling  # [cluster, cell]
    least_gain = 1e-12 * coupling.max()
    for _ in range(_SWAP_SWEEPS):
        before = labels.copy()
        for cell in cells:
            own = labels[cell]
            gains = attraction[labels, cell] - attraction[own, cell] + attraction[own] - attraction[labels, cells]
            gains -= 2 * coupling[cell]
            other = np.argmax(gains)
            if gains[other] > least_gain:
                attraction[own] += coupling[other] - coupling[cell]
                attraction[labels[other]] += coupling[cell] - coupling[other]
                labels[cell], labels[other] = labels[other], own
        if (labels == before).all():
            return
