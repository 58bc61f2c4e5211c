"""What we assume of HiGHS."""

import math
import time

import highspy
import numpy as np
import pytest

from ranloop.orchestrator.solvers.masks import highs
from ranloop.orchestrator.solvers.masks.model import Band
from ranloop.orchestrator.solvers.masks.single import solve_masks
from tests.orchestrator.solvers.masks.references import CASES, enumerated_optimum, problem_of, spread_problem

FRACTIONAL = CASES[-6]


def whole_model(case):
    problem = problem_of(case)
    model = Band(problem.rbs, 1).model(problem.interference + problem.interference.T, problem.requests)
    patterns = np.arange(1 << model.cells)[:, None] >> np.arange(model.cells) & 1 > 0
    return model, model.columns(patterns, 0), model.refit(np.zeros((model.cells, problem.rbs), bool))


@pytest.mark.parametrize("method", ["exact", "live", "ilp", "brute_pricing", "solver_pricing"])
@pytest.mark.parametrize("seed", [3, 36, 73, 284])
def test_costs_below_the_tolerances_give_no_false_bound_or_proof(method, seed):
    problem = spread_problem(seed)
    answer, known = solve_masks(problem, method), enumerated_optimum(problem)
    assert answer.lower_bound <= known * (1 + 1e-12)
    assert answer.optimal or method != "exact"
    assert not answer.optimal or answer.cost <= known * (1 + 2e-9)


def test_the_duals_price_no_column_above_its_cost_and_add_up_to_the_known_relaxation():
    model, columns, _ = whole_model(FRACTIONAL)
    duals = highs.HighsMaster(model, columns).solve(math.inf)
    assert duals[: model.cells].min() >= 0 >= duals[-1]
    assert (model.costs(columns) - columns @ duals).min() > -1e-8
    assert duals @ np.append(model.needs, model.supply) == pytest.approx(FRACTIONAL["expected"]["lp_bound"])


def test_earlier_solves_do_not_use_up_the_time_of_a_later_one(monkeypatch):
    model, columns, start = whole_model(FRACTIONAL)
    master = highs.HighsMaster(model, model.columns_of(start.held))
    master.solve(math.inf)
    master.add(columns)
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    master.solve(1.0)
    assert master._highs.getOptions().time_limit > 1.0


def test_a_search_stopped_by_its_node_limit_claims_no_more_than_it_proved(monkeypatch):
    monkeypatch.setattr(highs, "_MOST_NODES", 0)
    model, columns, start = whole_model(FRACTIONAL)
    _, bound = highs.solve_integer(model, columns, start, math.inf)
    assert bound <= FRACTIONAL["expected"]["cost"] < start.cost


def test_highs_knows_every_option_and_has_the_tolerances_that_we_allow_for(monkeypatch):
    statuses, set_option = set(), highspy.Highs.setOptionValue
    monkeypatch.setattr(highspy.Highs, "setOptionValue", lambda *given: statuses.add(set_option(*given)))
    solve_masks(problem_of(CASES[4]), "solver_pricing")
    assert statuses == {highspy.HighsStatus.kOk}
    defaults = highspy.HighsOptions()
    assert defaults.mip_abs_gap <= defaults.mip_feasibility_tolerance
    assert defaults.mip_feasibility_tolerance + defaults.dual_feasibility_tolerance <= highs._doubt(1)


def test_a_users_own_highs_with_its_threads_does_not_stop_ours():
    highspy.Highs.resetGlobalScheduler(True)
    theirs = highspy.Highs()
    theirs.silent()
    theirs.setOptionValue("threads", 3)
    theirs.minimize(theirs.addVariable(1))
    try:
        model, columns, _ = whole_model(FRACTIONAL)
        assert highs.HighsMaster(model, columns).solve(math.inf) is not None
    finally:
        highspy.Highs.resetGlobalScheduler(True)
