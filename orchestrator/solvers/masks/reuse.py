"""Static baselines: frequency reuse, and fractional frequency reuse (FFR). They ignore the requests."""

from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.compiled import kernel
from ranloop.base.errors import InputError
from ranloop.orchestrator.solvers.masks.contiguous.model import run_masks, run_shapes
from ranloop.orchestrator.solvers.masks.model import Band
from ranloop.orchestrator.solvers.masks.problem import check_least_rbs, check_network

_COOLING_SWEEPS = 3000
_RESTARTS = 4


class FfrMasks(NamedTuple):
    masks: BoolArray  # [cell, rb], the shared centre part and the cell's edge part
    edge: BoolArray  # [cell, rb], the part that is kept for the cell's edge UEs


def reuse_masks(
    interference: FloatArray, rbs: int, factor: int, *, group_rbs: int = 1, least_rbs: int = 1
) -> BoolArray:
    """[cell, rb]: each cell gets one of `factor` runs, which differ by at most one group. One that would be shorter
    than `least_rbs` grows into its neighbours.
    """
    check_network(interference, rbs)
    check_least_rbs(least_rbs, rbs)
    band = Band(rbs, group_rbs)
    parts = _parts(band, factor, 1.0) == np.arange(factor)[:, None]
    lengths, last_starts = run_shapes(band, np.maximum(parts.sum(axis=1), least_rbs))
    return run_masks(np.minimum(parts.argmax(axis=1), last_starts), lengths, rbs)[colour_cells(interference, factor)]


def ffr_masks(
    interference: FloatArray, rbs: int, factor: int = 3, *, edge_share: float = 0.5, group_rbs: int = 1
) -> FfrMasks:
    """All cells share the start of the band. The last `edge_share` of it is split into `factor` parts.

    So most masks are two runs, which a radio that needs contiguous masks cannot use.
    """
    check_network(interference, rbs)
    if not 0 < edge_share <= 1:
        raise InputError(f"edge_share is {edge_share}; give a share above 0 and at most 1")
    parts = _parts(Band(rbs, group_rbs), factor, edge_share)
    edge = colour_cells(interference, factor)[:, None] == parts
    return FfrMasks(edge | (parts < 0), edge)


def _parts(band: Band, factor: int, share: float) -> IntArray:
    """[rb]: which of `factor` parts of the band's last `share` it is in, or -1."""
    slot_rbs = band.slot_rbs
    slots = round(len(slot_rbs) * share)
    if not 1 <= factor <= slots:
        unit = "RBs" if band.group_rbs == 1 else "RB groups"
        raise InputError(f"{slots} {unit} cannot be split {factor} ways; change the reuse factor")
    parts = np.full(len(slot_rbs), -1)
    parts[-slots:] = np.arange(slots) * factor // slots
    return parts.repeat(slot_rbs)


def colour_cells(interference: FloatArray, factor: int) -> IntArray:
    """[cell]: one of `factor` colours, annealed for the least interference between equal colours."""
    coupling = np.ascontiguousarray(interference + interference.T, np.float64)
    np.fill_diagonal(coupling, 0.0)
    coupling /= coupling.max() or 1.0
    # Colours settle at about the coupling that a cell cannot avoid: to its `factor`-th strongest neighbour.
    unavoidable = np.sort(coupling)[:, -min(factor, len(coupling))].mean()
    temperatures = (unavoidable or 1e-3) * np.geomspace(2, 0.02, _COOLING_SWEEPS)
    temperatures[-20:] = 0.0
    rng = np.random.default_rng(0)
    tries = [_anneal(coupling, factor, temperatures, rng) for _ in range(_RESTARTS)]
    return min(tries, key=lambda colours: coupling[colours[:, None] == colours].sum())


@kernel
def _anneal(coupling: FloatArray, factor: int, temperatures: FloatArray, rng: np.random.Generator) -> IntArray:
    cells = len(coupling)
    colours = np.arange(cells) % factor
    noise = np.zeros((factor, cells))
    for cell in range(cells):
        for other in range(cells):
            noise[colours[cell], other] += coupling[cell, other]
    for temperature in temperatures:
        for cell in range(cells):
            old = new = colours[cell]
            allowance = noise[old, cell] - temperature * np.log(1 - rng.random())
            # One random colour while it is warm; at zero, the best.
            drawn = int(rng.random() * factor)
            for colour in range(factor):
                if (temperature == 0 or colour == drawn) and noise[colour, cell] < allowance:
                    new, allowance = colour, noise[colour, cell]
            if new != old:
                colours[cell] = new
                for other in range(cells):
                    noise[old, other] -= coupling[cell, other]
                    noise[new, other] += coupling[cell, other]
    return colours
