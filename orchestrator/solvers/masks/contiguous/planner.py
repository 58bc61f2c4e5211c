"""Runs for a whole network, period after period. Each cluster in turn is placed against the runs of all the others."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.orchestrator.solvers.masks.contiguous.exact import EXACT_CELLS, solve_exactly
from ranloop.orchestrator.solvers.masks.contiguous.model import RunModel, run_masks, run_shapes, run_sums
from ranloop.orchestrator.solvers.masks.contiguous.search import anneal, descend, total_cost
from ranloop.orchestrator.solvers.masks.model import PROOF_GAP, Band

RUN_METHODS = ("exact", "live")
# Moving every RB of a cluster must save this share of its cost, and moving a part of them that part of it.
_CHURN_PRICE = 0.1
_MOVES_PER_CELL = 800  # in one round of annealing
_FIRST_ROUNDS = 24
_EXACT_ROUNDS = 200  # for a cluster that is too large for a proof
_HOT, _COLD = 1.0, 0.2  # temperatures, as shares of a cell's mean cost
_FIRST_SWEEPS = 3
# A cautious speed, in pairs of cells, to turn the time that is left into moves: a kernel cannot read the clock.
_PAIRS_PER_S = 1.5e8


@dataclass(slots=True)
class _Cluster:
    cells: IntArray
    coupling: FloatArray  # [cell, cell], within the cluster
    outside: FloatArray | None  # [cell, cell of the network], zero within the cluster; None if it is ignored
    bound: float = 0.0
    settled_for: bytes = b""  # the requests, if a whole search for them found nothing better


class RunPlanner:
    """The side of `MaskPlanner` for contiguous masks. `coupling` is symmetric, with a zero diagonal."""

    def __init__(
        self, coupling: FloatArray, band: Band, clusters: Sequence[IntArray], *, exact: bool, placement: bool, seed: int
    ) -> None:
        self._band, self._exact, self._rng = band, exact, np.random.default_rng(seed)
        self._placement = placement and len(clusters) > 1
        self._parts = []
        for members in clusters:
            inside, outside = np.ascontiguousarray(coupling[np.ix_(members, members)]), coupling[members]
            outside[:, members] = 0.0
            self._parts.append(_Cluster(members, inside, outside if self._placement else None))
        self._starts, self._lengths = np.zeros((2, len(coupling)), np.int64)
        self._plans = 0
        compile_run_kernels()

    def plan(self, requests: IntArray, deadline: float) -> tuple[BoolArray, float]:
        """The masks, and a lower bound on their cost in the unit of `coupling`."""
        rbs, first = self._band.rbs, self._plans == 0
        before = run_masks(self._starts, self._lengths, rbs)
        self._lengths, last_starts = run_shapes(self._band, requests)
        # First make every run feasible, so that the work may stop at any point.
        self._starts = np.minimum(self._starts, last_starts)
        # The first sweep of all places each cluster against those before it.
        placed = (before if first else run_masks(self._starts, self._lengths, rbs)).astype(np.float64)
        # A different cluster begins each period, so that none is always last before the deadline.
        turn = self._plans % len(self._parts)
        order = (self._parts[turn:] + self._parts[:turn]) * (_FIRST_SWEEPS if first and self._placement else 1)
        for part in self._parts:
            part.bound = self._band.model(part.coupling, requests[part.cells]).forced_cost()
        for index, part in enumerate(order):
            now, lengths, starts = time.monotonic(), self._lengths[part.cells], self._starts[part.cells]
            if now >= deadline:
                break
            noise = np.zeros((len(starts), rbs)) if part.outside is None else part.outside @ placed
            model = RunModel(
                part.coupling, lengths, last_starts[part.cells], run_sums(noise, lengths), rbs, self._band.group_rbs
            )
            # An equal share of the time that is left: what one cluster does not use goes to the others.
            until = now + (deadline - now) / (len(order) - index)
            starts = self._improve(part, model, starts, before[part.cells], requests[part.cells].tobytes(), until)
            self._starts[part.cells], placed[part.cells] = starts, run_masks(starts, lengths, rbs)
        self._plans += 1
        return run_masks(self._starts, self._lengths, rbs), sum(part.bound for part in self._parts)

    def _improve(
        self, part: _Cluster, model: RunModel, starts: IntArray, before: BoolArray, requests: bytes, deadline: float
    ) -> IntArray:
        was, cells = starts.copy(), len(starts)
        priced = model if self._exact else _with_churn(model, starts, before)
        descend(priced, starts)
        provable = self._exact and cells <= EXACT_CELLS
        if part.settled_for == requests and (starts == was).all() and not provable:
            return starts
        rounds = _EXACT_ROUNDS if self._exact and not provable else 1 if before.any() else _FIRST_ROUNDS
        starts, finished = self._anneal(priced, starts, rounds, part.bound, deadline)
        if provable and solve_exactly(model, starts, deadline) and part.outside is None:
            part.bound = total_cost(model, starts)
        part.settled_for = requests if finished and (starts == was).all() else b""
        return starts

    def _anneal(
        self, model: RunModel, best: IntArray, rounds: int, bound: float, deadline: float
    ) -> tuple[IntArray, bool]:
        """The best starts, and whether there was time for every round."""
        cells, cost = len(best), total_cost(model, best)
        wanted = _MOVES_PER_CELL * cells
        for index in range(rounds):
            if cost - bound <= PROOF_GAP * cost:
                break
            moves = int(min(wanted, max(deadline - time.monotonic(), 0.0) * _PAIRS_PER_S / max(cells, 24)))
            starts = best.copy()
            # Every other round is hotter, and forgets more of where it began.
            hot = _HOT * (1 + 2 * (index % 2))
            anneal(model, starts, moves, hot * cost / cells, _COLD * cost / cells, self._rng)
            descend(model, starts)
            if (found := total_cost(model, starts)) < cost * (1 - PROOF_GAP / 10):
                best, cost = starts, found
            if moves < wanted:
                return best, False
        return best, True


def _with_churn(model: RunModel, starts: IntArray, before: BoolArray) -> RunModel:
    """`model`, with a price on each RB that a run gives up for another."""
    if not before.any():
        return model
    kept = run_sums(before.astype(np.float64), model.lengths)
    price = _CHURN_PRICE * total_cost(model, starts) / max(model.lengths.sum(), 1)
    return model._replace(start_costs=model.start_costs + price * (kept.max(axis=1, keepdims=True) - kept))


@cache
def compile_run_kernels() -> None:
    """Runs every kernel once, so that none compiles or loads while a deadline runs."""
    model = RunModel(1 - np.eye(2), *run_shapes(Band(3, 1), np.array([2, 2])), np.zeros((2, 3)), 3, 1)
    starts = np.zeros(2, np.int64)
    total_cost(model, starts)
    anneal(model, starts, 0, 1.0, 1.0, np.random.default_rng(0))
    descend(model, starts)
    solve_exactly(model, starts, math.inf)
