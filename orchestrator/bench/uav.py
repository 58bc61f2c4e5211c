"""Aerial cells: the known optima, and every method beside no plan on the paper's largest case."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from ranloop.base.arrays import IntArray
from ranloop.hw.radio.aerial import polygon_m, users_under
from ranloop.orchestrator.bench.cases import read_cases
from ranloop.orchestrator.bench.closed_loop import change
from ranloop.orchestrator.bench.row import Row, at_most, mean_of, timed
from ranloop.orchestrator.solvers.uav.json_io import UavLine
from ranloop.orchestrator.solvers.uav.methods import UavSolver
from ranloop.orchestrator.solvers.uav.problem import UavProblem

_COMPARED = [("exact", ""), ("kmeans", ""), ("qubo", "digital"), ("annealing", ""), ("steepest", "")]
_UAVS, _CHANNELS, _SEEDS = 7, 3, range(101, 121)
_FIGURES = (("sum rate", "bit/s/Hz"), ("5th-percentile rate", "bit/s/Hz"), ("poorly matched users", "%"))


class _Expected(msgspec.Struct):
    rate: float


class _Case(UavLine, kw_only=True):
    expected: _Expected


def run(cases: Path | None) -> Iterator[Row]:
    yield from _known_optima(cases)
    problems = [replace(papers_problem(_UAVS, _CHANNELS, seed), most_users=30) for seed in _SEEDS]
    unplanned = [_figures(problem, *_unplanned(problem)) for problem in problems]
    yield from _rows("no plan", unplanned)
    for method, sampler in _COMPARED:
        solver = UavSolver(method, sampler)
        solver.prepare(_UAVS, 100, 5 * _CHANNELS)
        solver.solve(problems[0])
        answers, times_ms = zip(*(timed(solver.solve, problem) for problem in problems), strict=True)
        name = f"{method} on {solver.labels['sampler']}" if sampler else method
        planned = [
            _figures(problem, answer.serving, answer.channel, answer.level)
            for problem, answer in zip(problems, answers, strict=True)
        ]
        yield from _rows(name, planned)
        ours, theirs = ([each[0] for each in figures] for figures in (planned, unplanned))
        yield change(f"{name}: sum rate, against no plan", ours, theirs)
        yield Row(f"{name}: mean time", float(np.mean(times_ms)), "ms")


def _unplanned(problem: UavProblem) -> tuple[IntArray, IntArray, IntArray]:
    """As in the emulator: the nearest UAV, the channels in turn, and full power."""
    uavs = np.arange(len(problem.uavs_m))
    return problem.distance_m.argmin(axis=0), uavs % problem.channels, np.full(len(uavs), problem.levels_w.argmax())


def _figures(problem: UavProblem, serving: IntArray, channel: IntArray, level: IntArray) -> tuple[float, ...]:
    rates = problem.user_rates(serving, channel, level)
    return float(rates.sum()), float(np.percentile(rates, 5)), 100 * problem.poorly_matched(serving)


def _rows(name: str, figures: list[tuple[float, ...]]) -> Iterator[Row]:
    for (what, unit), values in zip(_FIGURES, zip(*figures, strict=True), strict=True):
        yield mean_of(f"{name}: {what}", values, unit)


def papers_problem(uavs: int, channels: int, seed: int, users: int = 100) -> UavProblem:
    corners_m = polygon_m(uavs)
    users_m = users_under(corners_m, users, np.random.default_rng(seed))
    return UavProblem(corners_m, users_m, 100.0, channels, np.arange(10.0, 31, 5), 10**-12.6)


def _known_optima(cases: Path | None) -> Iterator[Row]:
    if not (known := read_cases(cases, "uav", _Case, _Case.problem)):
        yield Row("exact on known optima: needs --cases with uav.jsonl", None)
        return
    solver = UavSolver()
    errors, times_ms = [], []
    for problem, line in known:
        answer, time_ms = timed(solver.solve, problem)
        errors.append(abs(answer.rate - line.expected.rate))
        times_ms.append(time_ms)
    yield at_most(f"exact: worst error on {len(errors)} known optima", max(errors), 1e-6)
    yield at_most("exact: slowest of those", max(times_ms), 1000, "ms")
