import math
from functools import partial
from itertools import product

import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranloop.base.errors import RunError
from ranloop.orchestrator.solvers.power.faults import users_at_fault
from ranloop.orchestrator.solvers.power.fixed_point import balance, least_powers
from ranloop.orchestrator.solvers.power.geometric import geometric_plan
from ranloop.orchestrator.solvers.power.methods import Choices, local_search, solve_power
from ranloop.orchestrator.solvers.power.pieces import TABLE, fitted
from ranloop.orchestrator.solvers.power.problem import associate, power_problem
from ranloop.orchestrator.solvers.power.scenes import random_problem
from ranloop.orchestrator.solvers.power.shares import equal_shares, paper_rbs, whole_rbs
from tests.orchestrator.solvers.power.references import (
    assert_meets_every_rate,
    climb,
    least_of_all,
    shannon,
    sinr_of,
)

SEEDS = st.integers(0, 10**6)


def assert_good(problem, plan):
    assert plan.feasible
    assert_meets_every_rate(problem, plan.serving, plan.rb_power_w, plan.shares)


def total_w(plan):
    return plan.total_w if plan.feasible else math.inf


def with_floors(problem, min_sinr, seed):
    """Unless `min_sinr` is 0, each user needs up to that, and each station has a least power."""
    rng, (users, stations) = np.random.default_rng([seed, 1]), problem.gains.shape
    least_w = bool(min_sinr) * problem.max_rb_power_w * 10 ** rng.uniform(-6, -1, stations)
    return problem._replace(min_sinr=min_sinr * rng.random(users), min_rb_power_w=least_w)


def test_two_like_cells_have_their_closed_form():
    problem = power_problem([[1, 0.1], [0.1, 1]], [2, 2], 1, 1, 1, 100)
    assert solve_power(problem).rb_power_w == pytest.approx([3 / (1 - 0.3)] * 2, rel=1e-10)


@given(SEEDS, st.integers(1, 25), st.integers(1, 5), st.sampled_from([0.001, 0.3, 1, 4]), st.sampled_from([0, 0.4]))
def test_the_fixed_point_is_that_of_a_plain_climb_from_any_guess(seed, users, stations, load, min_sinr):
    problem = with_floors(random_problem(users, stations, seed, load), min_sinr, seed)
    serving, rng = associate(problem, "strongest_gain"), np.random.default_rng(seed)
    plan, expected_w = least_powers(problem, serving), climb(problem, serving)
    assert plan.rb_power_w == pytest.approx(expected_w, rel=1e-7, abs=0)
    assert plan.at_fault.tolist() == np.isclose(expected_w, 0.08).tolist()
    guess_w = 10 ** rng.uniform(-15, 0, stations)
    assert balance(problem, serving, guess_w).rb_power_w == pytest.approx(expected_w, rel=1e-7, abs=0)
    if plan.feasible:
        assert_good(problem, plan)


@settings(max_examples=300)
@given(SEEDS, st.integers(1, 8), st.integers(1, 4))
def test_values_of_any_scale_give_a_good_plan_or_faults(seed, users, stations):
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.uniform(-20, 0, (users, stations)) * (rng.random((users, stations)) > 0.2)
    rates_bps = 10 ** rng.uniform(-3, 8, users) * (rng.random(users) > 0.2)
    caps_w = 10 ** rng.uniform(-4, 3, stations)
    problem = power_problem(gains, rates_bps, rng.integers(1, 200, stations), 180e3, 10 ** rng.uniform(-22, -8), caps_w)
    for method in ("search", "equal_share"):
        plan = solve_power(problem, method)
        for each in (plan, whole_rbs(problem, plan)):
            if each.feasible:
                assert_good(problem, each)


@given(SEEDS, st.integers(1, 6), st.integers(1, 3), st.sampled_from([0.05, 1, 2.5]))
def test_the_search_finds_what_enumeration_does(seed, users, stations, load):
    problem = random_problem(users, stations, seed, load)
    plan = solve_power(problem)
    assert plan.optimal
    assert total_w(plan) == pytest.approx(least_of_all(problem, least_powers), rel=1e-8, abs=0)


@pytest.mark.slow
def test_local_moves_alone_nearly_always_reach_the_optimum_and_the_rule_does_not():
    problems = [random_problem(12, 4, seed) for seed in range(60)]
    best = np.array([total_w(solve_power(problem, "exact")) for problem in problems]) * (1 + 1e-8)
    assert np.mean([total_w(local_search(problem)) for problem in problems] <= best) >= 0.9
    assert np.mean([total_w(solve_power(problem, "strongest_gain")) for problem in problems] <= best) <= 0.6


def test_the_search_fixes_an_association_that_is_infeasible():
    problem = power_problem([[1, 0.01], [1, 0.9]], [1, 1], 1, 1, 1, [2.5, 100])
    assert not solve_power(problem, "strongest_gain").feasible
    assert local_search(problem).serving.tolist() == [0, 1]
    assert_good(problem, local_search(problem))


def test_the_rules_differ_where_the_caps_do():
    problem = power_problem([[1, 2]], [1], 1, 1, 1, [10, 1])
    assert [associate(problem, rule)[0] for rule in ("strongest_gain", "received_power")] == [1, 0]


@given(SEEDS, st.sampled_from(["strongest_gain", "search"]))
def test_without_the_users_at_fault_the_demand_is_feasible(seed, method):
    problem = random_problem(40, 4, seed, 8)
    plan = solve_power(problem, method)
    users = users_at_fault(problem, plan)
    assert set(plan.serving[users]) == set(np.flatnonzero(plan.at_fault)) != set()
    problem.rates_bps[users] = 0
    assert_good(problem, least_powers(problem, plan.serving))


@given(SEEDS)
def test_equal_shares_leave_each_station_just_enough_for_its_neediest_user(seed):
    problem = random_problem(15, 3, seed, 0.05)
    serving = associate(problem, "strongest_gain")
    plan = equal_shares(problem, serving)
    assert_good(problem, plan)
    assert plan.shares == pytest.approx(1 / np.bincount(serving)[serving])
    surplus = plan.shares * 100e6 * shannon(sinr_of(problem, serving, plan.rb_power_w)) / problem.rates_bps
    assert [surplus[serving == station].min() for station in set(serving)] == pytest.approx([1] * len(set(serving)))


@settings(max_examples=25)
@given(SEEDS)
def test_whole_rbs_take_the_least_power_of_any_way_to_deal_them(seed):
    problem = random_problem(4, 2, seed, 0.2)._replace(rbs=np.array([5, 5]), rb_hz=20e6)
    plan = solve_power(problem, "strongest_gain")
    serving, least_w = plan.serving, math.inf
    for rbs in map(np.array, product(range(1, 6), repeat=4)):
        if set(np.bincount(serving, rbs)) <= {0, 5}:
            targets, power_w = 2 ** (problem.rates_bps / (rbs * 20e6)) - 1, np.zeros(2)
            for _ in range(100):
                needs_w = targets * (8e-16 + problem.gains[range(4), 1 - serving] * power_w[1 - serving])
                needs_w /= problem.gains[range(4), serving]
                power_w = np.minimum([needs_w[serving == station].max(initial=0) for station in (0, 1)], 1)
            least_w = min(least_w, power_w.sum())
    rounded = whole_rbs(problem, plan)
    assert_good(problem, rounded)
    assert rounded.total_w == pytest.approx(least_w, rel=1e-7)


def test_more_users_than_rbs_cannot_be_rounded():
    problem = power_problem([[1], [1], [1]], [0.1] * 3, 2, 1, 1, 100)
    rounded = whole_rbs(problem, solve_power(problem))
    assert rounded.at_fault.tolist() == [True]
    assert len(users_at_fault(problem, rounded)) == 1


@pytest.mark.parametrize("method", ["strongest_gain", "gp"])
def test_the_papers_rounding_meets_every_rate_at_more_power(method):
    problem = random_problem(100, 4, 1, 0.3)
    rounded = paper_rbs(problem, partial(solve_power, method=method))
    assert_good(problem, rounded)
    assert rounded.shares * 500 == pytest.approx(np.rint(rounded.shares * 500))
    assert rounded.total_w > whole_rbs(problem, solve_power(problem, "strongest_gain")).total_w


def test_the_table_loses_28_percent_and_fitted_pieces_less_the_more_they_are():
    sinr = np.geomspace(1e-5, 1e5, 4000)
    inside = sinr < 513.85
    ratios = [pieces.rate(sinr) / shannon(sinr) for pieces in (*map(fitted, (1, 2, 3, 5, 10, 40)), TABLE)]
    losses = [1 - ratio[inside].min() for ratio in ratios]
    assert losses[-1] == pytest.approx(0.28, abs=0.005)
    assert losses[:-1] == sorted(losses[:-1], reverse=True)
    assert losses[3] < 0.07
    assert losses[5] < 0.002
    assert max(ratio.max() for ratio in ratios[:-1]) <= 1 + 1e-12


@pytest.mark.parametrize(("seed", "pieces", "min_sinr"), [(0, TABLE, 0), (1, fitted(3), 0), (2, fitted(30), 0.7)])
def test_the_geometric_program_is_the_fixed_point_of_its_own_rate(seed, pieces, min_sinr):
    problem = with_floors(random_problem(30, 3, seed, 0.4), min_sinr, seed)
    plan = solve_power(problem, "gp", Choices(pieces=pieces))
    assert_good(problem, plan)
    assert plan.rb_power_w == pytest.approx(climb(problem, plan.serving, pieces.rate), rel=2e-3)


@pytest.mark.parametrize("sinr", [0.05, 5000])
def test_the_geometric_program_promises_no_rate_where_its_table_is_above_shannon(sinr):
    problem = power_problem([[1]], [shannon(sinr)], 1, 1, 1, 1e6)
    plan = solve_power(problem, "gp")
    if sinr < 513.85:
        assert_good(problem, plan)
    else:
        assert plan.at_fault.tolist() == [True]


def test_an_infeasible_geometric_program_names_its_station():
    problem = power_problem([[1, 1e-4], [1e-4, 1]], [0.1, 0.75], 1, 1, 1, 0.7)
    assert solve_power(problem).feasible
    assert solve_power(problem, "gp").at_fault.tolist() == [False, True]


@pytest.mark.parametrize("seed", [3, 4])
def test_the_mixed_integer_program_is_the_best_of_all_geometric_programs(seed):
    problem = random_problem(4, 2, seed, 0.8)
    plan = solve_power(problem, "migp")
    assert plan.optimal
    assert plan.total_w == pytest.approx(least_of_all(problem, partial(geometric_plan, pieces=TABLE)), rel=1e-4)


def test_no_time_left_is_not_taken_for_no_limit():
    with pytest.raises(RunError, match="allow more time"):
        solve_power(random_problem(4, 2, 0), "gp", Choices(time_limit_s=0))


def test_the_guess_of_a_stopped_scs_does_not_make_a_demand_infeasible(monkeypatch):
    def stopped(program, solver, **_):
        program._status = cvxpy.INFEASIBLE_INACCURATE if solver == cvxpy.SCS else cvxpy.USER_LIMIT

    monkeypatch.setattr(cvxpy.Problem, "solve", stopped)
    with pytest.raises(RunError, match="allow more time"):
        solve_power(random_problem(4, 2, 0), "gp")
