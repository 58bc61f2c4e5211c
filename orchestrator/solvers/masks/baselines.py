"""Placements that optimise little or nothing. Each returns masks, [cell, rb]."""

import numpy as np

from ranloop.base.arrays import BoolArray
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
