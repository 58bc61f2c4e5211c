"""Pricing: which patterns would lower the master's cost, given its duals."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray
from ranloop.hw.annealers.calls import anneal
from ranloop.hw.annealers.errors import LateAnswerError
from ranloop.hw.annealers.registry import Sampler
from ranloop.orchestrator.solvers.masks.search import doll_search, gray_code_search, tabu_search

_SHORT_WALK_MOVES = 12
_LONG_WALK_MOVES_PER_CELL = 4
_SAMPLER_READS = 32
_SAMPLER_SWEEPS = 200


class Pricing(NamedTuple):
    """Asks for patterns whose profit, their cells' `gains` less their pairs' `coupling`, passes `floor`."""

    coupling: FloatArray  # [cell, cell]
    gains: FloatArray  # [cell], not negative
    floor: float
    starts: BoolArray  # [pattern, cell and more], those in use
    deadline: float

    def profits(self, patterns: BoolArray) -> FloatArray:
        members = patterns.astype(np.float64)
        return np.asarray(members @ self.gains - (members @ self.coupling * members).sum(axis=1) / 2)

    def profitable(self, patterns: BoolArray) -> BoolArray:
        return patterns[self.profits(patterns) > self.floor]


class Priced(NamedTuple):
    patterns: BoolArray  # [pattern, cell]
    ceiling: float = math.inf  # no pattern has a higher profit


Pricer = Callable[[Pricing], Priced]


def short_walks(ask: Pricing) -> Priced:
    return Priced(tabu_search(ask.coupling, ask.gains, ask.floor, ask.starts, _SHORT_WALK_MOVES))


def long_walks(ask: Pricing) -> Priced:
    moves = _LONG_WALK_MOVES_PER_CELL * len(ask.gains)
    return Priced(tabu_search(ask.coupling, ask.gains, ask.floor, ask.starts, moves))


def brute_force(ask: Pricing) -> Priced:
    # A pair that costs more than any cell gains is in no best pattern, and would drown the walk's running sums.
    best = gray_code_search(np.minimum(ask.coupling, 2 * ask.gains.max()), ask.gains)
    return Priced(ask.profitable(best), float(ask.profits(best)[0]))


def branch_and_bound(nodes: int) -> Pricer:
    """Exact if `nodes` are enough. The ceiling holds either way."""

    def price(ask: Pricing) -> Priced:
        patterns, ceiling, _ = _dolls(ask.coupling, ask.gains, ask.floor, False, len(ask.gains), nodes)
        return Priced(patterns, ceiling)

    return price


def every_pattern(coupling: FloatArray, gains: FloatArray, floor: float, most: int, nodes: int) -> BoolArray | None:
    """All patterns with a profit above `floor`, or None if they exceed `most` or take over `nodes`."""
    patterns, _, finished = _dolls(coupling, gains, floor, True, most, nodes)
    return patterns if finished else None


def _dolls(
    coupling: FloatArray, gains: FloatArray, floor: float, every: bool, most: int, nodes: int
) -> tuple[BoolArray, float, bool]:
    # Deciding the valuable cells first leaves little for the bounds to overestimate.
    order = np.argsort(-gains, kind="stable")
    ordered = coupling.take(order, 0).take(order, 1)
    patterns, ceiling, finished = doll_search(ordered, gains[order], floor, every, most, nodes)
    return patterns.take(order.argsort(), 1), ceiling, finished


def sampled(sampler: Sampler, seed: int) -> Pricer:
    """Pricing as a QUBO on any dimod sampler."""
    from dimod import BinaryQuadraticModel

    rng = np.random.default_rng(seed)

    def price(ask: Pricing) -> Priced:
        # A cell that gains nothing is in no best pattern, and need not take a qubit.
        cells = np.flatnonzero(ask.gains > 0)
        if not len(cells):
            return Priced(np.zeros((0, len(ask.gains)), np.bool_))
        gains = ask.gains[cells] / ask.gains.max()
        # A pair that costs more than either cell gains is never best. A cap spares the sampler's precision.
        pairs = np.minimum(ask.coupling[np.ix_(cells, cells)] / ask.gains.max(), 2 * np.minimum.outer(gains, gains))
        qubo = BinaryQuadraticModel(-gains, np.triu(pairs), 0.0, "BINARY")
        seed, budget_s = int(rng.integers(2**31)), max(0, ask.deadline - time.monotonic())
        try:
            annealed = anneal(sampler, qubo, reads=_SAMPLER_READS, sweeps=_SAMPLER_SWEEPS, seed=seed, budget_s=budget_s)
        except LateAnswerError:
            return Priced(np.zeros((0, len(ask.gains)), np.bool_))  # the time is up: the patterns so far must do
        lowest = np.unique(annealed.samples[:_SAMPLER_READS], axis=0)
        patterns = np.zeros((len(lowest), len(ask.gains)), np.bool_)
        patterns[:, cells[list(qubo.variables)]] = lowest > 0
        return Priced(ask.profitable(patterns))

    return price
