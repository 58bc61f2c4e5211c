"""The ways to solve a problem, by name."""

import math
import time
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

import numpy as np

from ranloop.base.arrays import IntArray
from ranloop.base.errors import InputError
from ranloop.orchestrator.solvers.power.branching import branch_and_bound
from ranloop.orchestrator.solvers.power.fixed_point import least_powers
from ranloop.orchestrator.solvers.power.pieces import TABLE, Pieces
from ranloop.orchestrator.solvers.power.problem import PowerPlan, PowerProblem, Rule, associate, power_problem
from ranloop.orchestrator.solvers.power.search import Effort, improve
from ranloop.orchestrator.solvers.power.shares import equal_shares, whole_rbs

Method = Literal["search", "exact", "strongest_gain", "received_power", "gp", "migp", "equal_share"]

_PROVEN_USERS, _PROOF_NODES = 30, 3000  # up to so many users, the search ends with so many nodes of `exact`
_MIGP_USERS = 30
_MIGP_TOLERANCE = 1e-5


@dataclass(frozen=True, slots=True)
class Choices:
    rule: Rule = "strongest_gain"  # for gp and equal_share
    pieces: Pieces = TABLE
    time_limit_s: float = math.inf


def solve_power(problem: PowerProblem, method: Method = "search", choices: Choices | None = None) -> PowerPlan:
    choices = choices or Choices()
    if method == "strongest_gain" or method == "received_power":
        return least_powers(problem, associate(problem, method))
    if method == "equal_share":
        return equal_shares(problem, associate(problem, choices.rule))
    if method == "gp":
        return _geometric(choices, problem, associate(problem, choices.rule))
    if method == "migp":
        return _mixed_integer(problem, choices)

    end_s = time.monotonic() + choices.time_limit_s
    plan = local_search(problem, choices.time_limit_s)
    if method == "search" and np.count_nonzero(problem.allowed.sum(axis=1) > 1) > _PROVEN_USERS:
        return plan
    nodes = _PROOF_NODES if method == "search" else math.inf
    return branch_and_bound(problem, least_powers, plan, nodes=nodes, time_limit_s=end_s - time.monotonic())


def local_search(problem: PowerProblem, time_limit_s: float = math.inf) -> PowerPlan:
    """From each rule's association, so that it is never worse than either."""
    starts = [associate(problem, "strongest_gain"), associate(problem, "received_power")]
    starts = starts[:1] if np.array_equal(starts[0], starts[1]) else starts
    plans = [improve(problem, start, Effort(time_limit_s=time_limit_s / len(starts))) for start in starts]
    return min(plans, key=lambda plan: (plan.at_fault.sum(), plan.total_w))


@cache
def warm_up(method: Method) -> None:
    """Imports and compiles what `method` needs."""
    problem = power_problem([[1.0, 0.1], [0.1, 1.0]], [1.0, 1.0], 2, 1.0, 1.0, 10.0)
    whole_rbs(problem, solve_power(problem, method))


def _geometric(choices: Choices, problem: PowerProblem, serving: IntArray) -> PowerPlan:
    from ranloop.orchestrator.solvers.power.geometric import geometric_plan  # cvxpy takes a second to import

    return geometric_plan(problem, serving, choices.pieces, choices.time_limit_s)


def _mixed_integer(problem: PowerProblem, choices: Choices) -> PowerPlan:
    """It branches on the association: the paper's M of a million, inside an exponent, ruins any solver."""
    if len(problem.gains) > _MIGP_USERS:
        raise InputError(f"migp takes up to {_MIGP_USERS} users, not {len(problem.gains)}; use gp or search")
    solve = partial(_geometric, choices)
    start = solve(problem, local_search(problem).serving)
    return branch_and_bound(problem, solve, start, time_limit_s=choices.time_limit_s, tolerance=_MIGP_TOLERANCE)
