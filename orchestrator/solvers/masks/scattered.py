"""Masks of any shape for a whole network, period after period: clusters are solved apart, then placed together."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.hw.annealers.registry import Sampler, make_sampler
from ranloop.orchestrator.solvers.masks.methods import Method, compile_kernels
from ranloop.orchestrator.solvers.masks.model import PROOF_GAP, Band, Solution, Solver
from ranloop.orchestrator.solvers.masks.placement import avoid_noise, keep_in_place

_FIRST_PLACEMENT_SWEEPS = 8


@dataclass(slots=True)
class _Cluster:
    cells: IntArray
    coupling: FloatArray  # [cell, cell], within the cluster
    outside: FloatArray  # [cell, cell of the network], zero within the cluster
    solver: Solver
    solution: Solution
    solved_for: bytes = b""  # the requests, if `solution` was not cut short by a deadline


class ScatteredPlanner:
    """The side of `MaskPlanner` for masks of any shape. `coupling` is symmetric, with a zero diagonal."""

    def __init__(
        self, coupling: FloatArray, band: Band, clusters: Sequence[IntArray], chosen: Method,
        *, placement: bool, seed: int, sampler: str | Sampler, threads: int,
    ) -> None:  # fmt: skip
        self._band, self._slot_rbs = band, band.slot_rbs
        self._movable = int(np.count_nonzero(self._slot_rbs == self._slot_rbs[0]))
        if chosen.needs_sampler and isinstance(sampler, str):
            sampler = make_sampler(sampler)
        self._held = np.zeros((len(coupling), len(self._slot_rbs)), np.bool_)
        self._parts = []
        for index, members in enumerate(clusters):
            inside, outside = coupling[np.ix_(members, members)], coupling[members]
            outside[:, members] = 0.0
            nothing = Solution(self._held[members], 0.0, 0.0)
            self._parts.append(_Cluster(members, inside, outside, chosen.make(sampler, seed + index), nothing))
        self._placement = placement and len(self._parts) > 1
        # A sampler may be one device, which takes one problem at a time.
        self._threads = 1 if chosen.needs_sampler else max(1, min(threads, len(self._parts)))
        self._pool = ThreadPoolExecutor(self._threads)
        self._plans = 0
        self._sweep_s = math.inf
        self._settled = False  # a whole sweep has moved nothing, so another would not either
        compile_kernels()

    def plan(self, requests: IntArray, deadline: float) -> tuple[BoolArray, float]:
        """The masks, and a lower bound on their cost in the unit of `coupling`."""
        placing_s = 0.0
        if self._placement and deadline < math.inf:
            placing_s = min(1.5 * self._sweep_s, max(deadline - time.monotonic(), 0.0) / 3)
        self._solve_all(requests, deadline - placing_s)
        before, self._held = self._held, self._held.copy()
        for part in self._parts:
            self._held[part.cells] = part.solution.held
        self._settled = self._settled and np.array_equal(self._held, before)
        if self._placement and not self._settled:
            self._place(before, deadline)
        self._plans += 1
        return self._held.repeat(self._slot_rbs, axis=1), sum(part.solution.bound for part in self._parts)

    def _in_turn(self) -> list[_Cluster]:
        """The clusters from a different one each period, so that none is always last before the deadline."""
        first = self._plans % len(self._parts)
        return self._parts[first:] + self._parts[:first]

    def _solve_all(self, requests: IntArray, deadline: float) -> None:
        changed = [part for part in self._in_turn() if part.solved_for != requests[part.cells].tobytes()]
        models = [self._band.model(part.coupling, requests[part.cells]) for part in changed]
        # First make every cluster feasible, so that the work may stop at any point.
        for part, model in zip(changed, models, strict=True):
            part.solution = model.refit(self._held[part.cells], model.forced_cost())

        def improve(index: int) -> None:
            part, now = changed[index], time.monotonic()
            # An equal share of the time that is left: what one cluster does not use goes to the others.
            until = now + (deadline - now) / math.ceil((len(changed) - index) / self._threads)
            if now < until and not part.solution.within(PROOF_GAP):
                found = part.solver(models[index], part.solution, until)
                held = keep_in_place(found.held, self._held[part.cells], self._movable)
                part.solution = found._replace(held=held)
            # A solver keeps part of its time for rounding, so one that ends late may have been cut short.
            unhurried = part.solution.within(PROOF_GAP) or time.monotonic() < (now + until) / 2
            part.solved_for = requests[part.cells].tobytes() if unhurried else b""

        list((self._pool.map if self._threads > 1 else map)(improve, range(len(changed))))

    def _place(self, before: BoolArray, deadline: float) -> None:
        """One sweep a period is enough once the clusters have settled."""
        first = self._plans == 0
        # The first sweep of all places each cluster against those before it.
        placed = np.zeros(self._held.shape) if first else self._held.astype(np.float64)
        for _ in range(_FIRST_PLACEMENT_SWEEPS if first else 1):
            start, earlier = time.monotonic(), placed.copy()
            for part in self._in_turn():
                if time.monotonic() > deadline:
                    self._sweep_s = math.inf
                    return
                held = self._held[part.cells]
                stay = held if first else before[part.cells]
                held = avoid_noise(held, stay, self._movable, part.outside @ placed)
                self._held[part.cells] = placed[part.cells] = held
                part.solution = part.solution._replace(held=held)
            self._sweep_s = time.monotonic() - start
            if (placed == earlier).all():
                self._settled = np.array_equal(self._held, before)
                return
