"""Masks for a whole network, period after period: clusters are solved apart, then placed together."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.hw.annealers.registry import Sampler, make_sampler
from ranloop.orchestrator.solvers.masks.clusters import complete_clusters, form_clusters
from ranloop.orchestrator.solvers.masks.methods import compile_kernels, find_method
from ranloop.orchestrator.solvers.masks.model import PROOF_GAP, Band, Solution, Solver
from ranloop.orchestrator.solvers.masks.placement import avoid_noise, keep_in_place
from ranloop.orchestrator.solvers.masks.problem import MaskAnswer, check_network, check_requests, churn, overlap_cost

_FIRST_PLACEMENT_SWEEPS = 8
# Of the budget, for the steps that cannot stop midway and for adding up the answer.
_SPARE_SHARE = 0.1


@dataclass(slots=True)
class _Cluster:
    cells: IntArray
    coupling: FloatArray  # [cell, cell], within the cluster
    outside: FloatArray  # [cell, cell of the network], zero within the cluster
    solver: Solver
    solution: Solution
    solved_for: bytes = b""  # the requests, if `solution` was not cut short by a deadline


class MaskPlanner:
    """Each plan starts from the last one. Making a planner compiles all that any plan needs.

    `clusters` lists cells by index; without it, they are formed from the matrix. With `placement`, each
    cluster's patterns go where other clusters disturb them least. Masks are made of whole groups of
    `group_rbs`. Several `threads` solve clusters in parallel, and give the same masks.
    """

    def __init__(
        self,
        interference: FloatArray,
        rbs: int,
        *,
        cluster_cells: int = 21,
        clusters: Sequence[Sequence[int]] | None = None,
        method: str = "live",
        placement: bool = True,
        group_rbs: int = 1,
        seed: int = 0,
        sampler: str | Sampler = "neal",
        threads: int = 1,
    ) -> None:
        self._interference = np.array(interference, np.float64)
        check_network(self._interference, rbs)
        self._band = Band(rbs, group_rbs)
        self._slot_rbs = self._band.slot_rbs
        self._movable = int(np.count_nonzero(self._slot_rbs == self._slot_rbs[0]))
        cells = len(self._interference)
        coupling = self._interference + self._interference.T
        np.fill_diagonal(coupling, 0.0)
        self._unit = float(coupling.max()) or 1.0
        coupling /= self._unit

        self.clusters = (
            form_clusters(coupling, cluster_cells) if clusters is None else complete_clusters(clusters, cells)
        )
        chosen = find_method(method, max(map(len, self.clusters)))
        if chosen.needs_sampler and isinstance(sampler, str):
            sampler = make_sampler(sampler)
        self._held = np.zeros((cells, len(self._slot_rbs)), np.bool_)
        self._parts = []
        for index, members in enumerate(self.clusters):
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
        compile_kernels()

    def plan(self, requests: IntArray, budget_s: float = math.inf) -> MaskAnswer:
        """Feasible masks within `budget_s`. A request above the band gets the whole band.

        With no budget, the clock decides nothing: the same calls give the same masks.
        """
        start = time.monotonic()
        check_requests(np.asarray(requests), len(self._held))
        requests = np.minimum(requests, self._band.rbs).astype(np.int64)
        usable_s = max(budget_s, 0.0) * (1 - _SPARE_SHARE)
        placing_s = min(1.5 * self._sweep_s, usable_s / 3) if self._placement and budget_s < math.inf else 0.0
        self._solve_all(requests, start + usable_s - placing_s)
        before, self._held = self._held, self._held.copy()
        for part in self._parts:
            self._held[part.cells] = part.solution.held
        if self._placement:
            self._place(before, start + usable_s)
        self._plans += 1

        masks = self._masks(self._held)
        cost = overlap_cost(self._interference, masks)
        # A cell's overlap with itself is the size of its mask, wherever that lies.
        own_cost = float(self._interference.diagonal() @ self._band.fewest_rbs(requests))
        bound = own_cost + self._unit * sum(part.solution.bound for part in self._parts)
        optimal = cost - bound <= PROOF_GAP * cost
        return MaskAnswer(masks, cost, min(bound, cost), optimal, churn(self._masks(before), masks))

    def _masks(self, held: BoolArray) -> BoolArray:
        return held.repeat(self._slot_rbs, axis=1)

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
                return
