"""The best association with a proof, by branch and bound.

Every further user raises every station's power. So the plan for some of the users bounds all that extend it, and each
user left adds at least the power times share that its cheapest station would spend on it now.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.orchestrator.solvers.power.problem import PowerPlan, PowerProblem


def branch_and_bound(
    problem: PowerProblem,
    solve: Callable[[PowerProblem, IntArray], PowerPlan],
    best: PowerPlan,
    *,
    nodes: float = math.inf,
    time_limit_s: float = math.inf,
    tolerance: float = 1e-9,
) -> PowerPlan:
    """`best`, or a better plan. It is marked optimal if no limit was reached: then an infeasible one is a proof too."""
    end_s = time.monotonic() + time_limit_s
    chosen = (problem.rates_bps > 0) & (problem.allowed.sum(axis=1) > 1)
    stack = [(0.0, np.where(chosen, -1, best.serving))]
    while stack:
        bound_w, serving = stack.pop()
        limit_w = best.total_w * (1 - tolerance) if best.feasible else math.inf
        if bound_w >= limit_w:
            continue
        if nodes <= 0 or time.monotonic() > end_s:
            return best
        nodes -= 1
        plan = solve(problem, serving)
        if not plan.feasible or plan.total_w >= limit_w:
            continue
        left = np.flatnonzero(serving < 0)
        if not len(left):
            best = plan
            continue
        spent_w = _least_spent_w(problem, plan.rb_power_w)[left]
        least_w = spent_w.min(axis=1)
        row = least_w.argmax()
        others_w = plan.rb_power_w @ plan.loads() + least_w.sum() - least_w[row]
        for station in np.argsort(-spent_w[row], kind="stable"):
            child = serving.copy()
            child[left[row]] = station
            stack.append((others_w + spent_w[row, station], child))
    return replace(best, optimal=True)


def _least_spent_w(problem: PowerProblem, rb_power_w: FloatArray) -> FloatArray:
    """[user, station]: power times share, which rises with every power."""
    unit_w, nats = problem.unit_powers_w(rb_power_w), math.log(2) * problem.demands()
    # Even with the whole band it needs this SINR.
    sinr = np.maximum(rb_power_w / unit_w, np.expm1(np.minimum(nats, 100)))
    with np.errstate(invalid="ignore"):
        return np.where(problem.allowed, nats * unit_w * sinr / np.log1p(sinr), np.inf)
