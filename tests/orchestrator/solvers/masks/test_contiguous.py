import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ranloop
from ranloop.base.errors import InputError
from ranloop.orchestrator.solvers.masks.baselines import greedy_runs, random_runs
from ranloop.orchestrator.solvers.masks.contiguous.exact import solve_exactly
from ranloop.orchestrator.solvers.masks.contiguous.model import RunModel, run_masks, run_shapes, run_sums
from ranloop.orchestrator.solvers.masks.model import Band
from ranloop.orchestrator.solvers.masks.network import MaskPlanner
from ranloop.orchestrator.solvers.masks.problem import MaskProblem, churn
from ranloop.orchestrator.solvers.masks.reuse import reuse_masks
from ranloop.orchestrator.solvers.masks.single import pattern_bound, solve_masks
from tests.orchestrator.solvers.masks.references import cost_of, hexagons, periods, problems, spread_problem


def every_run(request, rbs, group_rbs):
    """From each group's start, the shortest run of whole groups that meets the request."""
    edges, runs = [*range(0, rbs, group_rbs), rbs], []
    for start in edges[: -1 if request else 1]:
        ends = [end for end in edges if end - start >= request]
        runs += [[start <= rb < ends[0] for rb in range(rbs)]] if ends else []
    return np.array(runs, float)


def enumerated(problem, group_rbs=1, noise=None):
    runs = [every_run(request, problem.rbs, group_rbs) for request in problem.requests]
    choices = np.indices([len(each) for each in runs], sparse=True)
    costs = 0
    for i, j in itertools.product(range(len(runs)), repeat=2):
        costs = costs + problem.interference[i, j] * (runs[i] @ runs[j].T)[choices[i], choices[j]]
    if noise is not None:
        costs = costs + sum((runs[i] @ noise[i])[choices[i]] for i in range(len(runs)))
    return costs.min()


def assert_runs(masks, requests, group_rbs=1):
    for mask, request in zip(masks, requests, strict=True):
        assert (every_run(request, len(mask), group_rbs) == mask).all(axis=1).any()


@given(problems(most_cells=5), st.integers(1, 4), st.integers(1, 5))
def test_exact_runs_cost_what_enumeration_finds(problem, group_rbs, least_rbs):
    least_rbs = min(least_rbs, problem.rbs)
    answer = solve_masks(problem, contiguous=True, group_rbs=group_rbs, least_rbs=least_rbs)
    raised = replace(problem, requests=np.array([request and max(request, least_rbs) for request in problem.requests]))
    assert_runs(answer.masks, raised.requests, group_rbs)
    assert answer.optimal
    assert answer.cost == pytest.approx(enumerated(raised, group_rbs), rel=1e-9)
    assert answer.cost == pytest.approx(cost_of(problem.interference, answer.masks))
    assert pattern_bound(raised, group_rbs) <= answer.cost * (1 + 1e-9)


@settings(max_examples=300)
@given(problems(most_cells=5), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_branch_and_bound_finds_the_optimum_from_the_worst_start(problem, group_rbs, shrink, noisy):
    problem = replace(problem, requests=-(-problem.requests // shrink))
    noise = noisy * np.random.default_rng(problem.rbs).random((len(problem.requests), problem.rbs))
    lengths, last_starts = run_shapes(Band(problem.rbs, group_rbs), problem.requests)
    coupling = problem.interference + problem.interference.T
    model = RunModel(coupling, lengths, last_starts, run_sums(noise, lengths), problem.rbs, group_rbs)
    starts = np.zeros_like(lengths)
    assert solve_exactly(model, starts, np.inf)
    masks = run_masks(starts, lengths, problem.rbs)
    cost = cost_of(problem.interference, masks) + noise[masks].sum()
    assert cost == pytest.approx(enumerated(problem, group_rbs, noise), rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_seven_cells_are_exact_however_far_the_coefficients_are_spread(seed):
    answer = solve_masks(spread_problem(seed), contiguous=True)
    assert answer.optimal
    assert answer.cost == pytest.approx(enumerated(spread_problem(seed)), rel=1e-9, abs=0)


@given(problems(most_cells=5), st.integers(1, 5), st.integers(1, 4), st.sampled_from(["live", "exact"]))
def test_any_sequence_of_requests_gets_runs_and_true_bounds(problem, cluster_cells, group_rbs, method):
    options = {"cluster_cells": cluster_cells, "group_rbs": group_rbs, "method": method}
    planner = MaskPlanner(problem.interference, problem.rbs, contiguous=True, **options)
    for requests in np.random.default_rng(0).integers(0, problem.rbs + 1, (3, len(problem.requests))):
        answer = planner.plan(requests)
        assert_runs(answer.masks, requests, group_rbs)
        assert answer.lower_bound <= enumerated(replace(problem, requests=requests), group_rbs) * (1 + 1e-9)


def test_warm_plans_stay_near_a_long_search_and_move_far_less_than_fresh_ones():
    planner, requests = MaskPlanner(hexagons(21), 50, contiguous=True), periods(21, 30)
    warm = [planner.plan(each) for each in requests][-4:]
    fresh = [solve_masks(MaskProblem(hexagons(21), each, 50), contiguous=True) for each in requests[-4:]]
    assert sum(answer.cost for answer in warm) <= 1.05 * sum(answer.cost for answer in fresh)
    assert all(0.8 * answer.cost < answer.lower_bound <= answer.cost for answer in fresh)
    fresh_churn = sum(churn(before.masks, after.masks) for before, after in itertools.pairwise(fresh))
    assert sum(answer.churn for answer in warm[1:]) < fresh_churn / 2


def test_masks_come_to_rest_while_the_requests_stay_the_same():
    planner = MaskPlanner(hexagons(57), 50, contiguous=True)
    answers = [planner.plan(periods(57, 1)[0]) for _ in range(20)]
    assert not any(answer.churn for answer in answers[10:])


def test_placing_clusters_against_each_other_lowers_the_cost():
    placed, apart = (
        MaskPlanner(hexagons(57), 50, contiguous=True, cluster_cells=9, placement=placement).plan(periods(57, 1)[0])
        for placement in (True, False)
    )
    assert placed.cost < apart.cost


@pytest.mark.parametrize("method", ["live", "exact"])
@pytest.mark.parametrize("readings", [0, 3, 30, 300])
def test_wherever_the_budget_ends_the_masks_are_runs(readings, method, monkeypatch):
    planner = MaskPlanner(hexagons(21), 50, contiguous=True, cluster_cells=7, method=method)
    ticks = itertools.count(0.0)
    monkeypatch.setattr("time.monotonic", lambda: next(ticks) * 1e-4)
    for requests in periods(21, 3):
        assert_runs(planner.plan(requests, readings * 1e-4).masks, requests)


def test_without_a_budget_the_clock_does_not_change_the_masks(monkeypatch):
    def masks():
        planner = MaskPlanner(hexagons(21), 50, contiguous=True)
        return np.array([planner.plan(requests).masks for requests in periods(21, 5)])

    expected = masks()
    hours = itertools.count(0.0, 3600.0)
    monkeypatch.setattr("time.monotonic", lambda: next(hours))
    assert (masks() == expected).all()


@given(problems(), st.integers(1, 4))
def test_the_baselines_make_runs(problem, group_rbs):
    assert_runs(greedy_runs(problem), problem.requests)
    drawn = random_runs(problem.requests, problem.rbs, np.random.default_rng(0), group_rbs=group_rbs)
    assert_runs(drawn, problem.requests, group_rbs)


@pytest.mark.parametrize("group_rbs", [1, 2])
def test_reuse_parts_grow_to_the_least_length(group_rbs):
    plain, grown = (reuse_masks(hexagons(21), 25, 7, group_rbs=group_rbs, least_rbs=least) for least in (1, 5))
    assert plain.sum(axis=1).max() < 5
    assert_runs(grown, [5] * 21, group_rbs)
    assert (grown >= plain).all()


@pytest.mark.parametrize("method", ["exact", "live", "greedy", "first_fit", "random"])
def test_the_api_takes_contiguous_and_a_least_length(method):
    result = ranloop.solve_masks(1 - np.eye(4), [7, 1, 0, 4], rbs=12, contiguous=True, least_rbs=3, method=method)
    assert_runs(result.masks, [7, 3, 0, 4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"least_rbs": 2}, "set contiguous too"),
        ({"contiguous": True, "least_rbs": 5}, "give a run of 1 to 4 RBs"),
        ({"contiguous": True, "least_rbs": 0}, "give a run of 1 to 4 RBs"),
        ({"contiguous": True, "method": "ilp"}, "cannot make contiguous masks; choose exact or live"),
    ],
)
def test_options_that_do_not_fit_together_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        ranloop.solve_masks([[0, 1], [1, 0]], [1, 1], rbs=4, **options)
