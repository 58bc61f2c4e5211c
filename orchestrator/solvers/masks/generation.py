"""Column generation: the loop between a master and its pricers, and the bound that it proves."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray
from ranloop.orchestrator.solvers.masks.model import PatternModel
from ranloop.orchestrator.solvers.masks.pricing import Pricer, Pricing

# A column must gain this much, relative to the duals, to be told from rounding error.
_TOLERANCE = 1e-11
_ROUNDING = 1e-13  # the bound is a difference of sums that may be far larger than it
_ROUNDS_PER_CELL = 100


class Master(Protocol):
    """The relaxation of the pattern model over the columns that are known."""

    def solve(self, deadline: float) -> FloatArray | None:
        """The duals, [row], or None if it could not finish."""

    def used(self) -> tuple[BoolArray, FloatArray]:
        """The columns of the last solution and the slots that each carries."""

    def add(self, columns: BoolArray) -> int:
        """Returns how many were new."""


class Certificate(NamedTuple):
    """Any masks cost at least `bound`, plus what each slot's profit falls short of its kind's ceiling."""

    bound: float
    prices: FloatArray  # [cell]; a cell's gain is its price over the slot's width
    ceilings: FloatArray  # [kind]


def generate(model: PatternModel, master: Master, pricers: Sequence[Pricer], deadline: float) -> Certificate | None:
    """Adds columns until none is found. A pricer is asked only when those before it find nothing.

    Returns the best Lagrangian bound, if any pricer gave a ceiling. It holds whatever the master's accuracy.
    """
    cells = model.cells
    best = None
    for _ in range(_ROUNDS_PER_CELL * cells):
        duals = master.solve(deadline)
        if duals is None:
            break
        prices = np.maximum(duals[:cells], 0.0)
        margin = _TOLERANCE * prices.sum()
        starts = master.used()[0]
        added, ceilings = 0, []
        for kind, width in enumerate(model.widths):
            gains = prices * model.allowed[kind] / width
            ask = Pricing(model.coupling, gains, (margin - duals[cells + kind]) / width, starts, deadline)
            ceiling = math.inf
            for pricer in pricers:
                if time.monotonic() > deadline:
                    return best
                patterns, proven = pricer(ask)
                ceiling = min(ceiling, proven)
                if ceiling <= ask.floor:
                    break
                if len(patterns) and (new := master.add(model.columns(patterns, kind))):
                    added += new
                    break
            ceilings.append(ceiling)
        if math.inf not in ceilings:
            bound = float((1 - _ROUNDING) * (prices @ model.needs) - (model.supply * model.widths) @ ceilings)
            if best is None or bound > best.bound:
                best = Certificate(bound, prices, np.array(ceilings))
        if not added:
            break
    return best
