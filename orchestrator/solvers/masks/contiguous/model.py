"""The contiguous problem of one cluster: each cell's run has a fixed length, and only its start is chosen."""

from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.orchestrator.solvers.masks.model import Band


class RunModel(NamedTuple):
    """Everything is in RBs. A run starts where a group does, and the end of the band may cut its last group short."""

    coupling: FloatArray  # [cell, cell], the cost of a shared RB in both directions; symmetric, zero diagonal
    lengths: IntArray  # [cell], whole groups
    last_starts: IntArray  # [cell]
    start_costs: FloatArray  # [cell, start], whatever the cluster's other cells do
    rbs: int
    group_rbs: int


def run_shapes(band: Band, requests: IntArray) -> tuple[IntArray, IntArray]:
    """For each cell, the length of a run that meets its request, and the last RB at which that may start."""
    group = band.group_rbs
    return -(-requests // group) * group, np.where(requests > 0, (band.rbs - requests) // group * group, 0)


def run_masks(starts: IntArray, lengths: IntArray, rbs: int) -> BoolArray:
    """[cell, rb]"""
    offsets = np.arange(rbs) - starts[:, None]
    return (offsets >= 0) & (offsets < lengths[:, None])


def run_sums(values: FloatArray, lengths: IntArray) -> FloatArray:
    """[cell, start]: the sum of `values`, [cell, rb], over the cell's run if it starts there."""
    cells, rbs = values.shape
    totals = np.zeros((cells, rbs + 1))
    np.cumsum(values, axis=1, out=totals[:, 1:])
    ends = np.minimum(np.arange(rbs) + lengths[:, None], rbs)
    return np.asarray(totals[np.arange(cells)[:, None], ends] - totals[:, :-1])
