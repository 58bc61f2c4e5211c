"""What a step of the environment earns."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ranloop.base.errors import InputError
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.learning.actions import total
from ranloop.orchestrator.learning.choices import OBSERVATIONS, check_choice, observed

RewardChoice = str | Mapping[str, float] | Callable[[Observation], float]


class Reward(NamedTuple):
    of: Callable[[Observation], float]
    observes: tuple[str, ...]


def choose_reward(choice: RewardChoice, slot_s: float) -> Reward:
    if callable(choice):
        return Reward(choice, OBSERVATIONS)
    if isinstance(choice, Mapping):
        return _weighted(choice)
    named = {
        "throughput": _weighted({"carried_mbps": 1}),
        "delay": _weighted({"queue_delay_ms": -1}),
        "efficiency": Reward(_efficiency, ("carried_mbps", "power_w")),
        "fairness": Reward(partial(_fairness, slot_s), ("ue_carried_bytes",)),
    }
    check_choice("reward", choice, list(named))
    return named[choice]


def _weighted(weights: Mapping[str, float]) -> Reward:
    for name, weight in weights.items():
        check_choice("reward", name, OBSERVATIONS)
        if not isinstance(weight, int | float):
            raise InputError(f"reward: the weight of {name} is {weight!r}; give a number")
    return Reward(partial(_weighted_means, dict(weights)), tuple(weights))


def _weighted_means(weights: Mapping[str, float], observation: Observation) -> float:
    reward = 0.0
    for name, weight in weights.items():
        array = observed(observation, name)
        reward += weight * total(array) / array.size
    return reward


def _efficiency(observation: Observation) -> float:
    """Kilobits for each joule."""
    return 1000 * total(observation.arrays["carried_mbps"]) / total(observation.arrays["power_w"])


def _fairness(slot_s: float, observation: Observation) -> float:
    """The mean over UEs of log(1 + Mbit/s)."""
    step_s = len(observation.windows[0]) * slot_s
    return float(np.log1p(observation.arrays["ue_carried_bytes"] * (8e-6 / step_s)).mean())
