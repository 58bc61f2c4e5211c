"""Masks for a whole network, period after period."""

import math
import time
from collections.abc import Sequence

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.compiled import summing
from ranloop.base.errors import InputError
from ranloop.hw.annealers.registry import Sampler
from ranloop.orchestrator.solvers.masks.clusters import complete_clusters, form_clusters
from ranloop.orchestrator.solvers.masks.contiguous.planner import RUN_METHODS, RunPlanner
from ranloop.orchestrator.solvers.masks.methods import find_method
from ranloop.orchestrator.solvers.masks.model import PROOF_GAP, Band
from ranloop.orchestrator.solvers.masks.problem import (
    MaskAnswer,
    check_least_rbs,
    check_network,
    check_requests,
    raised_to_least,
)
from ranloop.orchestrator.solvers.masks.scattered import ScatteredPlanner

# Of what is left of a period's deadline, the budget for a plan: the solver looks at the clock only now and then.
SOLVING_SHARE = 0.7
# Of the budget, for the steps that cannot stop midway and for adding up the answer.
_SPARE_SHARE = 0.1


class MaskPlanner:
    """Each plan starts from the last one. Making a planner compiles all that any plan needs.

    `clusters` lists cells by index; without it, they are formed from the matrix. With `placement`, each
    cluster's patterns go where other clusters disturb them least. Masks are made of whole groups of
    `group_rbs`. Several `threads` solve clusters in parallel, and give the same masks.

    With `contiguous`, each mask is one run of at least `least_rbs`, or is empty for a request of 0.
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
        contiguous: bool = False,
        least_rbs: int = 1,
        seed: int = 0,
        sampler: str | Sampler = "neal",
        threads: int = 1,
    ) -> None:
        self._interference = np.array(interference, np.float64, order="C")
        check_network(self._interference, rbs)
        check_least_rbs(least_rbs, rbs, contiguous=contiguous)
        self._band, self._least_rbs = Band(rbs, group_rbs), least_rbs
        cells = len(self._interference)
        coupling = self._interference + self._interference.T
        np.fill_diagonal(coupling, 0.0)
        self._unit = float(coupling.max()) or 1.0
        coupling /= self._unit

        self.clusters = (
            form_clusters(coupling, cluster_cells) if clusters is None else complete_clusters(clusters, cells)
        )
        self._masks = np.zeros((cells, rbs), np.bool_)
        self._own = self._interference.diagonal() if self._interference.diagonal().any() else None
        _cost_and_churn(self._interference, self._masks, self._masks)
        self._planner: RunPlanner | ScatteredPlanner
        if not contiguous:
            chosen = find_method(method, max(map(len, self.clusters)))
            self._planner = ScatteredPlanner(
                coupling, self._band, self.clusters, chosen,
                placement=placement, seed=seed, sampler=sampler, threads=threads,
            )  # fmt: skip
        elif method in RUN_METHODS:
            exact = method == "exact"
            self._planner = RunPlanner(coupling, self._band, self.clusters, exact=exact, placement=placement, seed=seed)
        else:
            raise InputError(f"the method {method} cannot make contiguous masks; choose {' or '.join(RUN_METHODS)}")

    def plan(self, requests: IntArray, budget_s: float = math.inf) -> MaskAnswer:
        """Feasible masks within `budget_s`. A request above the band gets the whole band.

        With no budget, the clock decides nothing: the same calls give the same masks.
        """
        deadline = time.monotonic() + max(budget_s, 0.0) * (1 - _SPARE_SHARE)
        check_requests(np.asarray(requests), len(self._masks))
        requests = np.minimum(requests, self._band.rbs).astype(np.int64, copy=False)
        if self._least_rbs > 1:
            requests = raised_to_least(requests, self._least_rbs)
        masks, overlap_bound = self._planner.plan(requests, deadline)
        before, self._masks = self._masks, masks.copy()
        cost, moved = _cost_and_churn(self._interference, before, self._masks)
        # A cell's overlap with itself is the size of its mask, wherever that lies.
        own_cost = 0.0 if self._own is None else float(self._own @ self._band.fewest_rbs(requests))
        bound = own_cost + self._unit * overlap_bound
        return MaskAnswer(masks, cost, min(bound, cost), cost - bound <= PROOF_GAP * cost, moved)


@summing
def _cost_and_churn(interference: FloatArray, before: BoolArray, masks: BoolArray) -> tuple[float, int]:
    """`overlap_cost` and `churn` of problem.py, whose numpy calls would take a tenth of a TTI."""
    cells, rbs = masks.shape
    words = np.zeros((cells, -(-rbs // 64)), np.uint64)
    cost, moved = 0.0, 0
    for cell in range(cells):
        lost, gained = 0, 0
        for rb in range(rbs):
            words[cell, rb // 64] |= np.uint64(masks[cell, rb]) << np.uint64(rb % 64)
            lost += before[cell, rb] > masks[cell, rb]
            gained += masks[cell, rb] > before[cell, rb]
        moved += min(lost, gained)
    for cell in range(cells):
        for other in range(cells):
            shared = 0
            for word in range(words.shape[1]):
                both = words[cell, word] & words[other, word]
                while both:  # the compiler makes this one instruction
                    both &= both - np.uint64(1)
                    shared += 1
            cost += interference[cell, other] * shared
    return cost, moved
