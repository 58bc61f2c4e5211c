"""Aerial cells: the known optima, and every method's sum rate and time."""

from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

from ranloop.hw.radio.aerial import polygon_m, users_under
from ranloop.orchestrator.bench.cases import read_cases
from ranloop.orchestrator.bench.row import Row, at_most, timed
from ranloop.orchestrator.solvers.uav.json_io import UavLine
from ranloop.orchestrator.solvers.uav.methods import UavSolver
from ranloop.orchestrator.solvers.uav.problem import UavProblem

_COMPARED = [("exact", ""), ("kmeans", ""), ("qubo", "digital"), ("annealing", ""), ("steepest", "")]


class _Expected(msgspec.Struct):
    rate: float


class _Case(UavLine, kw_only=True):
    expected: _Expected


def run(cases: Path | None) -> Iterator[Row]:
    yield from _known_optima(cases)
    problems = [papers_problem(uavs, channels, seed=uavs) for uavs in range(3, 8) for channels in (2, 3)]
    for method, sampler in _COMPARED:
        solver = UavSolver(method, sampler)
        solver.prepare(7, 100, 15)
        solver.solve(problems[0])
        answers, times_ms = zip(*(timed(solver.solve, problem) for problem in problems), strict=True)
        name = f"{method} on {solver.labels['sampler']}" if sampler else method
        yield Row(
            f"{name}: mean sum rate, 3 to 7 UAVs", float(np.mean([answer.rate for answer in answers])), "bit/s/Hz"
        )
        yield Row(f"{name}: mean time", float(np.mean(times_ms)), "ms")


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
