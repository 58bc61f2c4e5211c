import json
from dataclasses import replace
from itertools import product

import dimod
import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.hw.radio.aerial import Route
from ranloop.orchestrator.bench.uav import papers_problem
from ranloop.orchestrator.solvers.uav.clustering import closest
from ranloop.orchestrator.solvers.uav.json_io import UavLine
from ranloop.orchestrator.solvers.uav.methods import UavSolver
from ranloop.orchestrator.solvers.uav.paper import allocation_terms
from ranloop.orchestrator.solvers.uav.search import local_search
from tests.needs import ROOT, ranloop
from tests.runs import finished_run, rows

FILE = ROOT / "tests/cases/uav.jsonl"
CASES = [json.loads(line) for line in FILE.read_text().splitlines()]


def small(uavs, channels, seed, users=6):
    return replace(papers_problem(uavs, channels, seed, users), levels_dbm=np.array([10.0, 30, 17]))


@pytest.mark.slow
def test_the_command_matches_the_known_optima():
    done = ranloop("solve", "uav", FILE)
    for case, answer in zip(CASES, map(json.loads, done.stdout.splitlines()), strict=True):
        assert answer["rate"] == pytest.approx(case["expected"]["rate"], abs=1e-6)
        level = [case["power_levels_dbm"].index(dbm) for dbm in answer["power_dbm"]]
        plan = map(np.array, (answer["serving"], answer["channel"], level))
        assert msgspec.convert(case, UavLine).problem().rate(*plan) == answer["rate"]
        assert answer["optimal"]


@settings(max_examples=20)
@given(st.integers(1, 3), st.integers(1, 4), st.integers(0, 1000), st.integers(1, 8))
def test_exact_is_the_best_of_every_allocation(uavs, channels, seed, users):
    problem = small(uavs, channels, seed, users)
    answer = UavSolver().solve(problem)
    plans = product(product(range(channels), repeat=uavs), product(range(3), repeat=uavs))
    assert answer.rate == pytest.approx(max(problem.rate(answer.serving, *map(np.array, plan)) for plan in plans))


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_with_a_limit_the_clusters_have_the_least_distance_of_all_that_keep_it(seed):
    problem = replace(small(3, 2, seed), most_users=2)
    allowed = [serving for serving in product(range(3), repeat=6) if max(np.bincount(serving)) <= 2]
    assert tuple(closest(problem)) == min(allowed, key=lambda serving: problem.distance_m[serving, range(6)].sum())


@pytest.mark.parametrize("case", CASES[2:])
def test_the_search_for_large_fleets_comes_within_a_percent(case):
    problem = msgspec.convert(case, UavLine).problem()
    serving = closest(problem)
    rate = problem.rate(serving, *local_search(problem, serving, np.random.default_rng(0)))
    assert rate >= 0.99 * case["expected"]["rate"]


def test_a_fleet_too_large_to_enumerate_is_not_called_optimal():
    assert not UavSolver().solve(papers_problem(12, 3, seed=1, users=40)).optimal


def test_the_qubo_holds_the_signal_and_interference_of_a_plan():
    problem = small(3, 2, seed=4, users=12)
    serving, channel, level = closest(problem), np.array([1, 0, 1]), np.array([0, 2, 1])
    signal, interference = allocation_terms(problem, serving)
    variables = 6 * np.arange(3) + 3 * channel + level
    received = problem.snr_per_w * problem.levels_w[level, None]
    assert signal.flat[variables].sum() == pytest.approx(received[serving, range(12)].sum())
    crosstalk = received[0, serving == 2].sum() + received[2, serving == 0].sum()
    assert interference[np.ix_(variables, variables)].sum() / 2 == pytest.approx(crosstalk)


@pytest.mark.parametrize("method", ["qubo", "annealing", "steepest", "kmeans"])
def test_every_method_keeps_the_limit_and_reports_its_true_rate(method):
    problem = replace(papers_problem(4, 2, seed=2, users=20), most_users=5)
    answer = UavSolver(method).solve(problem)
    assert np.bincount(answer.serving).max() == 5
    assert answer.rate == problem.rate(answer.serving, answer.channel, answer.level)
    assert not answer.optimal


class EnumeratingHybrid(dimod.ExactCQMSolver):
    """A stand-in for Leap's solver."""

    def prepare_constrained(self, variables):
        pass

    def sample_cqm(self, cqm, budget_s):
        return super().sample_cqm(cqm).filter(lambda row: row.is_feasible)


def test_solved_exactly_the_qubos_and_the_constrained_models_agree():
    problem = small(2, 1, seed=3, users=4)
    penalised = UavSolver("qubo", dimod.ExactSolver()).solve(problem)
    constrained = UavSolver("constrained", EnumeratingHybrid()).solve(problem)
    assert penalised.serving.tolist() == constrained.serving.tolist() == closest(problem).tolist()
    assert (penalised.rate, penalised.repaired) == (constrained.rate, 0)
    limited = replace(problem, users_m=np.abs(problem.users_m), most_users=2)
    answer = UavSolver("constrained", EnumeratingHybrid()).solve(limited)
    assert (answer.serving.tolist(), answer.repaired) == (closest(limited).tolist(), 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"users": []}, "users"),
        ({"noise_w": 0}, "noise_w"),
        ({"channels": 0}, "channels"),
        ({"most_users": 3}, "most_users"),
        ({"uavs": [[0, float("nan")]]}, "uavs"),
        ({"power_levels_dbm": []}, "power_levels_dbm"),
    ],
)
def test_an_impossible_problem_names_its_fault(change, words):
    with pytest.raises(InputError, match=words):
        msgspec.convert(CASES[0] | change, UavLine).problem()


def test_a_route_is_flown_at_an_even_pace_and_repeats():
    route = Route(np.array([[0.0, 0], [30, 0], [30, 40]]))
    assert [route.place_m(flown) for flown in (10, 50, 95, 130)] == [(10, 0), (30, 20), (15, 20), (10, 0)]
    assert Route(np.array([[5.0, 6]])).place_m(99) == (5, 6)


@pytest.mark.slow
def test_in_the_loop_hovering_uavs_in_three_agents_get_the_rate_that_was_planned(tmp_path):
    keys = {"clock": "lockstep", "duration": "400ms", "scheduler.policy": "first_fit"}
    keys |= {"uav.enabled": True, "uav.uavs": 7, "uav.speed_kmh": 0, "uav.period_ttis": 200}
    planned = finished_run(tmp_path, keys)["controllers"]["uav"]["metrics"]["sum_rate"]
    query = "SELECT sum(json_extract(figures, '$.rate')) FROM measures GROUP BY tti ORDER BY tti"
    unplanned, _, *achieved = (rate for (rate,) in rows(tmp_path, query))
    assert achieved == pytest.approx([planned] * 2, rel=1e-6)
    assert planned > unplanned
