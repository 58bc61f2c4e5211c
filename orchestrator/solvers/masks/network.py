"""Masks for a whole network, period after period."""

import math
import time
from collections.abc import Sequence

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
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
    churn,
    overlap_cost,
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
        self._interference = np.array(interference, np.float64)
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
        requests = raised_to_least(np.minimum(requests, self._band.rbs).astype(np.int64), self._least_rbs)
        masks, overlap_bound = self._planner.plan(requests, deadline)
        before, self._masks = self._masks, masks.copy()
        cost = overlap_cost(self._interference, masks)
        # A cell's overlap with itself is the size of its mask, wherever that lies.
        own_cost = float(self._interference.diagonal() @ self._band.fewest_rbs(requests))
        bound = own_cost + self._unit * overlap_bound
        return MaskAnswer(masks, cost, min(bound, cost), cost - bound <= PROOF_GAP * cost, churn(before, masks))
