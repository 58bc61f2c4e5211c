"""The exact method: column generation on HiGHS, then an ILP over every column that could still help."""

import math
import time

import numpy as np

from ranloop.base.arrays import BoolArray
from ranloop.orchestrator.solvers.masks.generation import Certificate, generate
from ranloop.orchestrator.solvers.masks.highs import HighsMaster, rescaled, solve_integer
from ranloop.orchestrator.solvers.masks.live import LiveSolver
from ranloop.orchestrator.solvers.masks.model import PROOF_GAP, PatternModel, Solution
from ranloop.orchestrator.solvers.masks.pricing import Priced, Pricing, branch_and_bound, every_pattern, long_walks

# Exact pricing of more cells than this would use up any time limit and prove nothing.
_PROOF_CELLS = 48
_MOST_NODES = 2_000_000_000
# A cautious speed, to turn the time that is left into nodes: a kernel cannot read the clock.
_NODES_PER_S = 5_000_000
_COLUMN_LIMITS = (300, 3_000, 30_000)
_HALVINGS = 12


class ExactSolver:
    """For one cluster. The live method supplies the first columns and the masks to beat."""

    def __init__(self) -> None:
        self._live = LiveSolver()

    def __call__(self, model: PatternModel, best: Solution, deadline: float) -> Solution:
        best = self._live(model, best, deadline)
        if best.cost == 0 or model.cells > _PROOF_CELLS or time.monotonic() > deadline:
            return best
        scaled, found, unit = rescaled(model, best)
        master = HighsMaster(scaled, np.vstack([model.columns_of(best.held), self._live.columns()]))
        proof = generate(scaled, master, (long_walks, _exact_pricing), deadline)
        if proof is not None:
            found = _close_gap(scaled, proof, found._replace(bound=max(found.bound, proof.bound)), deadline)
        return model.refit(found.held, found.bound * unit)


def _nodes(deadline: float) -> int:
    return int(min(_MOST_NODES, (deadline - time.monotonic()) * _NODES_PER_S))


def _exact_pricing(ask: Pricing) -> Priced:
    return branch_and_bound(_nodes(ask.deadline))(ask)


def _close_gap(model: PatternModel, proof: Certificate, best: Solution, deadline: float) -> Solution:
    """Masks with a column of reduced cost above `slack` cost more than the bound plus `slack`.

    So the ILP over the other columns is exact once `slack` is the gap. Where that takes many columns,
    a smaller `slack` goes first, since better masks narrow the gap.
    """
    searched = 0.0
    for most in _COLUMN_LIMITS:
        if best.within(PROOF_GAP):
            break
        slack = best.cost - proof.bound
        for _ in range(_HALVINGS):
            if slack <= searched or time.monotonic() > deadline:
                break
            columns = _columns_within(model, proof, slack, most, deadline)
            if columns is not None:
                best, bound = solve_integer(model, columns, best, deadline)
                best = best._replace(bound=max(best.bound, min(bound, proof.bound + slack)))
                searched = slack
                break
            slack /= 2
    return best


def _columns_within(
    model: PatternModel, proof: Certificate, slack: float, most: int, deadline: float
) -> BoolArray | None:
    columns = []
    for kind, width in enumerate(model.widths):
        gains = np.where(model.allowed[kind] & (model.needs > 0), proof.prices / width, -math.inf)
        floor = proof.ceilings[kind] * (1 - 1e-12) - slack / width
        patterns = every_pattern(model.coupling, gains, floor, most, _nodes(deadline))
        if patterns is None:
            return None
        columns.append(model.columns(patterns, kind))
    return np.vstack(columns)
