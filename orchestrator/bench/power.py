"""Power planning: known cases, speed beside the geometric program, the search beside enumeration, the closed loop."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path

import msgspec
import numpy as np

from ranloop.orchestrator.bench.cases import read_cases
from ranloop.orchestrator.bench.closed_loop import change, over_seeds
from ranloop.orchestrator.bench.row import Row, at_least, at_most, mean_of, timed
from ranloop.orchestrator.solvers.power.fixed_point import least_powers
from ranloop.orchestrator.solvers.power.json_io import PowerLine
from ranloop.orchestrator.solvers.power.methods import Method, local_search, solve_power, warm_up
from ranloop.orchestrator.solvers.power.problem import PowerPlan, PowerProblem
from ranloop.orchestrator.solvers.power.scenes import random_problem
from ranloop.orchestrator.solvers.power.shares import whole_rbs

_ROUNDING = 1e-9
_TINY_PROBLEMS, _TINY_USERS, _TINY_STATIONS = 200, 7, 3
_BASELINES: tuple[Method, ...] = ("gp", "equal_share")

Keys = dict[str, object]
_LOOP: Keys = {"warmup": 3, "duration": 6}
_INDOORS: Keys = {"emulated.indoor_share": 0.8}
_OPEN_BAND: Keys = {"scheduler.policy": "first_fit"}
_RATES_ALONE: Keys = {"power.edge_sinr_db": -30, "power.max_reduction_db": 90}  # the paper's problem
_SMALL_CELLS: Keys = {
    "radio.preset": "5g", "emulated.sites": 1, "emulated.small_cells.kind": "micro", "emulated.ues_per_cell": 15,
    "emulated.load_mbps": 12,
}  # fmt: skip
# Each case's keys, and those of each plan that is compared with full power on it.
_LOOPS: dict[str, tuple[Keys, dict[str, Keys]]] = {
    "demo, indoors": (_INDOORS, {"default": {}}),
    "demo, outdoors": ({}, {"default": {}}),
    "first_fit, indoors": (_OPEN_BAND | _INDOORS, {"default": {}, "rates alone": _RATES_ALONE}),
    "first_fit, outdoors": (_OPEN_BAND, {"rates alone": _RATES_ALONE}),
    "small cells, indoors": (
        _SMALL_CELLS | _INDOORS,
        {"default": {}, "home": {"power.association": "home"}},
    ),
}


class _Expected(msgspec.Struct):
    strongest_gain_rb_power_w: list[float]


class _Case(PowerLine, kw_only=True):
    expected: _Expected


def run(cases: Path | None) -> Iterator[Row]:
    warm_up("search")
    warm_up("gp")
    known = read_cases(cases, "power", _Case, _Case.problem)
    if not known:
        yield Row("known cases: needs --cases with power.jsonl", None)
    for problem, line in known:
        yield from _known_case(problem, sum(line.expected.strongest_gain_rb_power_w))
    by_users = {len(problem.gains): problem for problem, _ in known}
    yield from _given_association(by_users.get(400) or random_problem(400, 5, 0, 0.5))
    problem = by_users.get(800) or random_problem(800, 9, 0, 0.5)
    yield at_most("search, 800 users", timed(solve_power, problem)[1], 2000, "ms")
    yield from _enumerated()
    yield from against_off()


def _meets_every_rate(problem: PowerProblem, plan: PowerPlan) -> bool:
    band_hz = plan.shares * problem.rbs[plan.serving] * problem.rb_hz
    rates_bps = band_hz * np.log2(1 + problem.sinr(plan.serving, plan.rb_power_w))
    return bool((rates_bps >= problem.rates_bps).all() and plan.loads().max() <= 1 + 1e-14)


def _known_case(problem: PowerProblem, expected_w: float) -> Iterator[Row]:
    plan, name = solve_power(problem), f"{len(problem.gains)} users"
    rounded = whole_rbs(problem, plan)
    met = plan.total_w <= expected_w * (1 + _ROUNDING) and _meets_every_rate(problem, plan)
    what = f"{name}: search{', proven optimal' * plan.optimal}"
    yield Row(what, 100 * (1 - plan.total_w / expected_w), "% saved", "≥ 0 to 1e-9, all rates met", met)
    extra = 100 * (rounded.total_w / plan.total_w - 1)
    yield Row(f"{name}: in whole RBs", extra, "% more", "all rates met", _meets_every_rate(problem, rounded))
    for method in _BASELINES:
        other = solve_power(problem, method)
        if other.feasible:
            yield Row(f"{name}: {method}", 100 * (other.total_w / plan.total_w - 1), "% more")
        else:
            yield Row(f"{name}: {method} is infeasible", int(other.at_fault.sum()), "stations at fault")


def _given_association(problem: PowerProblem) -> Iterator[Row]:
    ours_ms, theirs_ms = (
        float(np.median([timed(solve_power, problem, method)[1] for _ in range(repeats)]))
        for method, repeats in (("strongest_gain", 25), ("gp", 3))
    )
    ratio = theirs_ms / ours_ms
    met = ours_ms <= 10 and ratio >= 300
    yield Row("association given, 400 users", ours_ms, "ms", "≤ 10, and ≥ 300× faster", met, "gp", ratio)


def _enumerated() -> Iterator[Row]:
    matched, locally = 0, 0
    for seed in range(_TINY_PROBLEMS):
        problem = random_problem(_TINY_USERS, _TINY_STATIONS, seed)
        associations = np.array(list(product(range(_TINY_STATIONS), repeat=_TINY_USERS)))
        least_w = min(_total_w(least_powers(problem, serving)) for serving in associations)
        matched += math.isclose(_total_w(solve_power(problem)), least_w, rel_tol=1e-8)
        locally += math.isclose(_total_w(local_search(problem)), least_w, rel_tol=1e-8)
    what = f"{_TINY_USERS} users and {_TINY_STATIONS} stations, equal to enumeration"
    yield at_least(f"{what}: search", matched, _TINY_PROBLEMS, "problems")
    yield Row(f"{what}: its local moves alone", locally, "problems")


def _total_w(plan: PowerPlan) -> float:
    return plan.total_w if plan.feasible else math.inf


def against_off() -> Iterator[Row]:
    """In closed loop, after warm-up."""
    for case, (keys, variants) in _LOOPS.items():
        base = {**_LOOP, **keys, "power.enabled": True}
        off = over_seeds({**base, "power.method": "full_power"})
        yield from _figures(f"{case}, full_power", off)
        for name, variant in variants.items():
            on = over_seeds({**base, **variant})
            yield from _figures(f"{case}, {name}", on)
            yield change(f"{case}, {name}: RB power, against full_power", on["rb_power_w"], off["rb_power_w"])
            yield change(f"{case}, {name}: carried, against full_power", on["carried_mbps"], off["carried_mbps"], -0.5)


def _figures(case: str, figures: Mapping[str, list[float]]) -> Iterator[Row]:
    yield mean_of(f"{case}: RB power", figures["rb_power_w"], "W")
    yield mean_of(f"{case}: 5th-percentile SINR", figures["sinr_p5_db"], "dB")
    yield mean_of(f"{case}: p99 delay", figures["delay_p99_ms"], "ms")
