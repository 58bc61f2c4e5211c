"""The emulator as a Gymnasium environment."""

import math
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.scenario import steps
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.controllers import ControllerEntry
from ranloop.orchestrator.controllers.catalog import enabled_controllers
from ranloop.orchestrator.controllers.interface import Controller, Decision, Network, Observation
from ranloop.orchestrator.controllers.plan_checks import PlanChecks
from ranloop.orchestrator.controllers.user import Given, describe_network
from ranloop.orchestrator.learning.actions import ACTIONS
from ranloop.orchestrator.learning.choices import Choices, Seen, asked_of_radios
from ranloop.orchestrator.learning.policy import PolicyController
from ranloop.orchestrator.learning.rewards import RewardChoice, choose_reward
from ranloop.orchestrator.simulation import Simulation
from ranloop.orchestrator.testbed import Testbed

_REFERENCE = "make_env:Policy"
_LARGEST = float(np.finfo(np.float32).max)


class _Policy(Controller):
    """Holds the policy's place among the controllers, and is never asked."""

    def decide(self, observation: Observation) -> Decision:
        return Decision({})


class Environment(gymnasium.Env[Seen, Any]):
    """An episode is one lockstep run of the config, and a step is one period of the policy's controller."""

    def __init__(
        self,
        config: Config,
        classes: Mapping[str, Given],
        choices: Choices,
        reward: RewardChoice | None,
        step_ttis: int,
    ) -> None:
        self._choices, self._step_ttis, self._end_tti = choices, step_ttis, config.ttis
        self._warmup_ttis = config.ttis_in(config.warmup)
        if self._end_tti <= step_ttis:
            raise InputError(f"duration: {config.ttis} TTIs leave no step of {step_ttis} after the first; raise it")
        self._reward = choose_reward(ACTIONS[choices.action].reward if reward is None else reward, config.slot_s)
        policy = _Policy()
        policy.period_ttis, policy.plans = step_ttis, choices.plans
        policy.observes = asked_of_radios([*choices.observation, *self._reward.observes])
        self._config, self._name = _with_policy(config, choices)
        self._classes = {**classes, _REFERENCE: policy}
        self._simulation: Simulation | None = None
        self._seeded = False

        testbed = Testbed(self._config)
        enabled_controllers(testbed, self._classes)  # so that a fault is told here, and not by the first reset
        self.network: Network = describe_network(testbed)
        """The cells of the current episode, as a controller is told of them."""
        self.observation_space, self.action_space = _spaces(choices, self.network)

    def controller(self, policy: Any) -> PolicyController:
        """A policy that was trained here, as a controller with this environment's choices."""
        choices, network = self._choices, self.network
        return PolicyController(
            policy, observation=choices.observation, action=choices.action, step_ttis=self._step_ttis,
            flatten=choices.flatten, cells=network.cells, ues=choices.ues or network.ues or None,
        )  # fmt: skip

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Seen, dict[str, Any]]:
        """`seed` is the run's. Without one, the first episode has the config's, and later ones draw theirs from it."""
        if seed is None and not self._seeded:
            seed = self._config.seed
        super().reset(seed=seed)
        self._seeded = True
        seed = int(self.np_random.integers(2**62)) if seed is None else seed
        self.close()
        testbed = Testbed(self._config.model_copy(update={"seed": seed}))
        self.network, self._checks = describe_network(testbed), PlanChecks(testbed)
        self._action = self._choices.make_action(self.network)
        self._simulation = simulation = Simulation(testbed, self._classes, driven=self._name)
        # As in a run, the first period passes without a plan.
        return self._choices.seen(self._advance(simulation)), {"tti": simulation.tti, "seed": seed}

    def step(self, action: Any) -> tuple[Seen, float, bool, bool, dict[str, Any]]:
        simulation = self._simulation
        if simulation is None or simulation.tti >= self._end_tti:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        plan = self._action.plan(action, simulation.observations[self._name])
        trimmed = self._checks.trim(plan)
        simulation.submit(self._name, plan)
        observation = self._advance(simulation)
        info: dict[str, Any] = {"tti": simulation.tti}
        if trimmed:
            info["trimmed_masks"] = len(trimmed)
        if over := simulation.tti >= self._end_tti:
            info["results"] = _results(simulation)
        return self._choices.seen(observation), float(self._reward.of(observation)), False, over, info

    def close(self) -> None:
        if self._simulation:
            self._simulation.close()
            self._simulation = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no episode, since radios cannot be pickled. A policy that keeps its environment still can be."""
        return {name: value for name, value in vars(self).items() if name != "_action"} | {"_simulation": None}

    def _advance(self, simulation: Simulation) -> Observation:
        end_tti = min(simulation.tti + self._step_ttis, self._end_tti)
        if simulation.tti < self._warmup_ttis <= end_tti:
            simulation.advance(self._warmup_ttis - simulation.tti)
            simulation.sample()
        simulation.advance(end_tti - simulation.tti)
        whole = end_tti % self._step_ttis == 0
        return simulation.observations[self._name] if whole else simulation.observation(self._name)


def _with_policy(config: Config, choices: Choices) -> tuple[Config, str]:
    """The config with the policy among its controllers, and its name there."""
    if "masks" not in choices.plans:
        if choices.plans and config.scheduler.weights:
            raise InputError("action: the policy sets the weights, so scheduler.weights cannot; take that key out")
        entry = ControllerEntry(use=_REFERENCE, name="the policy")
        return config.model_copy(update={"controllers": [*config.controllers, entry]}), "the policy"
    if any(step.touches(["scheduler.policy", "scheduler.options"]) for step in steps(config)):
        raise InputError("action: the policy sets the masks, so the scenario cannot change scheduler.policy")
    scheduler = config.scheduler.model_copy(update={"policy": _REFERENCE, "options": {}})
    return config.model_copy(update={"scheduler": scheduler}), "masks"


def _spaces(choices: Choices, network: Network) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    shapes, shape = choices.shapes(network), choices.make_action(network).shape
    seen: spaces.Space[Any] = spaces.Dict([(name, spaces.Box(0, _LARGEST, each)) for name, each in shapes.items()])
    if choices.flatten:
        seen, shape = spaces.Box(0, _LARGEST, (sum(map(math.prod, shapes.values())),)), (math.prod(shape),)
    if choices.action is None:
        return seen, spaces.Discrete(1)
    if choices.action == "masks":
        return seen, spaces.MultiBinary(shape[0] if choices.flatten else shape)
    return seen, spaces.Box(0, 1, shape)


def _results(simulation: Simulation) -> dict[str, float]:
    """After the warm-up, as the summary of a run has them: means over the cells."""
    columns = simulation.sample()
    names = ("offered_mbps", "carried_mbps", "dropped_mbps", "backlog_kbit", "mask_rbs", "used_rbs")
    results = {name: float(columns[name].mean()) if name in columns else math.nan for name in names}
    backlog_kbit = results.pop("backlog_kbit")
    return results | {"queue_delay_ms": backlog_kbit / results["carried_mbps"] if results["carried_mbps"] else math.nan}
