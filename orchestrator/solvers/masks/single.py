"""One problem by itself, with no period before or after."""

import math
import time
from dataclasses import replace

from ranloop.hw.annealers.registry import Sampler
from ranloop.orchestrator.solvers.masks.live import PROVABLE_CELLS
from ranloop.orchestrator.solvers.masks.methods import METHODS
from ranloop.orchestrator.solvers.masks.model import PROOF_GAP
from ranloop.orchestrator.solvers.masks.network import MaskPlanner
from ranloop.orchestrator.solvers.masks.problem import MaskAnswer, MaskProblem


def solve_masks(
    problem: MaskProblem,
    method: str = "exact",
    *,
    time_limit_s: float = math.inf,
    group_rbs: int = 1,
    sampler: str | Sampler = "neal",
    seed: int = 0,
) -> MaskAnswer:
    """All cells as one cluster. `exact` and `live` take any size, and split what is too large for them."""
    deadline = time.monotonic() + time_limit_s
    cells = len(problem.requests)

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
    best = min(whole, split, key=lambda answer: answer.cost)
    bound = min(best.cost, max(whole.lower_bound, split.lower_bound))
    return replace(best, lower_bound=bound, optimal=best.cost - bound <= PROOF_GAP * best.cost)
