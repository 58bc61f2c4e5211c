from itertools import product
from typing import get_args

import dimod
import numpy as np
import pytest

from ranloop.hw.annealers.registry import make_sampler
from ranloop.orchestrator.solvers.joint.choices import Formulation, QuboSettings
from ranloop.orchestrator.solvers.joint.formulations import Qubo, correlation_qubo, paper_qubo, variable_count
from ranloop.orchestrator.solvers.joint.problem import JointProblem, loss_percent
from ranloop.orchestrator.solvers.joint.qubo import Feedback, reduce_and_search
from ranloop.orchestrator.solvers.joint.scenes import random_problem
from ranloop.orchestrator.solvers.joint.search import exact, naive

NEAL = make_sampler("neal")


class Scripted:
    """Answers each call with the next list of variables that are 1, and keeps the models."""

    parameters = ()

    def __init__(self, *answers):
        self.answers, self.models = list(answers), []

    def sample(self, bqm):
        self.models.append(bqm)
        ones = self.answers.pop(0)
        return dimod.SampleSet.from_samples_bqm({variable: int(variable in ones) for variable in bqm.variables}, bqm)


def reduce(problem, sampler, formulation="correlation", **more):
    return reduce_and_search(problem, sampler, QuboSettings(formulation), np.random.default_rng(0), **more)


@pytest.mark.parametrize("rows", ["equal", "printed"])
@pytest.mark.parametrize("formulation", get_args(Formulation)[1:])
def test_energies_are_those_of_the_papers_equations(formulation, rows):
    problem, rng = random_problem(5, 0), np.random.default_rng(1)
    shares = rng.random(5)
    qubo = paper_qubo(problem, formulation, rows, shares, 1.0)
    assert len(qubo.matrix) == variable_count(formulation, 5, 3, problem.max_power_w)
    beams = np.abs(np.hstack([np.linalg.pinv(row[None]) for row in problem.channel]).T) ** 2
    powers_w = shares * problem.max_power_w / beams.max(axis=1)

    def energy(state):
        x, slack = state[:15].reshape(5, 3), state[15:].reshape(3, -1)
        load = (beams * powers_w[:, None] * x).sum(axis=0) / problem.max_power_w
        steps = 2 ** np.arange(slack.shape[1])
        excess = load + slack @ steps / steps.sum() - 1 if slack.size else load - 0.8
        sums = x.sum(axis=1)
        return (
            0.25 * (formulation != "ncc") * ((x.sum(axis=0) - 3) ** 2).sum()
            - 4 * (formulation != "nsnr") * powers_w @ sums / powers_w.max()
            + 0.5 * ((sums - 3) ** 2 if rows == "printed" else sums * (3 - sums)).sum()
            + 0.25 * (formulation != "npc") * (excess**2).sum()
        )

    for state in rng.integers(2, size=(20, len(qubo.matrix))):
        assert state @ qubo.matrix @ state == pytest.approx(energy(state) - energy(0 * state))


def test_compacted_with_40_users_fits_128_variables_of_16_bits():
    problem = random_problem(40, 0)
    matrix = paper_qubo(problem, "compacted", "equal", np.full(40, 0.5), 1.0).matrix
    assert len(matrix) == 120
    # The smallest constraint weight still has more than 8 bits beside the largest coefficient.
    assert np.abs(matrix).max() < 0.25 * 2**7


def test_correlation_prefers_an_orthogonal_user_to_a_stronger_twin():
    channel = np.array([[30, 0], [29, 1], [0, 10]], complex)
    matrix = correlation_qubo(JointProblem(channel, 2, 1.0, 1.0, np.ones(3)), 2, 1.0).matrix
    assert min(product((0, 1), repeat=3), key=lambda x: x @ matrix @ x) == (1, 0, 1)


def test_a_majority_of_its_row_selects_a_user():
    samples = np.array([[1, 1, 0, 0, 0, 1, 1, 1, 1, 1]])
    assert Qubo(np.zeros((10, 10)), 3, 3).selected(samples).tolist() == [[True, False, True]]


@pytest.mark.parametrize("users", [10, 25, 40])
def test_the_default_loses_under_2_percent_with_at_most_10_users(users):
    problems = [random_problem(users, seed) for seed in range(100, 115)]
    results = [reduce(problem, NEAL) for problem in problems]
    losses = [loss_percent(r.answer.rate, exact(problem).rate) for r, problem in zip(results, problems, strict=True)]
    assert max(len(result.kept) for result in results) <= 10
    assert min(losses) >= 0
    assert np.mean(losses) < 2


def test_too_few_users_rescale_the_penalties_and_the_next_slot_starts_from_there():
    problem, feedback = random_problem(6, 0), Feedback()
    sampler = Scripted(range(3), range(6, 18), range(6, 18))
    result = reduce(problem, sampler, "npc", feedback=feedback)
    assert (result.retries, result.fell_back, result.kept.tolist()) == (1, False, [2, 3, 4, 5])
    assert result.answer.rate == pytest.approx(exact(problem.among(np.arange(2, 6))).rate)
    reduce(problem, sampler, "npc", feedback=feedback)
    rewards = [-min(model.linear.values()) for model in sampler.models]
    assert rewards[1] - rewards[0] == pytest.approx(4)
    assert rewards[2] == pytest.approx(rewards[1])


def test_over_retries_times_add_up_but_shares_sizes_and_the_ledger_do_not():
    class Metered(Scripted):
        def sample(self, bqm):
            sampleset, call = super().sample(bqm), len(self.models)
            sampleset.info["metrics"] = {
                "qpu_access_time_us": 100,
                "qpu_anneal_time_per_sample_us": 20,
                "chain_break_fraction": 0.25 * call,
                "qubits": 16,
                "qpu_spent_s": call,
            }
            return sampleset

    metrics = reduce(random_problem(8, 0), Metered([], [0], [0, 1, 2])).metrics
    del metrics["sample_ms"]
    assert metrics == {
        "qpu_access_time_us": 300,
        "qpu_anneal_time_per_sample_us": 20,
        "chain_break_fraction": 0.5,
        "qubits": 16,
        "qpu_spent_s": 3,
        "reads": 3,
    }


def test_feedback_gives_served_users_their_last_powers_by_name():
    problem, feedback, names = random_problem(6, 0), Feedback(), np.arange(50, 56)
    answer = reduce(problem, NEAL, "compacted", feedback=feedback, names=names).answer
    solo = np.full(6, 2 * answer.snr.max())
    shares = feedback.shares(names[::-1], solo, None)[::-1]
    assert (shares * solo)[answer.users] == pytest.approx(np.maximum(answer.snr, 1e-3 * solo[0]))


def test_naive_stands_in_when_the_retries_run_out():
    problem = random_problem(8, 0)
    result = reduce(problem, Scripted([], [0], [0, 1]))
    assert (result.retries, result.fell_back) == (2, True)
    assert result.answer.rate == naive(problem).rate


@pytest.mark.parametrize("formulation", get_args(Formulation))
def test_deaf_users_and_singular_channels_are_solved(formulation):
    channel = np.array([[0, 0, 0], [1, 1, 1], [2, 2, 2], [0, 0, 0], [3, 3, 3], [0.5, 0.5, 0.5]], complex)
    answer = reduce(JointProblem(channel, 3, 1.0, 1.0, np.ones(6)), NEAL, formulation).answer
    assert (answer.users.tolist(), answer.rate) == ([4], pytest.approx(np.log2(82)))
