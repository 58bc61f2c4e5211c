"""The least powers where shares are not free: equal for a station's users, or in whole RBs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.compiled import inlined, kernel
from ranloop.base.errors import RunError
from ranloop.orchestrator.solvers.power.problem import PowerPlan, PowerProblem, own

_OVERSHOOT = 1 + 1e-10  # the climb would otherwise only tend to its end
_MOST_ROUNDS = 200_000
_RATE_MARGIN, _SPARE_BAND = 0.05, 0.16  # δ1 and δ2 of the paper's table I


def needed_shares(problem: PowerProblem, serving: IntArray, rb_power_w: FloatArray) -> FloatArray:
    """[user]: what just meets its rate at these powers."""
    nats = np.log1p(problem.sinr(serving, rb_power_w))
    wanted = math.log(2) * own(problem.demands(), serving)
    return np.divide(wanted, nats, out=np.zeros(len(nats)), where=problem.asking(serving))


def equal_shares(problem: PowerProblem, serving: IntArray) -> PowerPlan:
    """The paper's baseline. A user that asks for nothing gets no share."""
    asking = problem.asking(serving)
    counts = np.bincount(serving[asking], minlength=len(problem.rbs))
    rbs = asking * problem.rbs[serving] / np.maximum(counts[serving], 1)
    return _climbed(problem, serving, np.zeros(len(counts)), rbs, whole=False)


def whole_rbs(problem: PowerProblem, plan: PowerPlan) -> PowerPlan:
    """The least powers, not below the plan's, at which whole RBs meet every rate."""
    return _climbed(problem, plan.serving, plan.rb_power_w.copy(), np.zeros(len(plan.serving)), whole=True)


def paper_rbs(problem: PowerProblem, solve: Callable[[PowerProblem], PowerPlan]) -> PowerPlan:
    """Algorithm 1: plan for higher rates in a narrower band, and round each share down if that is enough, or else up.

    Where the RBs do not fit, more of the band is held back.
    """
    for spare in (_SPARE_BAND, 0.3, 0.45, 0.6, 0.75, 0.9):
        plan = solve(problem._replace(rates_bps=problem.rates_bps * (1 + _RATE_MARGIN) / (1 - spare)))
        band = problem.rbs[plan.serving]
        exact = plan.shares * (1 - spare) * band
        enough = np.floor(exact) >= needed_shares(problem, plan.serving, plan.rb_power_w) * band
        rbs = np.where(enough, np.floor(exact), np.ceil(exact))
        over = np.bincount(plan.serving, rbs, len(problem.rbs)) > problem.rbs
        if not plan.feasible or not over.any():
            break
    # What is held back counts against a station that cannot spare it.
    shares = np.maximum(rbs / band, plan.at_fault[plan.serving] * plan.shares)
    return replace(plan, shares=shares, at_fault=plan.at_fault | over, optimal=False)


def _climbed(problem: PowerProblem, serving: IntArray, power_w: FloatArray, rbs: FloatArray, whole: bool) -> PowerPlan:
    at_fault = np.zeros(len(power_w), bool)
    asking = np.flatnonzero(problem.asking(serving))
    users = asking[np.argsort(serving[asking], kind="stable")]
    starts = np.searchsorted(serving[users], np.arange(len(power_w) + 1))
    if not _climb(problem, users, starts, whole, power_w, rbs, at_fault):
        raise RunError("the demand is so near the limit of the network that the powers do not settle; lower the rates")
    band = problem.rbs[serving]
    if at_fault.any():
        needed_rbs = needed_shares(problem, serving, power_w) * band
        rbs = np.where(at_fault[serving], np.ceil(needed_rbs) if whole else needed_rbs, rbs)
    return PowerPlan(serving, power_w, rbs / band, at_fault, equal=not whole)


@inlined
def _power_for(unit_w: float, nats: float, rbs: float) -> float:
    return unit_w * math.expm1(nats / rbs) if rbs > 0 else math.inf


@kernel
def _climb(
    problem: PowerProblem, users: IntArray, starts: IntArray, whole: bool, power_w: FloatArray, rbs: FloatArray,
    at_fault: BoolArray,
) -> bool:  # fmt: skip
    """Each station in turn takes the least power that is enough beside the others'. No power ever falls."""
    unit_w, nats = np.empty(len(rbs)), problem.rates_bps * (math.log(2) / problem.rb_hz)
    for _ in range(_MOST_ROUNDS):
        settled = True
        for station in range(len(power_w)):
            own_users = users[starts[station] : starts[station + 1]]
            for user in own_users:
                total_w = problem.noise_w
                for other in range(len(power_w)):
                    total_w += problem.overlap[station, other] * problem.gains[user, other] * power_w[other]
                unit_w[user] = total_w / problem.gains[user, station]
            fits = not whole or _deal(own_users, unit_w, nats, power_w[station], problem.rbs[station], rbs)
            needed_w = 0.0 if fits else math.inf
            for user in own_users:
                needed_w = max(needed_w, _power_for(unit_w[user], nats[user], rbs[user]))
                needed_w = max(needed_w, problem.min_sinr[user] * unit_w[user], problem.min_rb_power_w[station])
            cap_w = problem.max_rb_power_w[station]
            at_fault[station] = needed_w > cap_w
            if min(needed_w, cap_w) > power_w[station]:
                power_w[station], settled = min(needed_w * _OVERSHOOT, cap_w), False
        if settled:
            return True
    return False


@kernel
def _deal(users: IntArray, unit_w: FloatArray, nats: FloatArray, power_w: float, band: int, rbs: FloatArray) -> bool:
    """Gives each user the RBs that it needs at `power_w`, then takes back the cheapest until they fit, if they can."""
    over = -band
    without_w = np.empty(len(users))  # the power that each would need with one RB fewer
    for index, user in enumerate(users):
        wanted = nats[user] / math.log1p(power_w / unit_w[user]) if len(users) <= band else 1.0
        rbs[user] = min(np.ceil(wanted), band)
        without_w[index] = _power_for(unit_w[user], nats[user], rbs[user] - 1)
        over += int(rbs[user])
    for _ in range(over):
        index = int(without_w.argmin())
        if without_w[index] == math.inf:
            return False
        user = users[index]
        rbs[user] -= 1
        without_w[index] = _power_for(unit_w[user], nats[user], rbs[user] - 1)
    return True
