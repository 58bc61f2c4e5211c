"""Joint transmission: the exact search, each QUBO on each sampler, a slow QPU, and the closed loop."""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import get_args

import msgspec
import numpy as np

from ranloop.base.errors import InputError
from ranloop.hw.annealers import calls
from ranloop.hw.annealers.registry import Sampler, make_sampler
from ranloop.orchestrator.bench.cases import read_cases
from ranloop.orchestrator.bench.closed_loop import change, over_seeds
from ranloop.orchestrator.bench.row import Row, at_least, at_most, timed
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.run import run_testbed
from ranloop.orchestrator.solvers.joint.choices import Formulation, QuboSettings
from ranloop.orchestrator.solvers.joint.formulations import variable_count
from ranloop.orchestrator.solvers.joint.json_io import JointLine
from ranloop.orchestrator.solvers.joint.methods import ready_search
from ranloop.orchestrator.solvers.joint.problem import JointAnswer, JointProblem, loss_percent
from ranloop.orchestrator.solvers.joint.qubo import Reduction, reduce_and_search
from ranloop.orchestrator.solvers.joint.reference import brute_force
from ranloop.orchestrator.solvers.joint.scenes import random_problem
from ranloop.orchestrator.solvers.joint.search import exact, naive

_SAMPLERS = ("neal", "digital", "mock-qpu", "fpga-model")
_TABLE_USERS, _TABLE_PROBLEMS = 30, 20
# The queues are kept full, since a problem of three users or fewer never reaches the sampler.
_SLOW_RUN = (
    "duration=3s", "joint.enabled=true", "joint.method=qubo", "joint.sampler=mock-qpu", "joint.period_ttis=100",
    "samplers.mock_qpu.delay=150ms", "emulated.load_mbps=100",
)  # fmt: skip
_LOOP = {"warmup": 3, "duration": 6}
_LAYOUTS: dict[str, dict[str, object]] = {
    "9 cells": {"emulated.sites": 3},
    "21 cells": {"emulated.sites": 7, "emulated.wrap_around": True},
}
_VARIANTS: tuple[dict[str, object], ...] = (
    {"joint.triplets": "site"},
    {"joint.weights": "proportional_fair"},
    {"joint.rbs": 12},
    {"joint.csi_error_db": "null", "joint.csi_age_ttis": 0},
    {"joint.plan_delay_ttis": 20},
    {"joint.enabled": False, "emulated.mac": "best_subband"},
)
_FIGURES = {
    "ue_p5_mbps": "5th-percentile UE throughput",
    "carried_mbps": "carried",
    "rb_power_w": "RB power",
    "delay_p99_ms": "p99 delay",
}


class _Expected(msgspec.Struct):
    rate: float
    users: list[int]


class _Case(JointLine, kw_only=True):
    expected: _Expected


def run(cases: Path | None) -> Iterator[Row]:
    ready_search("brute_force")
    yield from _known_optima(cases)
    yield from _speed()
    yield from _default_qubo()
    yield from _table()
    yield from _slow_qpu()
    yield _degenerate()
    yield from against_off()
    yield from other_loads()
    yield from variants()


def against_off() -> Iterator[Row]:
    """With default settings, at what an open band carries from full queues, and at a tenth of that."""
    for layout in _LAYOUTS:
        full_mbps = _capacity_mbps(layout)
        yield from _on_and_off(layout, round(0.1 * full_mbps, 2), {"rb_power_w": (None, 3)})
        yield from _on_and_off(layout, round(full_mbps, 2), {"ue_p5_mbps": (20, None)})


def other_loads() -> Iterator[Row]:
    """The demo's, one near the most that can be carried whole, and one that keeps every queue full."""
    for load_mbps in (5, 9, 100):
        yield from _on_and_off("9 cells", load_mbps, {})


def _on_and_off(layout: str, load_mbps: float, targets: Mapping[str, tuple[int | None, int | None]]) -> Iterator[Row]:
    case = {**_LOOP, **_LAYOUTS[layout], "emulated.load_mbps": load_mbps}
    off, on = over_seeds(case), over_seeds({**case, "joint.enabled": True})
    for figure, words in _FIGURES.items():
        what = f"{layout}, {load_mbps:g} Mbit/s: {words}, with joint transmission against without"
        yield change(what, on[figure], off[figure], *targets.get(figure, (None, None)))


def variants() -> Iterator[Row]:
    """What each part of it is worth on 9 cells at full load."""
    case = {**_LOOP, **_LAYOUTS["9 cells"], "emulated.load_mbps": round(_capacity_mbps("9 cells"), 2)}
    off = over_seeds(case)
    for keys in _VARIANTS:
        on = over_seeds({**case, "joint.enabled": True, **keys})
        for figure in ("ue_p5_mbps", "carried_mbps"):
            yield change(f"{_settings(keys)}: {_FIGURES[figure]}, against off", on[figure], off[figure])


def _settings(keys: Mapping[str, object]) -> str:
    return " ".join(f"{key}={value}" for key, value in keys.items())


@cache
def _capacity_mbps(layout: str) -> float:
    keys = {"warmup": 1, "duration": 3, **_LAYOUTS[layout], "scheduler.policy": "first_fit", "emulated.load_mbps": 100}
    return float(np.mean(over_seeds(keys)["carried_mbps"]))


def _known_optima(cases: Path | None) -> Iterator[Row]:
    solved = [(exact(problem), line.expected) for problem, line in read_cases(cases, "joint", _Case, _Case.problem)]
    if not solved:
        yield Row("exact on known optima: needs --cases with joint.jsonl", None)
        return
    matched = sum(abs(got.rate - known.rate) <= 1e-6 and got.users.tolist() == known.users for got, known in solved)
    yield at_least("exact: known optima matched to 1e-6", matched, len(solved), "cases")


def _exact_ms(problem: JointProblem) -> float:
    return float(np.median([timed(exact, problem)[1] for _ in range(5)]))


def _speed() -> Iterator[Row]:
    for users, limit_ms in ((40, 2), (100, 30)):
        slowest_ms = max(_exact_ms(random_problem(users, seed)) for seed in range(100))
        yield at_most(f"exact, {users} users: slowest of 100 problems", slowest_ms, limit_ms, "ms")
    problem = random_problem(40, 0)
    reference, reference_ms = timed(brute_force, problem)
    exact_ms = _exact_ms(problem)
    ratio = reference_ms / exact_ms
    yield Row("exact, 40 users: one problem", exact_ms, "ms", "≥ 10000× faster", ratio >= 1e4, "brute_force", ratio)
    yield at_most("exact, 40 users: rate beside brute_force's", abs(exact(problem).rate - reference.rate), 1e-6, "bits")


def _reduce(sampler: Sampler, settings: QuboSettings, problem: JointProblem, seed: int) -> Reduction:
    return reduce_and_search(problem, sampler, settings, np.random.default_rng(seed))


def _default_qubo() -> Iterator[Row]:
    solve, most_kept = partial(_reduce, make_sampler("neal"), QuboSettings()), 0
    for users in (10, 20, 30, 40):
        losses, _, results = _trial(solve, users, 100)
        most_kept = max(most_kept, *(len(result.kept) for result in results))
        loss = float(np.mean(losses))
        yield at_most(f"qubo on neal, {users} users: mean loss over {len(losses)} problems", loss, 2, "%")
    yield at_most("qubo on neal: most users kept", most_kept, 10)


def _trial(
    solve: Callable[[JointProblem, int], Reduction], users: int, count: int
) -> tuple[list[float], list[float], list[Reduction]]:
    """Each problem's loss in percent, its milliseconds, and its result."""
    # Seeds from 1000 on played no part in choosing the penalties.
    problems = {seed: random_problem(users, seed) for seed in range(1000, 1000 + count)}
    runs = [timed(solve, problem, seed) for seed, problem in problems.items()]
    optima = [exact(problem).rate for problem in problems.values()]
    losses = [loss_percent(result.answer.rate, optimum) for (result, _), optimum in zip(runs, optima, strict=True)]
    return losses, [ms for _, ms in runs], [result for result, _ in runs]


def _table_row(name: str, where: str, solve: Callable[[JointProblem, int], Reduction]) -> Row:
    losses, times_ms, results = _trial(solve, _TABLE_USERS, _TABLE_PROBLEMS)
    kept, naives = np.mean([len(result.kept) for result in results]), sum(result.fell_back for result in results)
    figures = f"{kept:4.1f} kept, {results[0].variables:3} variables, {np.mean(times_ms):6.2f} ms"
    return Row(f"{name:19}{figures}, {where}{f', {naives} naive' * bool(naives)}", float(np.mean(losses)), "% loss")


def _strongest(problem: JointProblem, _seed: int) -> Reduction:
    """What a formulation has to beat: no annealer at all."""
    kept = np.argsort(-np.linalg.norm(problem.channel, axis=1))[: QuboSettings().keep]
    return Reduction(exact(problem.among(kept)), kept)


def _table() -> Iterator[Row]:
    everyone, where = np.arange(_TABLE_USERS), f"{_TABLE_PROBLEMS} problems of {_TABLE_USERS} users"
    yield _table_row("exact", where, lambda problem, _: Reduction(exact(problem), everyone))
    yield _table_row("naive", where, lambda problem, _: Reduction(naive(problem), everyone))
    yield _table_row("strongest users", where, _strongest)
    variants = {formulation: QuboSettings(formulation) for formulation in get_args(Formulation)}
    variants["compacted, printed"] = QuboSettings("compacted", "printed")
    cap_w = random_problem(1, 0).max_power_w
    for name in _SAMPLERS:
        sampler = make_sampler(name)
        try:
            for variant, settings in variants.items():
                calls.prepare(sampler, variable_count(settings.formulation, _TABLE_USERS, 3, cap_w))
                yield _table_row(variant, calls.label(sampler), partial(_reduce, sampler, settings))
        finally:
            calls.close(sampler)


def _slow_qpu() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        _, summary = run_testbed(load_config(None, list(_SLOW_RUN)), Path(folder) / "run")
    masks, joint = summary["controllers"]["masks"], summary["controllers"]["joint"]
    what = f"live, {joint['labels']['sampler']} 150 ms late in periods of 100 ms"
    yield at_least(f"{what}: masks on time", masks["periods"] - masks["deadline_misses"], masks["periods"], "periods")
    yield at_least(f"{what}: fallbacks counted", joint["fallbacks"], joint["periods"], "periods")


def _degenerate() -> Row:
    """Each channel with its rate in closed form, or None where it must be refused."""
    known = (
        ([[0, 0, 0]] * 4, 0.0),
        ([[1, 1, 1], [2, 2, 2], [3, 3, 3], [1j, 1j, 1j]], math.log2(82)),
        ([[3, 0, 0], [0, 3j, 0]], 2 * math.log2(10)),
        ([[1, math.nan, 0]] * 4, None),
    )
    sampler, right = make_sampler("neal"), []
    methods: list[Callable[[JointProblem], JointAnswer]] = [
        *(exact, naive, brute_force),
        lambda problem: _reduce(sampler, QuboSettings(), problem, 0).answer,
    ]
    for channel, rate in known:
        for method in methods:
            try:
                answer = method(JointProblem(np.array(channel, np.complex128), 3, 1.0, 1.0, np.ones(len(channel))))
                right.append(rate is not None and abs(answer.rate - rate) <= 1e-6)
            except InputError:
                right.append(rate is None)
    return at_least("zero, singular, short and NaN channels, by each method: right", sum(right), len(right), "cases")
