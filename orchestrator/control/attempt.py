"""One call of a controller, timed, with its answer checked."""

import reprlib
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from time import monotonic_ns
from typing import NamedTuple, get_args

from ranloop.agents.protocol.arrays import DataType, WireArray, pack, unpack
from ranloop.agents.protocol.messages import Capabilities
from ranloop.agents.protocol.vocabulary import OPTIONAL_PLANS, has_ue_axis
from ranloop.base.arrays import AnyArray
from ranloop.base.errors import ControllerError
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation, TrimmedDecision, addressed

_DATA_TYPES = frozenset(get_args(DataType))


class Attempt(NamedTuple):
    """The outcome of one call of a controller."""

    shares: list[dict[str, WireArray]]  # the plan, cut up for the agents; empty after an error
    metrics: dict[str, float]
    error: str | None
    started_ns: int
    ended_ns: int
    trimmed: Sequence[str] = ()  # what was done to each mask that its radio could not obey


class Saved(NamedTuple):
    error: str | None


class Attempts:
    """Calls one controller, period after period."""

    def __init__(self, decide: Callable[[Observation], Decision]) -> None:
        self._decide = decide
        self._arrays: object = None
        self._shares: list[dict[str, WireArray]] = []

    def __call__(self, observation: Observation) -> Attempt:
        started_ns = monotonic_ns()
        try:
            decision = self._decide(observation)
            ended_ns = monotonic_ns()
            metrics = _numbers(decision.metrics) if decision.metrics else {}
            # A built-in controller whose plan stands gives the same dict again. A user's is always a new one.
            if (arrays := addressed(decision.arrays, observation)) is not self._arrays:
                self._shares, self._arrays = _cut(arrays, observation), arrays
            trimmed = decision.trimmed if isinstance(decision, TrimmedDecision) else ()
            return Attempt(self._shares, metrics, None, started_ns, ended_ns, trimmed)
        except Exception as error:
            return Attempt([], {}, describe(error), started_ns, monotonic_ns())


def attempt(decide: Callable[[Observation], Decision], observation: Observation) -> Attempt:
    return Attempts(decide)(observation)


def save(controller: Controller, folder: Path) -> Saved:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        controller.save(folder)
    except Exception as error:
        return Saved(describe(error))
    return Saved(None)


def fitted(share: dict[str, WireArray], can: Capabilities) -> dict[str, WireArray]:
    """An agent's part of a plan, without the optional arrays that its radio lacks, and with UE axes of its length."""
    return {
        name: pack(unpack(array)[:, : can.ues]) if has_ue_axis(name) and array.shape[1] > can.ues > 0 else array
        for name, array in share.items()
        if name in can.obeys or name not in OPTIONAL_PLANS
    }


def describe(error: Exception) -> str:
    """In one line, with the place that raised it."""
    if isinstance(error, ControllerError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}:{place.lineno})"


def _numbers(metrics: Mapping[str, float]) -> dict[str, float]:
    numbers = {}
    for name, value in metrics.items():
        try:
            numbers[str(name)] = float(value)
        except (TypeError, ValueError, OverflowError):
            raise ControllerError(f"its metric {name!r} is {reprlib.repr(value)}; make it one number") from None
    return numbers


def _cut(arrays: Mapping[str, AnyArray], observation: Observation) -> list[dict[str, WireArray]]:
    shares: list[dict[str, WireArray]] = []
    first = 0
    for window in observation.windows:
        end, share = first + window.shape[2], {}
        for name, array in arrays.items():
            share[name] = pack(array[first:end])
        shares.append(share)
        first = end
    for name, array in arrays.items():
        if len(array) != first:
            raise ValueError(f"the plan's {name} has {len(array)} rows for {first} cells")
        if shares[0][name].dtype not in _DATA_TYPES:
            raise ValueError(f"the plan's {name} is of type {array.dtype}, which the wire does not carry")
    return shares
