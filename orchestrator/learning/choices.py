"""What a policy sees and does. The environment and the controller share it, so that both treat a policy alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ranloop.agents.protocol.vocabulary import DERIVED, has_ue_axis
from ranloop.base.arrays import AnyArray
from ranloop.base.errors import InputError
from ranloop.base.message_text import closest, listed
from ranloop.orchestrator.controllers.interface import Network, Observation
from ranloop.orchestrator.learning.actions import ACTIONS, Action

_REPORTED = ("request_rbs", "used_rbs")  # every radio gives these with each TTI, unasked
OBSERVATIONS = (*_REPORTED, *DERIVED, "ue_rnti", "ue_cqi", "ue_backlog_bytes")

Seen = AnyArray | dict[str, AnyArray]


@dataclass(frozen=True, slots=True)
class Choices:
    observation: tuple[str, ...]
    action: str | None
    flatten: bool
    ues: int | None  # the length of the policy's UE axis, if not the network's

    @property
    def plans(self) -> tuple[str, ...]:
        return ACTIONS[self.action].plans

    def make_action(self, network: Network) -> Action:
        return ACTIONS[self.action](network, self.ues or network.ues)

    def shapes(self, network: Network) -> dict[str, tuple[int, ...]]:
        by_ue = network.cells, self.ues or network.ues
        return {name: by_ue if has_ue_axis(name) else by_ue[:1] for name in self.observation}

    def seen(self, observation: Observation) -> Seen:
        """What the policy is shown, as float32."""
        arrays = [observed(observation, name) for name in self.observation]
        if self.ues:
            arrays = [array if array.ndim == 1 else _with_width(array, self.ues) for array in arrays]
        if self.flatten:
            return np.concatenate(arrays, axis=None, dtype=np.float32)
        return {name: array.astype(np.float32) for name, array in zip(self.observation, arrays, strict=True)}


def choose(observation: str | Sequence[str] | None, action: str | None, flatten: bool, ues: int | None) -> Choices:
    """From a user's arguments."""
    check_choice("action", action, list(ACTIONS))
    names = ACTIONS[action].observes if observation is None else observation
    names = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
    for name in names or [""]:
        check_choice("observation", name, OBSERVATIONS)
    if ues is not None and not (isinstance(ues, int) and ues >= 1):
        raise InputError(f"ues: is {ues!r}; give a whole number from 1")
    return Choices(names, action, flatten, ues)


def check_choice(argument: str, value: object, known: Sequence[str | None]) -> None:
    if value not in known:
        near = closest(value, filter(None, known)) if isinstance(value, str) else None
        fix = f"did you mean {near}?" if near else f"choose {listed(list(map(str, known)), 'or')}"
        raise InputError(f"{argument}: {value!r} is not known; {fix}")


def observed(observation: Observation, name: str) -> AnyArray:
    array: AnyArray = getattr(observation, name) if name in _REPORTED else observation.arrays[name]
    return array


def asked_of_radios(names: Sequence[str]) -> tuple[str, ...]:
    """A controller's `observes`, for these observations."""
    return tuple(name for name in dict.fromkeys(names) if name not in _REPORTED)


def _with_width(array: AnyArray, ues: int) -> AnyArray:
    return array[:, :ues] if array.shape[1] >= ues else np.pad(array, [(0, 0), (0, ues - array.shape[1])])
