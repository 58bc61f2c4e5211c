"""The live method: column generation that carries on from the last period, then dives to whole slots."""

import time
from dataclasses import replace

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.orchestrator.solvers.masks.generation import generate
from ranloop.orchestrator.solvers.masks.model import PROOF_GAP, PatternModel, Solution
from ranloop.orchestrator.solvers.masks.pricing import branch_and_bound, long_walks, short_walks
from ranloop.orchestrator.solvers.masks.simplex import DenseMaster

_GOOD_GAP = 5e-4
_DIVES = 6
_WHOLE = 1e-3
# Above this size, branch and bound would seldom finish within its nodes.
PROVABLE_CELLS = 24
_PRICING_NODES = 50_000
_RELAXATION_TIME_SHARE = 0.7


class LiveSolver:
    """For one cluster. Only the deadline reads the clock, so without one the answers repeat exactly."""

    def __init__(self) -> None:
        self._master: DenseMaster | None = None

    def __call__(self, model: PatternModel, best: Solution, deadline: float) -> Solution:
        if self._master is None:
            self._master = DenseMaster(model)
            self._master.add(model.columns_of(best.held))
        master = self._master
        master.aim_at(model)
        exact = [branch_and_bound(_PRICING_NODES)] if model.cells <= PROVABLE_CELLS else []
        now = time.monotonic()
        proof = generate(
            model, master, (short_walks, *exact, long_walks), now + (deadline - now) * _RELAXATION_TIME_SHARE
        )
        if proof is not None:
            best = best._replace(bound=max(best.bound, proof.bound))
        if best.within(PROOF_GAP):
            return best

        columns, slots = master.used()
        best = model.improved(best, columns, _whole(slots))
        relaxed = float(model.costs(columns) @ slots)
        for attempt in range(min(_DIVES, int(np.sum(slots - _whole(slots) > _WHOLE)))):
            if best.cost <= relaxed * (1 + _GOOD_GAP) or time.monotonic() > deadline:
                break
            best = _dive(model, master.branch(), attempt, best, deadline)
        return best

    def columns(self) -> BoolArray:
        """Those of the last relaxation."""
        assert self._master is not None
        return self._master.used()[0]


def _whole(slots: FloatArray) -> IntArray:
    return (slots + _WHOLE).astype(np.int64)


def _dive(model: PatternModel, master: DenseMaster, rank: int, best: Solution, deadline: float) -> Solution:
    """Rounds one column up at a time, first the `rank`-th choice, and generates columns for the rest."""
    cells = model.cells
    fixed = np.zeros((0, cells + len(model.supply)), np.bool_)
    fixed_counts = np.zeros(0, np.int64)
    fixed_cost, rest = 0.0, model
    while True:
        columns, slots = master.used()
        costs, counts = model.costs(columns), _whole(slots)
        fractions = slots - counts
        if fixed_cost + costs @ slots >= best.cost or fractions.max() <= _WHOLE or time.monotonic() > deadline:
            return model.improved(best, np.vstack([fixed, columns]), np.concatenate([fixed_counts, counts]))
        choice = np.argsort(-fractions, kind="stable")[rank]
        rank, count = 0, counts[choice] + 1
        fixed, fixed_counts = np.vstack([fixed, columns[choice]]), np.append(fixed_counts, count)
        fixed_cost += count * costs[choice]
        taken = count * columns[choice]
        rest = replace(rest, needs=np.maximum(rest.needs - taken[:cells], 0), supply=rest.supply - taken[cells:])
        master.aim_at(rest)
        generate(rest, master, (short_walks,), deadline)
