"""Placements that optimise little or nothing. Each returns masks, [cell, rb]."""

import numpy as np

from ranloop.base.arrays import BoolArray, IntArray
from ranloop.orchestrator.solvers.masks.contiguous.model import run_masks, run_shapes, run_sums
from ranloop.orchestrator.solvers.masks.model import Band
from ranloop.orchestrator.solvers.masks.problem import MaskProblem


def first_fit(problem: MaskProblem) -> BoolArray:
    """Every cell starts at RB 0, as an uncoordinated eNB does."""
    return np.arange(problem.rbs) < problem.requests[:, None]


def random_placement(problem: MaskProblem, rng: np.random.Generator) -> BoolArray:
    """Every cell draws its RBs uniformly."""
    return rng.permuted(first_fit(problem), axis=1)


def greedy(problem: MaskProblem) -> BoolArray:
    """Every cell in turn, the largest request first, takes the RBs that are quietest for it."""
    coupling = problem.interference + problem.interference.T
    held = np.zeros((len(coupling), problem.rbs))
    for cell in np.argsort(-problem.requests, kind="stable"):
        quietest = np.argsort(coupling[cell] @ held, kind="stable")
        held[cell, quietest[: problem.requests[cell]]] = 1
    return held > 0


def random_runs(requests: IntArray, rbs: int, rng: np.random.Generator, *, group_rbs: int = 1) -> BoolArray:
    """Every cell draws the start of its one run uniformly."""
    lengths, last_starts = run_shapes(Band(rbs, group_rbs), requests)
    return run_masks(rng.integers(0, last_starts // group_rbs + 1) * group_rbs, lengths, rbs)


def greedy_runs(problem: MaskProblem) -> BoolArray:
    """Every cell in turn, the largest request first, takes the run that is quietest for it."""
    coupling = problem.interference + problem.interference.T
    held = np.zeros((len(coupling), problem.rbs))
    for cell in np.argsort(-problem.requests, kind="stable"):
        length = problem.requests[cell]
        start = run_sums(coupling[[cell]] @ held, problem.requests[[cell]])[0, : problem.rbs - length + 1].argmin()
        held[cell, start : start + length] = 1
    return held > 0
