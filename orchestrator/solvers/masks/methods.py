"""The methods that a user can name, and the largest cluster that each takes."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ranloop.base.errors import InputError
from ranloop.hw.annealers.registry import Sampler
from ranloop.orchestrator.solvers.masks.exact import ExactSolver
from ranloop.orchestrator.solvers.masks.highs import solver_pricing
from ranloop.orchestrator.solvers.masks.live import LiveSolver
from ranloop.orchestrator.solvers.masks.model import Band, Solver
from ranloop.orchestrator.solvers.masks.paper import price_and_branch, whole_ilp
from ranloop.orchestrator.solvers.masks.placement import avoid_noise, keep_in_place
from ranloop.orchestrator.solvers.masks.pricing import brute_force, sampled
from ranloop.orchestrator.solvers.masks.search import doll_search, gray_code_search


class Method(NamedTuple):
    make: Callable[[Sampler, int], Solver]  # from a sampler and a seed, for one cluster
    most_cells: int
    needs_sampler: bool = False


METHODS = {
    "exact": Method(lambda *_: ExactSolver(), 128),
    "live": Method(lambda *_: LiveSolver(), 128),
    "ilp": Method(lambda *_: whole_ilp, 18),
    "brute_pricing": Method(lambda *_: partial(price_and_branch, [brute_force]), 27),
    "solver_pricing": Method(lambda *_: partial(price_and_branch, [solver_pricing]), 128),
    "qubo": Method(lambda sampler, seed: partial(price_and_branch, [sampled(sampler, seed)]), 128, True),
}


def find_method(name: str, cells: int) -> Method:
    if name not in METHODS:
        raise InputError(f"there is no mask method {name!r}; choose from {', '.join(METHODS)}")
    method = METHODS[name]
    if cells > method.most_cells:
        raise InputError(
            f"{name} takes at most {method.most_cells} cells together, not {cells}; "
            "use smaller clusters or another method"
        )
    return method


@cache
def compile_kernels() -> None:
    """Runs every kernel once, so that none compiles or loads while a deadline runs."""
    coupling = 1 - np.eye(3)
    model = Band(3, 1).model(coupling, np.array([2, 2, 1]))
    start = model.refit(np.zeros((3, 3), np.bool_), model.forced_cost())
    best = ExactSolver()(model, start, math.inf)
    model.improved(best, model.columns_of(best.held), np.ones(3, np.int64))
    avoid_noise(keep_in_place(best.held, start.held, 3), start.held, 3, coupling)
    doll_search(coupling, np.ones(3), 0.0, False, 3, 10)
    gray_code_search(coupling, np.ones(3))
