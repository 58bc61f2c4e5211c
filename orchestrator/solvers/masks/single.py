"""One problem by itself, with no period before or after."""

import math
import time
from dataclasses import replace

from ranloop.hw.annealers.registry import Sampler
from ranloop.orchestrator.solvers.masks.live import PROVABLE_CELLS
from ranloop.orchestrator.solvers.masks.methods import METHODS
from ranloop.orchestrator.solvers.masks.model import PROOF_GAP
from ranloop.orchestrator.solvers.masks.network import MaskPlanner
from ranloop.orchestrator.solvers.masks.problem import MaskAnswer, MaskProblem, check_least_rbs, raised_to_least

_BOUND_TIME_SHARE = 0.2


def solve_masks(
    problem: MaskProblem,
    method: str = "exact",
    *,
    time_limit_s: float = math.inf,
    group_rbs: int = 1,
    contiguous: bool = False,
    least_rbs: int = 1,
    sampler: str | Sampler = "neal",
    seed: int = 0,
) -> MaskAnswer:
    """All cells as one cluster. `exact` and `live` take any size, and split what is too large for them."""
    deadline = time.monotonic() + time_limit_s
    cells = len(problem.requests)
    check_least_rbs(least_rbs, problem.rbs, contiguous=contiguous)
    if contiguous:
        problem = replace(problem, requests=raised_to_least(problem.requests, least_rbs))
        return _solve_runs(problem, method, group_rbs, seed, deadline)

    def plan(method: str, cluster_cells: int) -> MaskAnswer:
        planner = MaskPlanner(
            problem.interference,
            problem.rbs,
            cluster_cells=cluster_cells,
            method=method,
            group_rbs=group_rbs,
            sampler=sampler,
            seed=seed,
        )
        return planner.plan(problem.requests, deadline - time.monotonic())

    if method not in ("exact", "live") or cells <= PROVABLE_CELLS:
        return plan(method, cells)
    # The bounds of small clusters add up to a good one, where pricing the whole may never finish.
    split = plan("live", PROVABLE_CELLS)
    if split.optimal or cells > METHODS[method].most_cells:
        return split
    whole = plan(method, cells)
    return _with_bound(min(whole, split, key=lambda answer: answer.cost), max(whole.lower_bound, split.lower_bound))


def pattern_bound(problem: MaskProblem, group_rbs: int = 1, time_limit_s: float = math.inf) -> float:
    """The pattern relaxation's bound. It holds for masks of any shape, so for contiguous ones too."""
    planner = MaskPlanner(problem.interference, problem.rbs, cluster_cells=PROVABLE_CELLS, group_rbs=group_rbs)
    return planner.plan(problem.requests, time_limit_s).lower_bound


def _solve_runs(problem: MaskProblem, method: str, group_rbs: int, seed: int, deadline: float) -> MaskAnswer:
    planner = MaskPlanner(
        problem.interference,
        problem.rbs,
        cluster_cells=len(problem.requests),
        method=method,
        group_rbs=group_rbs,
        contiguous=True,
        seed=seed,
    )
    answer = planner.plan(problem.requests, (deadline - time.monotonic()) * (1 - _BOUND_TIME_SHARE))
    if answer.optimal:
        return answer
    return _with_bound(answer, pattern_bound(problem, group_rbs, deadline - time.monotonic()))


def _with_bound(answer: MaskAnswer, bound: float) -> MaskAnswer:
    bound = min(answer.cost, max(answer.lower_bound, bound))
    return replace(answer, lower_bound=bound, optimal=answer.cost - bound <= PROOF_GAP * answer.cost)
