"""The paper's Algorithm 1: an annealer reduces the users, and those that remain are searched exactly."""

import math
from dataclasses import dataclass, field, replace
from time import monotonic

import dimod
import numpy as np

from ranloop.base.arrays import AnyArray, FloatArray, IntArray
from ranloop.base.errors import InputError
from ranloop.hw.annealers.calls import Annealed, anneal
from ranloop.hw.annealers.metrics import total_metrics
from ranloop.hw.annealers.registry import Sampler
from ranloop.orchestrator.solvers.joint.choices import QuboSettings
from ranloop.orchestrator.solvers.joint.formulations import Qubo, correlation_qubo, paper_qubo, solo_snr
from ranloop.orchestrator.solvers.joint.problem import AUDIBLE, JointAnswer, JointProblem
from ranloop.orchestrator.solvers.joint.search import exact, naive

_RETRIES = 2
_RESCALING = 2.0
_MOST_PRESSURE = 16.0
_EASING = 0.9  # of the remembered pressure, after a slot that needed no retry
_SWEEPS = 200
_LEAST_SEARCH_S = 1.0  # a deadline is for the annealer; this only stops a search that would never end
_LEAST_SHARE = 1e-3  # a user that got no power last time must be able to come back


@dataclass(slots=True)
class Feedback:
    """What one slot leaves for the next."""

    pressure: float = 1.0  # the penalty rescaling that gave enough users
    snr: dict[int, float] = field(default_factory=dict)  # p_s over the noise, by the names of the users served
    typical_share: float | None = None  # what they got of their solo p_s: the guess for all others

    def shares(self, names: IntArray, solo: FloatArray, rng: np.random.Generator) -> FloatArray:
        if self.typical_share is None:
            return rng.uniform(_LEAST_SHARE, 1, len(names))
        guesses = self.typical_share * solo
        snr = [self.snr.get(name, guess) for name, guess in zip(names.tolist(), guesses, strict=True)]
        return np.asarray(np.clip(snr / solo, _LEAST_SHARE, 1))

    def remember(self, names: IntArray, snr: FloatArray, solo: FloatArray) -> None:
        self.snr = dict(zip(names.tolist(), snr.tolist(), strict=True))
        self.typical_share = float(np.mean(snr / solo)) if len(snr) else None


@dataclass(frozen=True, slots=True)
class Reduction:
    answer: JointAnswer
    kept: IntArray  # the users that the annealer left
    variables: int = 0
    retries: int = 0
    fell_back: bool = False  # the annealer left too few users who can be told apart, so `answer` is naive's
    metrics: dict[str, float] = field(default_factory=dict)  # the sampler's, of all attempts together


def reduce_and_search(
    problem: JointProblem, sampler: Sampler, settings: QuboSettings, rng: np.random.Generator, *,
    feedback: Feedback | None = None, names: IntArray | None = None, time_limit_s: float = math.inf,
) -> Reduction:  # fmt: skip
    """Reads and renews `feedback`, in which users go by `names`, or else by row. It may raise SamplerError."""
    if settings.keep < problem.served:
        raise InputError(f"keep is {settings.keep}, but {problem.served} users are to be served; raise it")
    end_s, feedback = monotonic() + time_limit_s, feedback or Feedback()
    heard = np.flatnonzero(np.linalg.norm(problem.gains, axis=1) ** 2 > AUDIBLE)
    if len(heard) <= problem.served:
        return Reduction(exact(problem), heard)
    problem = problem.among(heard)
    names, solo = heard if names is None else names[heard], solo_snr(problem)
    shares = feedback.shares(names, solo, rng)

    attempts = []
    for retries in range(_RETRIES + 1):
        pressure = min(feedback.pressure * _RESCALING**retries, _MOST_PRESSURE)
        if settings.formulation == "correlation":
            qubo = correlation_qubo(problem, settings.keep, pressure)
        else:
            qubo = paper_qubo(problem, settings.formulation, settings.rows, shares, pressure)
        annealed = _anneal(qubo, sampler, settings.reads, rng, end_s)
        attempts.append(annealed.metrics)
        kept = _pool(qubo.selected(annealed.samples), annealed.counts, settings.keep, rng)
        if len(kept) >= problem.served:
            break
    feedback.pressure = pressure if retries else max(1.0, _EASING * pressure)

    search_s = max(time_limit_s, _LEAST_SEARCH_S)
    found = exact(problem.among(kept), search_s) if len(kept) >= problem.served else None
    if found is not None and (problem.at_most or len(found.users) == problem.served):
        answer, fell_back = replace(found, users=kept[found.users]), False
    else:
        answer, fell_back = naive(problem, search_s), True
    feedback.remember(names[answer.users], answer.snr, solo[answer.users])
    answer = replace(answer, users=heard[answer.users])
    return Reduction(answer, heard[kept], len(qubo.matrix), retries, fell_back, total_metrics(attempts))


def _anneal(qubo: Qubo, sampler: Sampler, reads: int, rng: np.random.Generator, end_s: float) -> Annealed:
    model = dimod.BinaryQuadraticModel(qubo.matrix, dimod.BINARY)
    seed, budget_s = int(rng.integers(2**31)), max(0.0, end_s - monotonic())
    return anneal(sampler, model, reads=reads, sweeps=_SWEEPS, seed=seed, budget_s=budget_s)


def _pool(selected: AnyArray, counts: IntArray, keep: int, rng: np.random.Generator) -> IntArray:
    """The users of the best sample, then of the next, up to `keep`. Within one, those that more reads chose go first.

    Nothing but the samples decides, so that a formulation is judged on its own.
    """
    votes = counts @ selected
    order = np.lexsort((rng.random(len(votes)), -votes, selected.argmax(axis=0)))
    return np.sort(order[votes[order] > 0][:keep])
