"""Ocean's real hybrid samplers, against the solver API on loopback."""

import dimod
import pytest

from ranloop.base.errors import InputError
from ranloop.hw.annealers.calls import anneal, prepare, sample_constrained
from ranloop.hw.annealers.errors import BudgetSpentError, LateAnswerError, SamplerError
from ranloop.hw.annealers.settings import HybridSettings
from tests.qubos import dense_qubo


def knapsack(capacity):
    items = [dimod.Binary(("item", index)) for index in (2, 0, 1)]
    cqm = dimod.CQM()
    cqm.set_objective(-6 * items[0] - 10 * items[1] - 12 * items[2])
    cqm.add_constraint(items[0] + 2 * items[1] + 3 * items[2] <= capacity)
    return cqm


def test_a_constrained_model_gives_its_feasible_samples_best_first(api, sampler):
    prepare(hybrid := sampler("hybrid", hybrid=HybridSettings(time_limit_s=7)), 3, constrained=True)
    result = sample_constrained(hybrid, knapsack(4))
    assert list(result.samples[0]) == [1, 0, 1]
    assert list(result.energies) == [-18, -16, -12, -10, -6, 0]
    assert api.problems[0].request["params"] == {"time_limit": 7}
    assert (result.metrics["charge_time_us"], result.metrics["hybrid_spent_s"]) == (7e6, 7)
    with pytest.raises(SamplerError, match="none of its 8 samples meets the constraints"):
        sample_constrained(hybrid, knapsack(-1))


@pytest.mark.slow
def test_both_solvers_draw_on_one_budget(api, sampler):
    hybrid = sampler("hybrid", hybrid=HybridSettings(time_limit_s=4, budget_s=10))
    anneal(hybrid, dense_qubo(4))
    sample_constrained(hybrid, knapsack(4))
    with pytest.raises(BudgetSpentError):
        anneal(hybrid, dense_qubo(4))
    assert len(api.problems) == 2


def test_a_problem_that_cannot_be_back_in_time_is_not_paid_for(api, sampler):
    prepare(hybrid := sampler("hybrid"), 4)
    with pytest.raises(LateAnswerError, match="not submitted"):
        anneal(hybrid, dense_qubo(4), budget_s=0.1)
    api.stall_s = 3600
    with pytest.raises(LateAnswerError, match="upload"):
        anneal(hybrid, dense_qubo(4), budget_s=1.1)
    assert api.problems == []
    api.stall_s = 0
    assert anneal(hybrid, dense_qubo(4)).metrics["hybrid_spent_s"] == pytest.approx(api.problems[0].cost_s)


@pytest.mark.parametrize(
    ("settings", "variables", "message"),
    [
        (HybridSettings(), 70_000, "takes 65536 variables at most"),
        (HybridSettings(budget_s=0.5), 4, "samplers.hybrid.budget"),
        (HybridSettings(time_limit_s=100, budget_s=1000), 4, "samplers.leap.timeout"),
        (HybridSettings(solver="Loopback_cqm"), 4, "does not support the 'bqm'"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(sampler, settings, variables, message):
    with pytest.raises(InputError, match=message):
        prepare(sampler("hybrid", hybrid=settings), variables)
