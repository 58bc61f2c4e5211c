import itertools
import math

import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop.orchestrator.solvers.masks.highs import solver_pricing
from ranloop.orchestrator.solvers.masks.pricing import Pricing, branch_and_bound, brute_force, every_pattern, sampled
from tests.orchestrator.solvers.masks.references import problems


def question(problem, floor=0.0):
    """The pricing problem, and the profit of every pattern."""
    gains = problem.requests / problem.rbs * 3.1
    profits = {
        pattern: gains @ pattern - pattern @ problem.interference @ np.array(pattern)
        for pattern in itertools.product([0, 1], repeat=len(gains))
    }
    starts = np.zeros((1, len(gains)), bool)
    return Pricing(problem.interference + problem.interference.T, gains, floor, starts, math.inf), profits


@pytest.mark.parametrize(
    "pricer", [brute_force, branch_and_bound(10**6), solver_pricing, sampled(dimod.ExactSolver(), 0)]
)
@given(problem=problems())
def test_exact_pricers_find_the_best_pattern(pricer, problem):
    ask, profits = question(problem)
    patterns, ceiling = pricer(ask)
    best = max(profits.values())
    assert max((profits[tuple(pattern)] for pattern in patterns), default=0) == pytest.approx(best)
    assert ceiling == math.inf or ceiling == pytest.approx(best)


@given(problems(), st.integers(0, 30))
def test_a_search_that_is_cut_short_still_gives_a_true_ceiling(problem, nodes):
    ask, profits = question(problem)
    assert branch_and_bound(nodes)(ask).ceiling >= max(profits.values()) - 1e-12


@given(problems(), st.sampled_from([-0.7371, 0.1237, 2.0173]))
def test_listing_misses_no_pattern_and_admits_an_overflow(problem, floor):
    ask, profits = question(problem)
    wanted = [pattern for pattern, profit in profits.items() if profit > floor]
    listed = every_pattern(ask.coupling, ask.gains, floor, 256, 10**6)
    assert sorted(map(tuple, listed)) == wanted
    assert len(wanted) < 2 or every_pattern(ask.coupling, ask.gains, floor, len(wanted) - 1, 10**6) is None
