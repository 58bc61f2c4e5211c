"""A scheduler that learns its per-UE weights in the emulator, with NumPy alone, and then runs on any radio.

    python examples/learned_weights.py                   # trains, writes learned_weights.json, and judges the result
    ranloop run examples/learned_weights.yaml            # that policy on an emulated cell
    ranloop run examples/learned_weights_oai.yaml        # and on a real eNB with two UEs

The reward is minus the longest queue of any UE, in kilobytes, so the policy learns to leave no UE behind.
One small function gives every UE its weight, so the policy fits a cell with any number of UEs.
"""

import argparse
import json
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ranloop

CONFIG = Path(__file__).with_suffix(".yaml")
CHOICES: dict[str, Any] = {"observation": ["ue_cqi", "ue_backlog_bytes"], "flatten": False, "step_ttis": 10}
Seen = dict[str, NDArray[np.float32]]


def reward(observation: ranloop.Observation) -> float:
    return float(-observation.arrays["ue_backlog_bytes"].max() / 1000)


def weights(parameters: ArrayLike, seen: Seen) -> NDArray[np.float64]:
    """[cell, ue], at most 1."""
    cqi, backlog = seen["ue_cqi"] / 15, np.log1p(seen["ue_backlog_bytes"] / 1000) / 5
    scores = 10 * np.stack([cqi, backlog, cqi * backlog], axis=-1) @ np.asarray(parameters, float)
    return np.asarray(np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30)))


class LearnedWeights(ranloop.PolicyController):
    """The trained policy, for a config's `controllers`."""

    def __init__(self, model: str = "learned_weights.json") -> None:
        super().__init__(partial(weights, json.loads(Path(model).read_text())), action="weights", **CHOICES)


class Reward(ranloop.Controller):
    """Records the reward in a run, whoever sets the weights."""

    observes, plans, period_ttis, inline = ("ue_backlog_bytes",), (), 10, True

    def decide(self, observation: ranloop.Observation) -> ranloop.Decision:
        return ranloop.Decision({}, {"reward": reward(observation)})


def make_env(action: str | None, **scheduler: str) -> Any:
    settings = {"controllers": [], "scheduler": scheduler}
    return ranloop.make_env(CONFIG, settings, action=action, reward=reward, **CHOICES)


def mean_rewards(env: Any, policy: Callable[[Seen], Any], seeds: Iterable[int]) -> NDArray[np.float64]:
    """Of one episode for each seed."""
    means = []
    for seed in seeds:
        seen, _ = env.reset(seed=seed)
        rewards, over = [], False
        while not over:
            seen, earned, _, over, _ = env.step(policy(seen))
            rewards.append(earned)
        means.append(np.mean(rewards))
    return np.array(means)


def train(generations: int = 6, candidates: int = 9, episodes: int = 2) -> list[float]:
    """The cross-entropy method: each generation is drawn around the best third of the one before."""
    env, rng = make_env("weights"), np.random.default_rng(0)
    mean, spread = np.zeros(3), np.ones(3)
    for generation in range(generations):
        drawn = mean + spread * rng.standard_normal((candidates, 3))
        # All candidates meet the same UEs and traffic, and a busy seed counts no more than a quiet one.
        seeds = range(generation * episodes, (generation + 1) * episodes)
        rewards = np.array([mean_rewards(env, partial(weights, each), seeds) for each in drawn])
        best = drawn[np.argsort((rewards / rewards.mean(axis=0)).mean(axis=1))[: candidates // 3]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.2
        print(f"generation {generation + 1} of {generations}: parameters {mean.round(2)}")
    return [float(each) for each in mean]


def judge(parameters: list[float], seeds: range) -> dict[str, NDArray[np.float64]]:
    """The reward on each seed, of the policy and of each baseline."""
    rewards = {"learned": mean_rewards(make_env("weights"), partial(weights, parameters), seeds)}
    rewards["the eNB's own proportional fair"] = mean_rewards(make_env(None), lambda _: 0, seeds)
    for name in ("proportional_fair", "max_weight", "max_cqi"):
        rewards[f"{name} weights"] = mean_rewards(make_env(None, weights=name), lambda _: 0, seeds)
    return rewards


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a policy for per-UE weights, and judge it on fresh seeds.")
    parser.add_argument("--out", type=Path, default=Path("learned_weights.json"))
    parser.add_argument("--generations", type=int, default=6)
    parser.add_argument("--seeds", type=int, default=20, help="how many fresh seeds judge it")
    arguments = parser.parse_args()
    parameters = train(arguments.generations)
    arguments.out.write_text(json.dumps(parameters))
    rewards = judge(parameters, range(10**6, 10**6 + arguments.seeds))
    print(f"\n{'':32} reward   the policy's gain, ± two standard errors")
    for name, each in rewards.items():
        gains = rewards["learned"] - each
        interval = 2 * gains.std(ddof=1) / np.sqrt(len(gains))
        print(f"{name:32}{each.mean():7.1f}" + f"   {gains.mean():+.1f} ± {interval:.1f}" * (name != "learned"))


if __name__ == "__main__":
    main()
