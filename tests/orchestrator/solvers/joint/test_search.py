import json
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.solvers.joint.json_io import JointLine
from ranloop.orchestrator.solvers.joint.precoding import greedy, zero_forcing
from ranloop.orchestrator.solvers.joint.problem import JointProblem
from ranloop.orchestrator.solvers.joint.reference import brute_force
from ranloop.orchestrator.solvers.joint.search import exact, naive
from tests.needs import ROOT

CASES = [json.loads(line) for line in (ROOT / "tests/cases/joint.jsonl").read_text().splitlines()]
METHODS = [exact, naive, brute_force]


def problem_of(channel, served, weights=None, **more):
    channel = np.array(channel, complex)
    return JointProblem(channel, served, 1.0, 1.0, np.ones(len(channel)) if weights is None else weights, **more)


@st.composite
def problems(draw, most_users, span_db):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    users, stations = draw(st.integers(1, most_users)), draw(st.integers(1, 4))
    level_db = rng.uniform(-span_db / 2, span_db) + rng.uniform(-15, 15, (users, stations))
    channel = 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random((users, stations)))
    weights = 10 ** rng.uniform(-1, 1, users) if draw(st.booleans()) else None
    return problem_of(channel, draw(st.integers(1, stations)), weights, at_most=draw(st.booleans()))


def station_powers(problem, answer):
    return np.abs(np.linalg.pinv(problem.gains[answer.users])) ** 2 @ answer.snr


@pytest.mark.parametrize("case", CASES, ids=lambda case: str(len(case["channel_re"])))
def test_exact_and_naive_match_the_known_answers(case):
    problem = JointLine(
        *(case[key] for key in ("channel_re", "channel_im", "served", "noise_w", "max_power_w"))
    ).problem()
    answer = exact(problem)
    assert answer.users.tolist() == case["expected"]["users"]
    assert answer.rate == pytest.approx(case["expected"]["rate"], abs=1e-6)
    assert naive(problem).rate == pytest.approx(case["expected"]["naive_rate"], abs=1e-6)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(problems(5, 40))
def test_exact_equals_cvxpy_on_every_subset(problem):
    assert exact(problem).objective == pytest.approx(brute_force(problem).objective, rel=1e-5, abs=1e-6)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(problems(8, 150))
def test_pruning_loses_no_subset_and_the_busiest_station_is_at_its_cap(problem):
    size = min(problem.served, len(problem.channel))
    for method in (exact, naive):
        answer = method(problem)
        each = [method(problem.among(np.array(users))) for users in combinations(range(len(problem.channel)), size)]
        assert answer.objective == pytest.approx(max(one.objective for one in each), rel=1e-8)
        assert station_powers(problem, answer).max() == pytest.approx(1, rel=1e-6)
        assert answer.objective == pytest.approx(problem.weights[answer.users] @ np.log1p(answer.snr) / np.log(2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("channel", "users", "rate"),
    [
        ([[0, 0, 0]] * 4, [], 0),
        ([[3, 0, 0]], [0], np.log2(10)),
        ([[0, 0, 0], [0, 3, 0], [0, 0, 3j]], [1, 2], 2 * np.log2(10)),
        ([[1, 1j, 1], [2, 2j, 2], [0.3, 0.3j, 0.3]], [1], np.log2(37)),
        ([[3, 0, 0], [3, 0, 0], [0, 3, 0], [0, 0, 0]], None, 2 * np.log2(10)),
    ],
    ids=["zero", "one user", "a deaf user", "rank one", "twins"],
)
def test_degenerate_channels_serve_as_many_as_can_be_told_apart(method, channel, users, rate):
    answer = method(problem_of(channel, 3))
    assert answer.rate == pytest.approx(rate, abs=1e-6)
    assert users is None or answer.users.tolist() == users


def test_at_most_leaves_out_a_user_who_costs_more_than_it_brings():
    channel = [[10, 10], [9, 9.01]]
    assert exact(problem_of(channel, 2)).rate < 0.01
    assert exact(problem_of(channel, 2, at_most=True)).rate == pytest.approx(np.log2(401))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"channel": np.array([[1, np.nan]], complex)}, "user 0 from station 1"),
        ({"channel": np.array([[1e200, 1]], complex)}, "300 dB"),
        ({"served": 3}, "served is 3"),
        ({"noise_w": -109.0}, "not dBm"),
        ({"max_power_w": np.nan}, "max_power_w"),
        ({"weights": np.array([np.nan])}, "weights"),
        ({"weights": np.ones(2)}, "2 weights for 1 users"),
    ],
)
def test_bad_problems_are_named(change, words):
    good = {"channel": np.ones((1, 2), complex), "served": 1, "noise_w": 1.0, "max_power_w": 1.0, "weights": np.ones(1)}
    with pytest.raises(InputError, match=words):
        JointProblem(**good | change)


@pytest.mark.parametrize("method", METHODS)
def test_a_search_that_outlasts_its_limit_gives_no_answer(method):
    rng = np.random.default_rng(0)
    with pytest.raises(RunError, match="--time-limit"):
        method(problem_of(np.exp(2j * np.pi * rng.random((60, 8))), 8), 0.001)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(problems(12, 60))
def test_the_greedy_fallback_is_feasible_and_never_beats_exact(problem):
    gains = np.stack([problem.gains, 0 * problem.gains])
    users, snr = greedy(gains, np.stack([problem.weights] * 2), problem.served)
    assert (users[1] == -1).all()
    used = users[0] >= 0
    beams = zero_forcing(gains, users)[0, used] * np.sqrt(snr[0, used, None])
    received = np.abs(problem.gains[users[0, used]] @ beams.T) ** 2
    assert received == pytest.approx(np.diag(snr[0, used]), rel=1e-6, abs=1e-9)
    assert (np.abs(beams) ** 2).sum(axis=0).max() == pytest.approx(1)
    optimum = exact(problem_of(problem.gains, problem.served, problem.weights, at_most=True)).objective
    assert 0 < problem.weights[users[0, used]] @ np.log2(1 + snr[0, used]) <= optimum * (1 + 1e-8)
