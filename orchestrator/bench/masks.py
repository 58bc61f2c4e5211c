"""The mask solvers, on the emulator's hexagonal layouts: with 50 RBs, and with 106 for contiguous masks."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.hw.radio.coefficients import interference_matrix
from ranloop.hw.radio.layout import hexagonal_layout
from ranloop.hw.radio.propagation import Propagation
from ranloop.orchestrator.bench.cases import read_cases
from ranloop.orchestrator.bench.row import Row, at_least, at_most, timed
from ranloop.orchestrator.solvers.masks.baselines import greedy_runs
from ranloop.orchestrator.solvers.masks.contiguous.planner import compile_run_kernels
from ranloop.orchestrator.solvers.masks.json_io import MaskLine
from ranloop.orchestrator.solvers.masks.methods import compile_kernels
from ranloop.orchestrator.solvers.masks.network import MaskPlanner
from ranloop.orchestrator.solvers.masks.problem import MaskAnswer, MaskProblem, overlap_cost
from ranloop.orchestrator.solvers.masks.single import pattern_bound, solve_masks

_RBS, _NR_RBS = 50, 106
_LEAST_RBS = 5  # of a run, as OAI's NR scheduler needs


class _Load(NamedTuple):
    """The range of the requests, and their largest step in a period."""

    fewest_rbs: int
    most_rbs: int
    step_rbs: int


_LTE_LOAD = _Load(10, 35, 3)
# The same shares of the band as in LTE; and short runs, which leave more ways to place them.
_NR_LOADS = (_Load(21, 74, 6), _Load(5, 40, 3))


class _Expected(msgspec.Struct):
    cost: float


class _Case(MaskLine, kw_only=True):
    expected: _Expected


def run(cases: Path | None) -> Iterator[Row]:
    compile_kernels()
    compile_run_kernels()
    yield from _known_optima(cases)
    yield from _against_the_paper()
    yield from _one_cluster()
    yield from _large_cluster()
    yield from _network()
    yield from _exact_runs()
    yield from _live_runs()


@cache
def _hexagons(cells: int) -> FloatArray:
    return interference_matrix(Propagation(hexagonal_layout(cells // 3), _RBS))


def _periods(cells: int, count: int, seed: int = 0, load: _Load = _LTE_LOAD) -> list[IntArray]:
    """Requests that each take a random walk."""
    rng = np.random.default_rng(seed)
    periods = [rng.integers(load.fewest_rbs, load.most_rbs + 1, cells)]
    for steps in rng.integers(-load.step_rbs, load.step_rbs + 1, (count - 1, cells)):
        periods.append(np.clip(periods[-1] + steps, load.fewest_rbs, load.most_rbs))
    return periods


def _problems(cells: int, count: int) -> list[MaskProblem]:
    return [MaskProblem(_hexagons(cells), _periods(cells, 1, seed)[0], _RBS) for seed in range(count)]


def _solve_each(problems: list[MaskProblem], method: str) -> tuple[list[MaskAnswer], FloatArray]:
    results = [timed(solve_masks, problem, method) for problem in problems]
    return [answer for answer, _ in results], np.array([ms for _, ms in results])


def _plan_each(
    periods: list[IntArray], cluster_cells: int = 21, budget_s: float = np.inf, threads: int = 1
) -> tuple[FloatArray, FloatArray]:
    """The cost and the milliseconds of each plan."""
    planner = MaskPlanner(_hexagons(len(periods[0])), _RBS, cluster_cells=cluster_cells, threads=threads)
    results = [timed(planner.plan, requests, budget_s) for requests in periods]
    return np.array([answer.cost for answer, _ in results]), np.array([ms for _, ms in results])


def _known_optima(cases: Path | None) -> Iterator[Row]:
    if not (known := read_cases(cases, "masks", _Case, _Case.problem)):
        yield Row("exact on known optima: needs --cases with masks.jsonl", None)
        return
    problems, lines = [problem for problem, _ in known], [line for _, line in known]
    answers, times_ms = _solve_each(problems, "exact")
    proven = sum(
        answer.optimal and abs(answer.cost - line.expected.cost) <= 1e-6
        for answer, line in zip(answers, lines, strict=True)
    )
    yield at_least("exact: known optima matched to 1e-6 and proven", proven, len(lines), "cases")
    large = [len(problem.requests) == 21 for problem in problems]
    if any(large):
        yield at_most("exact: slowest known case of 21 cells", times_ms[large].max(), 250, "ms")


def _against_the_paper() -> Iterator[Row]:
    problems = _problems(15, 3)
    exact_ms = _solve_each(problems, "exact")[1].mean()
    ilp_ms = _solve_each(problems, "ilp")[1].mean()
    ratio = float(ilp_ms / exact_ms)
    yield Row("exact, 15 cells: mean", float(exact_ms), "ms", "≥ 50× ilp's speed", ratio >= 50, "ilp", ratio)
    for method in ("brute_pricing", "solver_pricing", "qubo"):
        method_ms = float(_solve_each(problems, method)[1].mean())
        yield Row(f"{method}, 15 cells: mean", method_ms, "ms", baseline="ilp", baseline_ratio=ilp_ms / method_ms)


def _one_cluster() -> Iterator[Row]:
    periods, unrelated = _periods(21, 200), _problems(21, 40)
    warm_costs, warm_ms = _plan_each(periods)
    cold, cold_ms = _solve_each(unrelated, "live")
    problems = [MaskProblem(_hexagons(21), requests, _RBS) for requests in periods] + unrelated
    optima, exact_ms = _solve_each(problems, "exact")
    costs = np.append(warm_costs, [answer.cost for answer in cold])
    excess = max(0.0, (costs / [answer.lower_bound for answer in optima]).max() - 1)
    yield at_most(f"live, 21 cells: worst of {len(costs)} above the optimum", 100 * excess, 0.1, "%")
    for state, times_ms, limit_ms in (("warm", warm_ms[1:], 2), ("cold", cold_ms, 40)):
        median_ms = float(np.median(times_ms))
        ratio = float(np.median(exact_ms)) / median_ms
        yield at_most(f"live, 21 cells: median {state}", median_ms, limit_ms, "ms", baseline="exact", ratio=ratio)


def _large_cluster() -> Iterator[Row]:
    periods = _periods(57, 10)
    whole_costs, whole_ms = _plan_each(periods, cluster_cells=57, budget_s=1.0)
    split_costs, _ = _plan_each(periods)
    ratio = float(split_costs.sum() / whole_costs.sum())
    wins = int(np.sum(whole_costs < split_costs))
    what = "live, 57 cells as one: cheaper than three placed clusters"
    yield at_least(what, wins, len(periods), "plans", baseline="their cost", ratio=ratio)
    yield at_most("live, 57 cells as one: slowest plan", whole_ms.max(), 1000, "ms")


def _network() -> Iterator[Row]:
    small_ms, large_ms = (float(np.median(_plan_each(_periods(cells, 40))[1][1:])) for cells in (39, 399))
    yield at_most("live, 399 cells in 19 clusters: median warm", large_ms, 30, "ms")
    yield Row("live: time a cell at 399 cells over that at 39", large_ms / 399 / (small_ms / 39), "×")
    for cluster_cells, count in ((21, 20), (57, 4)):
        one_ms, two_ms = (
            float(np.median(_plan_each(_periods(399, count), cluster_cells, threads=threads)[1][1:]))
            for threads in (1, 2)
        )
        what = f"live, 399 cells in clusters of {cluster_cells}: two threads"
        yield Row(what, two_ms, "ms", baseline="one thread", baseline_ratio=one_ms / two_ms)


_solve_runs = partial(solve_masks, contiguous=True, least_rbs=_LEAST_RBS)


def _exact_runs() -> Iterator[Row]:
    """Seven cells of the layout, and seven that all disturb each other, which leaves a search less to prune."""
    rng = np.random.default_rng(0)
    problems = [
        MaskProblem(matrix, _periods(7, 1, seed, load)[0], _NR_RBS)
        for seed in range(10)
        for load in _NR_LOADS
        for matrix in (_hexagons(21)[:7, :7], rng.random((7, 7)) * (1 - np.eye(7)))
    ]
    results = [timed(_solve_runs, problem) for problem in problems]
    proven = sum(answer.optimal for answer, _ in results)
    yield at_least("contiguous exact, 7 cells: proven", proven, len(problems), "cases")
    yield at_most("contiguous exact, 7 cells: slowest", max(ms for _, ms in results), 100, "ms")


def _live_runs() -> Iterator[Row]:
    for load in _NR_LOADS:
        what = f"contiguous live, 21 cells, runs of {load.fewest_rbs}-{load.most_rbs}"
        periods = _periods(21, 201, 1, load)
        planner = MaskPlanner(_hexagons(21), _NR_RBS, contiguous=True, least_rbs=_LEAST_RBS)
        answers, times_ms = zip(*[timed(planner.plan, requests) for requests in periods], strict=True)
        yield at_most(f"{what}: median warm", float(np.median(times_ms[1:])), 2, "ms")
        moved = sum(answer.churn for answer in answers[1:]) / np.sum(periods[1:])
        yield Row(f"{what}: RBs moved a period", 100 * float(moved), "%")

        problems = [MaskProblem(_hexagons(21), requests, _NR_RBS) for requests in periods[:0:-20]]
        cost = sum(answer.cost for answer in answers[:0:-20])
        greedy = sum(overlap_cost(problem.interference, greedy_runs(problem)) for problem in problems)
        gap = 100 * (cost / sum(map(pattern_bound, problems)) - 1)
        yield Row(f"{what}: above the bound", gap, "%", baseline="greedy's cost", baseline_ratio=greedy / cost)
        searched = sum(_solve_runs(problem).cost for problem in problems)
        yield Row(f"{what}: above a long search", 100 * (cost / searched - 1), "%")
