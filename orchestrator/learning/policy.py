"""A trained policy as a controller. It needs no Gymnasium."""

from collections.abc import Callable, Sequence
from typing import Any

from ranloop.base.errors import InputError
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation
from ranloop.orchestrator.learning.choices import asked_of_radios, choose


class PolicyController(Controller):
    """Shows a policy what `make_env` would with the same choices, and turns its actions into plans.

    `policy` is a function from an observation to an action, or has Stable-Baselines3's `predict`. A policy that was
    trained on `cells` cells is refused on any other number. One that was trained on `ues` UEs a cell sees that many,
    and any further UEs get its mean weight.
    """

    def __init__(
        self, policy: Any, *, observation: str | Sequence[str] | None = None, action: str | None = "mask_sizes",
        step_ttis: int | None = None, flatten: bool = True, cells: int | None = None, ues: int | None = None,
    ) -> None:  # fmt: skip
        if not (callable(policy) or hasattr(policy, "predict")):
            raise InputError(f"policy: a {type(policy).__name__} is no function, and has no method `predict`")
        # A model of Stable-Baselines3 also holds its environment and its buffers, and only its network is needed.
        inner: Any = getattr(policy, "policy", None)
        self.policy, self._cells = inner if hasattr(inner, "predict") else policy, cells
        self._choices = choose(observation, action, flatten, ues)
        self.observes, self.plans = asked_of_radios(self._choices.observation), self._choices.plans
        self.period_ttis = self.period_ttis if step_ttis is None else step_ttis

    def prepare(self) -> None:
        if self._cells not in (None, self.network.cells):
            raise InputError(
                f"the policy was trained on {self._cells} cells, and this testbed has {self.network.cells}"
            )
        self._action = self._choices.make_action(self.network)
        predict: Callable[..., Any] | None = getattr(self.policy, "predict", None)
        self._act = (lambda seen: predict(seen, deterministic=True)[0]) if predict else self.policy

    def decide(self, observation: Observation) -> Decision:
        return Decision(self._action.plan(self._act(self._choices.seen(observation)), observation))
