"""The Gymnasium environment, and a policy from it as a controller."""

import importlib
import json
import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import ranloop
from tests.needs import ROOT

ONE_CELL = {"emulated.sites": 1, "emulated.sectors": 1, "emulated.ues_per_cell": 3, "duration": "200ms"}
ONE_CELL |= {"scheduler.policy": "first_fit"}


def played(env, policy, seed=None):
    """The rewards of an episode, and its last info."""
    seen, _ = env.reset(seed=seed)
    rewards, over = [], False
    while not over:
        seen, reward, _, over, info = env.step(policy(seen))
        rewards.append(reward)
    return rewards, info


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"action": "masks"}, {"action": "weights", "flatten": False, "reward": "fairness"}, {"action": None}],
    ids=str,
)
def test_gymnasiums_checker_passes(options):
    check_env(ranloop.make_env(settings=ONE_CELL, step_ttis=10, **options))


def by_backlog(seen):
    return np.sqrt(seen["ue_backlog_bytes"]) * seen["ue_cqi"]


def by_use(seen):
    return 0.1 + seen[3:6] / 45 + seen[6:] / 500


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "options", "place"),
    [
        (by_backlog, {"action": "weights", "flatten": False}, lambda own: {"controllers": [own]}),
        (by_use, {}, lambda own: {"scheduler.policy": own, "scheduler.period_ttis": 7}),
    ],
    ids=["weights", "mask sizes"],
)
def test_an_episode_has_the_results_of_a_lockstep_run_with_the_policy_as_its_controller(
    policy, options, place, tmp_path
):
    settings = {"emulated.sites": 1, "emulated.ues_per_cell": 4, "emulated.load_mbps": 9, "duration": "500ms"}
    settings |= {"warmup": "100ms", "scenario": [{"at": "250ms", "set": {"emulated.load_mbps": 14}}]}
    env = ranloop.make_env(settings=settings, step_ttis=7, plan_delay_ttis=9, reward="throughput", **options)
    rewards, info = played(env, policy, seed=5)
    settings |= {"seed": 5, "clock": "lockstep", "control.plan_delay_ttis": 9, "emulated.agents": 3}
    run = ranloop.run(settings=settings | place(env.controller(policy)) | {"record.interval_ttis": 7}, out=tmp_path)
    samples = run.table("samples")
    bits = np.bincount((samples["tti"] - 1) // 7, samples["carried_mbps"] * samples["ttis"])
    assert rewards == pytest.approx((bits / 3 / np.r_[[7] * 71, 3])[1:], abs=0.003)  # totals are in whole bytes
    for name in ("offered_mbps", "carried_mbps", "queue_delay_ms"):
        assert info["results"][name] == pytest.approx(run.summary[name], abs=1e-6)


def test_a_seed_repeats_and_episodes_without_one_differ():
    def episodes(seed):
        env = ranloop.make_env(settings=ONE_CELL | {"seed": 4}, step_ttis=50)
        return [played(env, lambda _: [0.5], seed if first else None)[0] for first in (True, False)]

    assert episodes(None) == episodes(4) != episodes(5)
    assert episodes(4)[0] != episodes(4)[1]


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_vector_steps_each_seed_as_a_lone_environment_does(processes):
    options = {"settings": ONE_CELL, "step_ttis": 50, "action": "weights"}
    vector = ranloop.make_vector_env(2, processes=processes, **options)
    vector.reset()
    rewards = [vector.step(np.ones((2, 3)))[1] for _ in range(4)]
    vector.close()
    alone = [played(ranloop.make_env(**options), lambda _: np.ones(3), seed)[0] for seed in (1, 2)]
    assert np.transpose(rewards[:3]).tolist() == alone


def test_rewards_are_what_their_names_say():
    def first(reward):
        env = ranloop.make_env(
            settings=ONE_CELL, reward=reward, observation=["carried_mbps", "power_w", "ue_carried_bytes"]
        )
        env.reset()
        return env.step([0.4])[:2]

    (mbps, watts, *ue_bytes), throughput = first("throughput")
    assert throughput == pytest.approx(mbps) == pytest.approx(8 * sum(ue_bytes) / 0.1 / 1e6, abs=0.001)
    assert first("efficiency")[1] == pytest.approx(1000 * mbps / watts)
    assert first({"carried_mbps": 2, "power_w": -0.1})[1] == pytest.approx(2 * mbps - watts / 10)
    assert first(lambda observation: observation.arrays["power_w"][0])[1] == pytest.approx(watts)


def test_a_policy_for_fewer_ues_sees_that_many_and_the_others_get_its_mean_weight():
    own = ranloop.PolicyController(lambda seen: seen, observation="ue_cqi", action="weights", ues=2)
    own.network = ranloop.make_env(settings=ONE_CELL).network
    own.prepare()
    observation = ranloop.Observation(0, 1, 50, [], {"ue_cqi": np.array([[4, 8, 15]])}, 1.0)
    assert own.decide(observation).arrays["ue_weights"].tolist() == [[4, 8, 6]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"action": "weight"}, "did you mean weights"),
        ({"observation": ["cqi"]}, "'cqi' is not known"),
        ({"reward": {"power": -1}}, "did you mean power_w"),
        ({"step_ttis": 0}, "step_ttis: is 0"),
        ({"step_ttis": 200}, "leave no step"),
        ({"plan_delay_ttis": -1}, "plan_delay_ttis"),
    ],
)
def test_a_bad_choice_is_refused_with_the_cause(options, words):
    with pytest.raises(ranloop.InputError, match=words):
        ranloop.make_env(settings=ONE_CELL, **options)


def test_a_bad_action_or_a_step_outside_an_episode_is_refused():
    env = ranloop.make_env(settings=ONE_CELL)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([1])
    env.reset()
    for action, words in (([1, 1], r"shape \(2,\)"), ([np.nan], "not finite")):
        with pytest.raises(ValueError, match=words):
            env.step(action)
    with pytest.raises(gymnasium.error.ResetNeeded):
        pickle.loads(pickle.dumps(env)).step([1])


@pytest.mark.slow
def test_the_example_learns_to_beat_proportional_fair_on_fresh_seeds_and_runs_as_a_controller(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "examples")])
    example = importlib.import_module("learned_weights")
    parameters = example.train(generations=2, candidates=9, episodes=1)
    rewards = example.judge(parameters, range(500, 504))
    for baseline in ("the eNB's own proportional fair", "proportional_fair weights"):
        assert rewards["learned"].mean() > rewards[baseline].mean()
    monkeypatch.chdir(tmp_path)
    Path("learned_weights.json").write_text(json.dumps(parameters))
    summary = ranloop.run(example.CONFIG, {"duration": "100ms"}).summary
    assert summary["controllers"]["LearnedWeights"]["plans"]["applied"] == 9
