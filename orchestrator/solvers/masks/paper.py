"""The paper's methods, as baselines: the whole pattern ILP, and price-and-branch with any pricer."""

import time
from collections.abc import Sequence

import numpy as np

from ranloop.orchestrator.solvers.masks.generation import generate
from ranloop.orchestrator.solvers.masks.highs import HighsMaster, rescaled, solve_integer
from ranloop.orchestrator.solvers.masks.model import PatternModel, Solution
from ranloop.orchestrator.solvers.masks.pricing import Pricer

_PRICING_TIME_SHARE = 0.8


def whole_ilp(model: PatternModel, best: Solution, deadline: float) -> Solution:
    """Every pattern at once, handed to HiGHS with its default settings."""
    patterns = np.arange(1 << model.cells)[:, None] >> np.arange(model.cells) & 1 > 0
    columns = [
        model.columns(patterns[~patterns[:, ~allowed].any(axis=1)], kind) for kind, allowed in enumerate(model.allowed)
    ]
    found, bound = solve_integer(model, np.vstack(columns), best, deadline, tuned=False)
    return found._replace(bound=max(found.bound, bound))


def price_and_branch(pricers: Sequence[Pricer], model: PatternModel, best: Solution, deadline: float) -> Solution:
    """Column generation at the root, then an integer program over the columns that it found."""
    scaled, found, unit = rescaled(model, best)
    master = HighsMaster(scaled, model.columns_of(best.held))
    now = time.monotonic()
    proof = generate(scaled, master, pricers, now + (deadline - now) * _PRICING_TIME_SHARE)
    found, _ = solve_integer(scaled, master.columns, found, deadline)
    return model.refit(found.held, best.bound if proof is None else max(best.bound, proof.bound * unit))
