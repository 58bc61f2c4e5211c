"""What both of the paper's models ask of a sampler: one option in each group, at the least quadratic cost."""

import time
from dataclasses import dataclass
from typing import Protocol

import dimod
import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.hw.annealers import calls
from ranloop.hw.annealers.registry import Sampler

CHUNK_VARIABLES = 64  # groups that do not interact are sampled this many variables at a time, which any device holds
_READS = 20
_PENALTY_TRIES = 8


@dataclass(frozen=True, slots=True)
class Choice:
    linear: FloatArray  # [group, option]
    quadratic: FloatArray | None = None  # [variable, variable], symmetric, each pair's whole cost
    most_per_option: int | None = None  # only a constrained model honours it

    def objective(self) -> dimod.BinaryQuadraticModel:
        """Scaled to 1, since gains in watts are far below any sampler's precision."""
        pairs: FloatArray | dict[tuple[int, int], float] = {} if self.quadratic is None else np.triu(self.quadratic)
        model = dimod.BinaryQuadraticModel(self.linear.ravel(), pairs, 0.0, "BINARY")
        model.scale(1 / self.scale)
        return model

    @property
    def scale(self) -> float:
        return float(np.abs(self.linear).max()) or 1.0

    def least_penalty(self) -> float:
        """The lemmas' lower bound over single flips: the most that a second option, or none, can save in a group."""
        second = np.sort(self.linear, axis=1)[:, min(1, self.linear.shape[1] - 1)]
        return max(float(-second.min()), float(self.linear.min(axis=1).max()), 1e-3 * self.scale) / self.scale


class Chooser(Protocol):
    repaired: int

    def choose(self, choice: Choice) -> IntArray:
        """[group]: its option."""


class PenaltyChooser:
    """The QUBO, with (options taken − 1)² for each group. The penalty doubles until a sample is valid."""

    def __init__(self, sampler: Sampler, rng: np.random.Generator, until_s: float) -> None:
        self.repaired = 0
        self._sampler, self._rng, self._until_s = sampler, rng, until_s

    def choose(self, choice: Choice) -> IntArray:
        groups, options = choice.linear.shape
        step = max(1, CHUNK_VARIABLES // options)
        if choice.quadratic is None and groups > step:
            parts = [Choice(choice.linear[first : first + step]) for first in range(0, groups, step)]
            return np.concatenate([self.choose(part) for part in parts])

        penalty = 1.05 * choice.least_penalty()
        for _ in range(_PENALTY_TRIES):
            model = choice.objective()
            for group in np.arange(groups * options).reshape(groups, options).tolist():
                model.add_linear_equality_constraint([(variable, 1) for variable in group], penalty, -1)
            seed, budget_s = int(self._rng.integers(2**31)), self._until_s - time.monotonic()
            annealed = calls.anneal(self._sampler, model, reads=_READS, seed=seed, budget_s=max(budget_s, 0))
            taken = annealed.samples[:, np.argsort(list(model.variables))].reshape(-1, groups, options) > 0
            valid = taken.sum(axis=2) == 1
            if valid.all(axis=1).any():
                return np.asarray(taken[valid.all(axis=1)][0].argmax(axis=1))
            if time.monotonic() > self._until_s:
                break
            penalty *= 2
        self.repaired += int((~valid[0]).sum())
        return np.asarray(np.where(valid[0], taken[0].argmax(axis=1), choice.linear.argmin(axis=1)))


class ConstrainedChooser:
    """A constrained model, for Leap's hybrid solver, which finds its own penalties."""

    repaired = 0

    def __init__(self, sampler: Sampler, until_s: float) -> None:
        self._sampler, self._until_s = sampler, until_s

    def choose(self, choice: Choice) -> IntArray:
        variables: IntArray = np.arange(choice.linear.size).reshape(choice.linear.shape)
        model = dimod.ConstrainedQuadraticModel()
        model.set_objective(choice.objective())
        for number, group in enumerate(variables.tolist()):
            model.add_constraint([(variable, 1) for variable in group], "==", 1, f"one in {number}")
        if choice.most_per_option is not None:
            for number, option in enumerate(variables.T.tolist()):
                model.add_constraint(
                    [(variable, 1) for variable in option], "<=", choice.most_per_option, f"most {number}"
                )
        found = calls.sample_constrained(self._sampler, model, budget_s=self._until_s - time.monotonic())
        return np.asarray(found.samples[0, np.argsort(list(model.variables))].reshape(variables.shape).argmax(axis=1))
