"""`ranloop solve power`: a line of JSON as a problem, and its answer."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal, cast, get_args

import msgspec
import numpy as np

from ranloop.base.arrays import BoolArray
from ranloop.base.errors import InputError
from ranloop.orchestrator.solvers.kind import Kind, SolveOptions
from ranloop.orchestrator.solvers.power.faults import explain, users_at_fault
from ranloop.orchestrator.solvers.power.methods import Choices, Method, solve_power, warm_up
from ranloop.orchestrator.solvers.power.pieces import TABLE, TOP_SINR, fitted
from ranloop.orchestrator.solvers.power.problem import PowerPlan, PowerProblem, Rule, power_problem
from ranloop.orchestrator.solvers.power.shares import paper_rbs, whole_rbs

log = logging.getLogger(__name__)


class PowerLine(msgspec.Struct):
    gains: list[list[float]]
    rates_bps: list[float]
    rbs: float | list[float]
    rb_hz: float
    noise_w: float
    max_rb_power_w: float | list[float]
    serving: list[float] | None = None
    association: Rule = "strongest_gain"
    pieces: Annotated[int, msgspec.Meta(ge=1, le=200)] | None = None
    top_sinr: Annotated[float, msgspec.Meta(ge=1, le=1e12)] | None = None
    rounding: Literal["least", "paper"] = "least"

    def problem(self) -> PowerProblem:
        for index, row in enumerate(self.gains):
            if len(row) != len(self.gains[0]):
                raise InputError(
                    f"gains[{index}] has {len(row)} values, and gains[0] has {len(self.gains[0])}; "
                    "give every user one gain per station"
                )
        problem = power_problem(self.gains, self.rates_bps, self.rbs, self.rb_hz, self.noise_w, self.max_rb_power_w)
        return problem if self.serving is None else problem._replace(allowed=_only(self.serving, *problem.gains.shape))

    def choices(self, time_limit_s: float) -> Choices:
        if self.pieces is None and self.top_sinr is not None:
            raise InputError(
                f"top_sinr is for fitted pieces, and the paper's table ends at {TOP_SINR}; give pieces too"
            )
        pieces = TABLE if self.pieces is None else fitted(self.pieces, self.top_sinr or TOP_SINR)
        return Choices(self.association, pieces, time_limit_s)


def _only(serving: list[float], users: int, stations: int) -> BoolArray:
    if len(serving) != users:
        raise InputError(f"serving has {len(serving)} values for {users} rows of gains; give one station per user")
    allowed: BoolArray = np.array(serving)[:, None] == np.arange(stations)
    for user in np.flatnonzero(~allowed.any(axis=1)):
        raise InputError(f"serving[{user}] is {serving[user]:g}; give a station from 0 to {stations - 1}")
    return allowed


def _infeasible(problem: PowerProblem, plan: PowerPlan) -> dict[str, Any]:
    users = users_at_fault(problem, plan)
    return {
        "feasible": False,
        "stations_at_fault": np.flatnonzero(plan.at_fault).tolist(),
        "users_at_fault": users.tolist(),
        "reason": explain(plan, users),
    }


def _in_whole_rbs(problem: PowerProblem, plan: PowerPlan) -> dict[str, Any]:
    if not plan.feasible:
        return _infeasible(problem, plan)
    return {
        "feasible": True,
        "serving": plan.serving.tolist(),
        "rbs": np.rint(plan.shares * problem.rbs[plan.serving]).astype(int).tolist(),
        "rb_power_w": plan.rb_power_w.tolist(),
    }


def _start(options: SolveOptions) -> Callable[[PowerLine], dict[str, Any]]:
    method = cast(Method, options.method)
    warm_up(method)

    def answer(line: PowerLine) -> dict[str, Any]:
        problem = line.problem()
        solve = partial(solve_power, method=method, choices=line.choices(options.time_limit_s))
        plan = solve(problem)
        proven = plan.optimal and line.serving is None  # a given association is compared with no other
        if not plan.feasible:
            faults = _infeasible(problem, plan)
            log.warning("infeasible: %s", faults["reason"])
            # No powers are given, so that none can be taken for a plan.
            return {"serving": plan.serving.tolist(), "rb_power_w": None, "shares": None, **faults, "proven": proven}
        rounded = whole_rbs(problem, plan) if line.rounding == "least" else paper_rbs(problem, solve)
        return {
            "serving": plan.serving.tolist(),
            "rb_power_w": plan.rb_power_w.tolist(),
            "shares": plan.shares.tolist(),
            "feasible": True,
            "total_rb_power_w": plan.total_w,
            "optimal": proven,
            "whole_rbs": _in_whole_rbs(problem, rounded),
        }

    return answer


KIND = Kind(PowerLine, get_args(Method), _start)
