import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.orchestrator.solvers.masks.clusters import form_clusters
from ranloop.orchestrator.solvers.masks.network import MaskPlanner
from ranloop.orchestrator.solvers.masks.placement import avoid_noise, keep_in_place
from ranloop.orchestrator.solvers.masks.problem import MaskProblem
from ranloop.orchestrator.solvers.masks.single import solve_masks
from tests.needs import ROOT
from tests.orchestrator.solvers.masks.references import hexagons, periods, problems


@pytest.mark.parametrize("group_rbs", [1, 3])
def test_warm_plans_stay_within_a_thousandth_of_the_optimum(group_rbs):
    planner = MaskPlanner(hexagons(21), 50, group_rbs=group_rbs)
    for requests in periods(21, 40):
        best = solve_masks(MaskProblem(hexagons(21), requests, 50), group_rbs=group_rbs)
        assert best.optimal
        assert planner.plan(requests).cost <= best.cost * 1.001


@given(problems(most_cells=12), st.integers(1, 12), st.integers(1, 4))
def test_any_run_of_requests_gets_feasible_masks_and_true_bounds(problem, cluster_cells, group_rbs):
    planner = MaskPlanner(problem.interference, problem.rbs, cluster_cells=cluster_cells, group_rbs=group_rbs)
    for requests in np.random.default_rng(0).integers(0, problem.rbs + 1, (4, len(problem.requests))):
        answer = planner.plan(requests)
        spare = answer.masks.sum(axis=1) - requests
        assert ((spare >= 0) & (spare < group_rbs)).all()
        best = solve_masks(replace(problem, requests=requests), group_rbs=group_rbs)
        assert answer.lower_bound <= best.cost * (1 + 1e-9) <= answer.cost * (1 + 1e-8)


def test_without_a_budget_neither_the_clock_nor_threads_change_the_masks(monkeypatch):
    def masks(threads):
        planner = MaskPlanner(hexagons(57), 50, threads=threads)
        return np.array([planner.plan(requests).masks for requests in periods(57, 10)])

    expected = masks(1)
    assert (masks(2) == expected).all()
    hours = itertools.count(0.0, 3600.0)
    monkeypatch.setattr("time.monotonic", lambda: next(hours))
    assert (masks(1) == expected).all()


@pytest.mark.parametrize("readings", [0, 3, 10, 30, 100, 300])
def test_wherever_the_budget_ends_the_masks_are_feasible_and_later_plans_recover(readings, monkeypatch):
    planner, reference = (MaskPlanner(hexagons(57), 50, placement=False) for _ in range(2))
    ticks = itertools.count(0.0)
    monkeypatch.setattr("time.monotonic", lambda: next(ticks))
    for requests in periods(57, 4):
        start = next(ticks)
        assert (planner.plan(requests, readings).masks.sum(axis=1) == requests).all()
        assert next(ticks) - start <= readings + 12
    assert planner.plan(requests).lower_bound == pytest.approx(reference.plan(requests).lower_bound)


def test_one_cluster_beats_placed_clusters_which_beat_unplaced_ones():
    requests = periods(57, 1)[0]
    options = [{"cluster_cells": 57}, {}, {"placement": False}]
    whole, placed, unplaced = (MaskPlanner(hexagons(57), 50, **each).plan(requests).cost for each in options)
    assert whole < placed < unplaced


def test_masks_do_not_move_without_a_gain():
    planner = MaskPlanner(1 - np.eye(3), 50)
    before = planner.plan(np.array([10, 10, 10])).masks
    answer = planner.plan(np.array([12, 8, 10]))
    assert answer.churn == 0
    assert (answer.masks & before).sum(axis=1).tolist() == [10, 8, 10]


def test_churn_counts_moved_rbs_and_dies_out_under_steady_requests():
    planner = MaskPlanner(hexagons(57), 50)
    first, second = periods(57, 2)
    before, after = planner.plan(first), planner.plan(second)
    assert after.churn == np.minimum(first, second).sum() - (before.masks & after.masks).sum() > 0
    assert [planner.plan(second).churn for _ in range(10)][-1] == 0


@given(st.integers(0, 2**32))
def test_placement_is_the_best_of_all_orders(seed):
    rng = np.random.default_rng(seed)
    held, before = rng.random((2, 3, 6)) < 0.5
    noise = rng.integers(0, 2, (3, 6)).astype(float)
    orders = [held[:, [*order, 5]] for order in itertools.permutations(range(5))]

    def rank(masks):
        return (masks * noise).sum(), -(masks & before).sum()

    assert rank(keep_in_place(held, before, 5))[1] == min(rank(order)[1] for order in orders)
    assert rank(avoid_noise(held, before, 5, noise)) == min(map(rank, orders))


def test_clusters_follow_the_matrix_and_not_the_numbering():
    rng = np.random.default_rng(1)
    labels = rng.permutation(np.arange(35) % 5)
    matrix = rng.random((35, 35)) * np.where(labels[:, None] == labels, 1, 0.1)
    assert sorted(labels[cells].tolist() for cells in form_clusters(matrix, 7)) == [[k] * 7 for k in range(5)]


def test_a_request_above_the_band_gets_the_band_and_a_cell_in_no_cluster_stands_alone():
    planner = MaskPlanner(np.ones((3, 3)), 6, clusters=[[2, 0]])
    assert [cells.tolist() for cells in planner.clusters] == [[2, 0], [1]]
    assert planner.plan(np.array([99, 0, 2])).masks.sum(axis=1).tolist() == [6, 0, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": [[0, 1], [1]]}, "cell 1 is in"),
        ({"clusters": [[3]]}, "from 0 to 2"),
        ({"cluster_cells": 0}, "at least one cell"),
        ({"group_rbs": 0}, "a group of 1 to"),
        ({"method": "best"}, "choose from exact"),
        ({"method": "qubo", "sampler": "abacus"}, "no sampler"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        MaskPlanner(np.ones((3, 3)), 6, **options)


@pytest.mark.parametrize("group_rbs", [1, 3])
@pytest.mark.slow
def test_nothing_compiles_or_imports_after_the_first_plan(group_rbs):
    script = f"""
import sys, numpy as np
from ranloop.orchestrator.solvers.masks.network import MaskPlanner
def loaded():
    ours = [module for name, module in sys.modules.items() if name.startswith("orchestrator")]
    kernels = [value for module in ours for value in vars(module).values() if hasattr(value, "signatures")]
    return set(sys.modules), [kernel.signatures for kernel in kernels]
rng = np.random.default_rng(0)
planner = MaskPlanner(np.asfortranarray(rng.random((27, 27))), 14, cluster_cells=13, group_rbs={group_rbs})
planner.plan(np.zeros(27, int))
before = loaded()
for period in range(40):
    planner.plan(rng.integers(0, 15, 27, np.int32), [np.inf, 0.001][period % 2])
assert loaded() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
