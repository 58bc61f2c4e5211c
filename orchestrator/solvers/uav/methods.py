"""Each method, from its name."""

import math
import time

import numpy as np

from ranloop.base.errors import InputError
from ranloop.hw.annealers import calls
from ranloop.hw.annealers.registry import Sampler, make_sampler
from ranloop.hw.annealers.settings import SamplerSettings
from ranloop.orchestrator.solvers.uav import clustering
from ranloop.orchestrator.solvers.uav.choices import METHODS
from ranloop.orchestrator.solvers.uav.problem import UavAnswer, UavProblem
from ranloop.orchestrator.solvers.uav.search import best_allocation, local_search


class UavSolver:
    """Making one imports and compiles what it needs. `prepare` connects its sampler."""

    def __init__(
        self,
        method: str = "exact",
        sampler: str | Sampler = "neal",
        settings: SamplerSettings | None = None,
        seed: int = 0,
    ) -> None:
        if method not in METHODS:
            raise InputError(f"there is no method {method!r} for aerial cells; choose from {', '.join(METHODS)}")
        self._method, self._rng = method, np.random.default_rng(seed)
        self._sampler = _sampler_of(method, sampler, settings)
        if self._sampler is None:
            tiny = UavProblem(np.eye(2), np.eye(2), 1.0, 1, np.zeros(1), 1.0)
            for search in (best_allocation, local_search):
                search(tiny, np.arange(2), np.random.default_rng(0))

    @property
    def labels(self) -> dict[str, str]:
        return {"method": self._method} | ({} if self._sampler is None else {"sampler": calls.label(self._sampler)})

    def prepare(self, uavs: int, users: int, options: int) -> None:
        """`options` is channels times levels."""
        if self._sampler is not None:
            from ranloop.orchestrator.solvers.uav.choosing import CHUNK_VARIABLES

            constrained = self._method == "constrained"
            clustering_variables = uavs * users if constrained else min(uavs * users, CHUNK_VARIABLES)
            calls.prepare(self._sampler, max(clustering_variables, uavs * options), constrained=constrained)

    def solve(self, problem: UavProblem, budget_s: float = math.inf) -> UavAnswer:
        if self._sampler is not None:
            from ranloop.orchestrator.solvers.uav.choosing import ConstrainedChooser, PenaltyChooser
            from ranloop.orchestrator.solvers.uav.paper import solve_by_models

            until_s = time.monotonic() + budget_s
            if self._method == "constrained":
                return solve_by_models(problem, ConstrainedChooser(self._sampler, until_s))
            return solve_by_models(problem, PenaltyChooser(self._sampler, self._rng, until_s))
        exact = self._method == "exact"
        serving = clustering.closest(problem) if exact else clustering.kmeans(problem, self._rng)
        channel, level, proven = best_allocation(problem, serving, self._rng, budget_s)
        return UavAnswer(serving, channel, level, problem.rate(serving, channel, level), proven and exact)

    def close(self) -> None:
        calls.close(self._sampler)


def _sampler_of(method: str, sampler: str | Sampler, settings: SamplerSettings | None) -> Sampler:
    if method in ("exact", "kmeans"):
        return None
    if method == "steepest":
        from dwave.samplers import SteepestDescentSolver

        return SteepestDescentSolver()
    if method == "annealing":
        return make_sampler("neal", settings)
    return make_sampler(sampler, settings) if isinstance(sampler, str) else sampler
