from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.orchestrator.solvers.masks import exact
from ranloop.orchestrator.solvers.masks.baselines import greedy
from ranloop.orchestrator.solvers.masks.methods import METHODS
from ranloop.orchestrator.solvers.masks.problem import MaskProblem
from ranloop.orchestrator.solvers.masks.single import solve_masks
from tests.orchestrator.solvers.masks.references import (
    CASES,
    cost_of,
    hexagons,
    optimum,
    periods,
    problem_of,
    problems,
)

FRACTIONAL = CASES[-6:]


@pytest.mark.parametrize("case", CASES)
def test_exact_proves_the_known_optimum_and_live_is_within_a_thousandth(case):
    problem, known = problem_of(case), case["expected"]["cost"]
    answer, live = solve_masks(problem), solve_masks(problem, "live")
    assert answer.optimal
    assert cost_of(problem.interference, answer.masks) == pytest.approx(known, abs=1e-6)
    assert (answer.cost, answer.lower_bound) == pytest.approx((known, known), abs=1e-6)
    assert (answer.masks.sum(axis=1) == problem.requests).all()
    assert live.cost <= known * 1.001
    assert live.lower_bound == pytest.approx(case["expected"]["lp_bound"], abs=1e-6)


@pytest.mark.parametrize("case", FRACTIONAL)
def test_exact_owes_its_optimum_to_highs_and_not_to_the_live_method(case, monkeypatch):
    class Idle:
        def __call__(self, model, best, deadline):
            self.columns = lambda: model.columns_of(best.held)
            return best

    monkeypatch.setattr(exact, "LiveSolver", Idle)
    answer = solve_masks(problem_of(case))
    assert answer.optimal
    assert answer.cost == pytest.approx(case["expected"]["cost"], abs=1e-6)


@settings(max_examples=120)
@given(problems(most_cells=7), st.integers(1, 4))
@pytest.mark.slow
def test_exact_agrees_with_an_independent_program_also_in_groups(problem, group_rbs):
    answer = solve_masks(problem, group_rbs=group_rbs)
    assert answer.optimal
    assert answer.cost == pytest.approx(optimum(problem, group_rbs), rel=1e-7)
    assert (answer.masks.sum(axis=1) >= problem.requests).all()
    assert (answer.masks == answer.masks[:, np.arange(problem.rbs) // group_rbs * group_rbs]).all()


@pytest.mark.slow
def test_exact_closes_the_gap_of_a_fractional_relaxation_with_a_short_group():
    rng, fractional = np.random.default_rng(0), 0
    while fractional < 3:
        problem = MaskProblem(rng.random((11, 11)) * (1 - np.eye(11)), rng.integers(6, 19, 11), 27)
        if not solve_masks(problem, "live", group_rbs=2).optimal:
            fractional += 1
            answer = solve_masks(problem, group_rbs=2)
            assert answer.optimal
            assert answer.cost == pytest.approx(optimum(problem, 2), rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(problem=problems(most_cells=6), group_rbs=st.integers(1, 3))
@pytest.mark.slow
def test_every_method_brackets_the_optimum(method, problem, group_rbs):
    answer, known = solve_masks(problem, method, group_rbs=group_rbs), optimum(problem, group_rbs)
    assert (answer.masks.sum(axis=1) >= problem.requests).all()
    assert answer.cost == pytest.approx(cost_of(problem.interference, answer.masks))
    assert answer.lower_bound <= known * (1 + 1e-8)
    assert not answer.optimal or answer.cost == pytest.approx(known, rel=1e-7)


@pytest.mark.parametrize("method", ["ilp", "brute_pricing", "solver_pricing", "qubo"])
def test_the_baseline_methods_come_within_a_percent(method):
    answer = solve_masks(problem_of(CASES[4]), method)
    assert answer.cost == pytest.approx(CASES[4]["expected"]["cost"], rel=0.01)


@pytest.mark.parametrize("scale", [1e-200, 1e-14, 1e12, 1e200])
def test_the_unit_of_the_coefficients_does_not_matter(scale):
    problem = problem_of(FRACTIONAL[1])
    answer = solve_masks(replace(problem, interference=problem.interference * scale))
    assert answer.optimal
    assert answer.cost / scale == pytest.approx(FRACTIONAL[1]["expected"]["cost"])


def test_one_huge_coefficient_does_not_drown_the_others():
    problem = problem_of(FRACTIONAL[0])
    first, second = np.argsort(problem.requests)[:2]
    problem.interference[first, second] = 1e3
    known = optimum(problem)
    problem.interference[first, second] = 1e15
    answer = solve_masks(problem)
    assert answer.optimal
    assert answer.cost == pytest.approx(known)


def test_a_diagonal_adds_each_mask_s_own_size():
    problem = problem_of(CASES[4])
    answer = solve_masks(replace(problem, interference=problem.interference + 2 * np.eye(9)))
    assert answer.optimal
    assert answer.cost == pytest.approx(CASES[4]["expected"]["cost"] + 2 * problem.requests.sum())


def test_without_interference_any_masks_are_optimal():
    answer = solve_masks(MaskProblem(np.zeros((4, 4)), np.array([0, 6, 3, 5]), 6))
    assert (answer.cost, answer.optimal, answer.masks.sum(axis=1).tolist()) == (0, True, [0, 6, 3, 5])


def test_equal_coefficients_spread_the_cells_evenly():
    answer = solve_masks(MaskProblem(1 - np.eye(18), np.full(18, 11), 50))
    assert answer.optimal
    assert answer.cost == 48 * 4 * 3 + 2 * 3 * 2  # 198 RBs in use: 48 shared by four cells, 2 by three


@pytest.mark.parametrize("method", ["exact", "live", "brute_pricing", "solver_pricing", "qubo"])
def test_out_of_time_the_masks_are_feasible_and_the_bound_valid(method):
    problem = problem_of(CASES[14])
    answer = solve_masks(problem, method, time_limit_s=1e-9)
    assert (answer.masks.sum(axis=1) == problem.requests).all()
    assert 0 < answer.lower_bound <= CASES[14]["expected"]["cost"] <= answer.cost
    assert not answer.optimal


@pytest.mark.parametrize("cells", [57, 183])
def test_past_its_size_limit_exact_claims_no_proof(cells):
    problem = MaskProblem(hexagons(cells), periods(cells, 1)[0], 50)
    answer = solve_masks(problem)
    assert not answer.optimal
    assert 0 < answer.lower_bound < answer.cost < cost_of(problem.interference, greedy(problem))


def test_the_whole_ilp_refuses_what_would_not_fit_in_memory():
    with pytest.raises(InputError, match="at most 18 cells"):
        solve_masks(problem_of(CASES[14]), "ilp")
