"""Whom an infeasible demand is due to."""

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.orchestrator.solvers.power.problem import PowerPlan, PowerProblem

_NAMED = 10


def users_at_fault(problem: PowerProblem, plan: PowerPlan) -> IntArray:
    """Users without whom the others fit: at each station at fault, the fewest that are enough at the plan's powers."""
    blamed = plan.at_fault[plan.serving] & problem.asking(plan.serving)
    unreachable = blamed & (problem.sinr(plan.serving, plan.rb_power_w) < problem.min_sinr)
    culprits = [np.flatnonzero(unreachable)]
    for station in np.flatnonzero(plan.at_fault):
        users = np.flatnonzero(blamed & ~unreachable & (plan.serving == station))
        users = users[np.argsort(plan.shares[users], kind="stable")]
        culprits.append(users[_rising_loads(plan, users) > 1 + 1e-12])
    return np.sort(np.concatenate(culprits))


def explain(plan: PowerPlan, users: IntArray) -> str:
    parts = []
    for station in np.flatnonzero(plan.at_fault):
        theirs = users[plan.serving[users] == station]
        names = ", ".join(map(str, theirs[:_NAMED])) + (f" and {len(theirs) - _NAMED} more" * (len(theirs) > _NAMED))
        fits = f", and fits without user{'s' * (len(theirs) > 1)} {names}" if len(theirs) else ""
        load = _rising_loads(plan, np.flatnonzero((plan.serving == station) & (plan.shares > 0))).max(initial=0)
        parts.append(f"station {station} needs {load:.4g} times its band{fits}")
    return f"{'; '.join(parts)}; lower those rates, or raise rbs or max_rb_power_w"


def _rising_loads(plan: PowerPlan, users: IntArray) -> FloatArray:
    """The part of a band that the least needy of `users` takes, then the two least needy, and so on."""
    shares = np.sort(plan.shares[users])
    return np.asarray(shares * np.arange(1, len(shares) + 1) if plan.equal else shares.cumsum())
