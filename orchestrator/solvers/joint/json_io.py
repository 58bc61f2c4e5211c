"""`ranloop solve joint`: a line of JSON as a problem, and its answer with the paper's figures of merit."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, cast, get_args

import msgspec
import numpy as np

from ranloop.base.errors import InputError, RunError
from ranloop.hw.annealers import calls
from ranloop.orchestrator.solvers.joint.choices import Formulation, Method, QuboSettings, Rows
from ranloop.orchestrator.solvers.joint.formulations import variable_count
from ranloop.orchestrator.solvers.joint.methods import ready_search
from ranloop.orchestrator.solvers.joint.problem import JointAnswer, JointProblem, loss_percent
from ranloop.orchestrator.solvers.joint.search import exact
from ranloop.orchestrator.solvers.kind import Kind, SolveOptions

_DEFAULTS = QuboSettings()
Figures = dict[str, Any]


class JointLine(msgspec.Struct):
    channel_re: list[list[float]]
    channel_im: list[list[float]]
    served: int
    noise_w: float
    max_power_w: float
    weights: list[float] | None = None
    at_most: bool = False
    keep: int = _DEFAULTS.keep
    reads: int = _DEFAULTS.reads
    rows: Rows = _DEFAULTS.rows
    feedback: bool = False  # it is the slot after the line before, with the same users

    def problem(self) -> JointProblem:
        users = len(self.channel_re)
        stations = len(self.channel_re[0]) if users else 0
        if len(self.channel_im) != users:
            raise InputError(f"channel_re has {users} rows and channel_im {len(self.channel_im)}; give one per user")
        for name, part in (("channel_re", self.channel_re), ("channel_im", self.channel_im)):
            for user, row in enumerate(part):
                if len(row) != stations:
                    raise InputError(f"{name}[{user}] has {len(row)} values, not {stations}; give one per station")
        channel = np.empty((users, stations), np.complex128)
        channel.real, channel.imag = self.channel_re, self.channel_im
        weights = np.ones(users) if self.weights is None else np.array(self.weights, np.float64)
        return JointProblem(channel, self.served, self.noise_w, self.max_power_w, weights, self.at_most)


class _Annealing:
    """One sampler, and one slot's feedback, from line to line."""

    def __init__(self, options: SolveOptions, formulation: Formulation) -> None:
        from ranloop.orchestrator.solvers.joint import qubo

        self._qubo, self._options, self._formulation = qubo, options, formulation
        self._sampler = options.sampler
        self._prepared_variables = 0
        self._feedback = qubo.Feedback()
        self._rng = np.random.default_rng(options.seed)
        self._prepare(2)

    def _prepare(self, variables: int) -> None:
        if variables > self._prepared_variables:
            calls.prepare(self._sampler, variables)
            self._prepared_variables = variables

    def solve(self, line: JointLine, problem: JointProblem) -> tuple[JointAnswer, Figures]:
        users, stations = problem.channel.shape
        settings = QuboSettings(self._formulation, line.rows, line.keep, line.reads)
        self._prepare(variable_count(self._formulation, users, stations, problem.max_power_w))
        if not line.feedback:
            self._feedback = self._qubo.Feedback()
        started_s = perf_counter()
        result = self._qubo.reduce_and_search(
            problem, self._sampler, settings, self._rng,
            feedback=self._feedback, time_limit_s=self._options.time_limit_s,
        )  # fmt: skip
        qubo_ms = result.metrics.get("sample_ms", 0.0)
        return result.answer, {
            "solve_ms": _ms_since(started_s),
            "subsets_kept": math.comb(len(result.kept), len(result.answer.users)),
            "kept": result.kept.tolist(),
            "kept_percent": 100 * len(result.kept) / users,
            "variables": result.variables,
            "qubo_ms": round(qubo_ms, 3),
            "qubo_ms_per_variable": round(qubo_ms / max(1, result.variables), 6),
            "retries": result.retries,
            "fallback": "naive" if result.fell_back else None,
            "formulation": self._formulation,
            "sampler": calls.label(self._sampler),
            "sampler_metrics": result.metrics,
        }


def _ms_since(started_s: float) -> float:
    return round((perf_counter() - started_s) * 1e3, 3)


def _start(options: SolveOptions) -> Callable[[JointLine], Figures]:
    method, _, formulation = options.method.partition(":")
    search = ready_search(method)
    annealing = None
    if method == "qubo":
        annealing = _Annealing(options, cast(Formulation, formulation or _DEFAULTS.formulation))

    def solve(line: JointLine) -> Figures:
        problem = line.problem()
        if annealing:
            answer, figures = annealing.solve(line, problem)
        else:
            started_s = perf_counter()
            answer = search(problem, options.time_limit_s)
            figures = {"solve_ms": _ms_since(started_s)}
        return {
            "users": answer.users.tolist(),
            "powers_w": (answer.snr * problem.noise_w).tolist(),
            "rate": answer.rate,
            **({} if line.weights is None else {"weighted_rate": answer.objective}),
            "loss_percent": 0.0 if method == "exact" else _loss(problem, answer, options.time_limit_s),
            "subsets": math.comb(len(problem.channel), len(answer.users)),
            "power_solves": answer.power_solves,
            **figures,
        }

    return solve


def _loss(problem: JointProblem, answer: JointAnswer, time_limit_s: float) -> float | None:
    try:
        return loss_percent(answer.objective, exact(problem, time_limit_s).objective)
    except RunError:
        return None  # the optimum is out of reach, which is what the other methods are for


_FORMULATED = tuple(f"qubo:{formulation}" for formulation in get_args(Formulation))
KIND = Kind(JointLine, (*get_args(Method), *_FORMULATED), _start, sampler_methods=("qubo", *_FORMULATED))
