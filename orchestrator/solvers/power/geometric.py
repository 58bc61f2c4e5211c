"""The paper's geometric program (18) for a given association, in cvxpy."""

import math
import time
import warnings

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.base.errors import RunError
from ranloop.orchestrator.solvers.power.pieces import Pieces
from ranloop.orchestrator.solvers.power.problem import PowerPlan, PowerProblem, own
from ranloop.orchestrator.solvers.power.shares import needed_shares

_MOST_ROUNDS = 2000
# Clarabel is the more exact, and SCS takes over where it stalls. Each has its own name for the time limit.
_SOLVERS = ((cp.CLARABEL, "time_limit", {"max_step_fraction": 0.9}), (cp.SCS, "time_limit_secs", {"eps": 1e-6}))


def geometric_plan(
    problem: PowerProblem, serving: IntArray, pieces: Pieces, time_limit_s: float = math.inf
) -> PowerPlan:
    asking, stations = problem.asking(serving), len(problem.rbs)
    if not asking.any():
        return PowerPlan(serving, np.zeros(stations), np.zeros(len(serving)), np.zeros(stations, bool))
    solution = _solve(problem, serving, pieces, time_limit_s)
    return _blame(problem, serving, pieces) if solution is None else _made_good(problem, serving, *solution)


def _solve(
    problem: PowerProblem, serving: IntArray, pieces: Pieces, time_limit_s: float
) -> tuple[FloatArray, FloatArray] | None:
    """Powers and shares, or None if there are none. Each user's SINR is one variable, which its pieces share."""
    users = np.flatnonzero(problem.asking(serving))
    active, station = np.unique(serving[users], return_inverse=True)
    demands = own(problem.demands(), serving)[users]
    # Powers are in units of what each station would need alone, which keeps the variables near 0.
    wanted = own(problem.gains, serving)[users]
    scale_w = np.bincount(station, demands * problem.noise_w / wanted)
    wanted = wanted * scale_w[station]
    heard = (problem.gains[users] * problem.overlap[serving[users]])[:, active] * scale_w
    victim, source = np.nonzero(heard)

    power, share, sinr = cp.Variable(len(active)), cp.Variable(len(users)), cp.Variable(len(users))  # logarithms
    unit = sinr - power[station]
    disturbance = cp.exp(unit + np.log(problem.noise_w / wanted))
    if len(victim):
        terms = cp.exp(unit[victim] + power[source] + np.log(heard[victim, source] / wanted[victim]))
        disturbance += _summing(victim, len(users)) @ terms
    constraints = [
        disturbance <= 1,
        _summing(station, len(active)) @ cp.exp(share) <= 1,
        power <= np.log(problem.max_rb_power_w[active] / scale_w),
        share >= np.log(demands / pieces.rate(np.array([pieces.top_sinr]))),
        *(share + b * sinr >= np.log(demands / a) for a, b in zip(pieces.factors, pieces.exponents, strict=True)),
    ]
    for variable, least in ((sinr, problem.min_sinr[users]), (power, problem.min_rb_power_w[active] / scale_w)):
        if len(bounded := np.flatnonzero(least)):
            constraints.append(variable[bounded] >= np.log(least[bounded]))
    program = cp.Problem(cp.Minimize(scale_w / scale_w.sum() @ cp.exp(power)), constraints)
    if not _run(program, time_limit_s):
        return None
    power_w, shares = np.zeros(len(problem.rbs)), np.zeros(len(serving))
    power_w[active], shares[users] = scale_w * np.exp(np.asarray(power.value)), np.exp(np.asarray(share.value))
    return power_w, shares


def _summing(groups: IntArray, count: int) -> csr_array:
    return csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (count, len(groups)))


def _run(program: cp.Problem, time_limit_s: float) -> bool:
    """Whether it is feasible."""
    end_s = time.monotonic() + min(time_limit_s, 1e6)
    for solver, limit, options in _SOLVERS:
        if (left_s := end_s - time.monotonic()) <= 0:  # which to SCS would mean no limit
            break
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of inaccuracy, which the status tells
            try:
                program.solve(solver, **options, **{limit: left_s})
            except cp.SolverError:
                continue
        # Clarabel's inaccurate answers meet a wider tolerance. SCS's are its guess when it is stopped.
        status = program.status.removesuffix("_inaccurate") if solver == cp.CLARABEL else program.status
        if status in (cp.OPTIMAL, cp.INFEASIBLE):
            return bool(status == cp.OPTIMAL)
    raise RunError("neither Clarabel nor SCS solved the geometric program; allow more time, or use the default method")


def _made_good(problem: PowerProblem, serving: IntArray, power_w: FloatArray, shares: FloatArray) -> PowerPlan:
    """The solver's tolerance, and the table's 0.015% above Shannon, can leave a rate just short. This meets it."""
    groups, stations = np.maximum(serving, 0), len(power_w)
    for boost in (0, *np.geomspace(1e-8, 0.1, 22)):
        raised_w = np.minimum(power_w * (1 + boost), problem.max_rb_power_w)
        needed = needed_shares(problem, serving, raised_w) * (1 + 1e-12)
        free = 1 - 1e-12 - np.bincount(groups, needed, stations)
        if (free >= 0).all():
            break
    spare = np.maximum(shares - needed, 0)
    kept = np.clip(free / np.maximum(np.bincount(groups, spare, stations), 1e-12), 0, 1)
    return PowerPlan(serving, raised_w, needed + spare * kept[groups], free < 0)


def _blame(problem: PowerProblem, serving: IntArray, pieces: Pieces) -> PowerPlan:
    """A solver says only that there is no plan. Lowering the powers from their caps shows which stations cannot."""
    asking, caps_w = problem.asking(serving), problem.max_rb_power_w
    groups, demands = serving[asking], own(problem.demands(), serving)[asking]
    power_w, shares = caps_w, np.zeros(len(serving))
    for _ in range(_MOST_ROUNDS):
        sinr = problem.sinr(serving, power_w)[asking]
        shares[asking] = demands / pieces.rate(sinr)
        strain = np.bincount(groups, shares[asking], len(caps_w)).astype(float)
        np.maximum.at(strain, groups, problem.min_sinr[asking] / sinr)
        lowered_w = np.clip(power_w * strain, problem.min_rb_power_w * (strain > 0), caps_w)
        if (lowered_w >= power_w * (1 - 1e-9)).all():
            break
        power_w = lowered_w
    return PowerPlan(serving, power_w, shares, strain >= min(1 + 1e-6, strain.max()))
