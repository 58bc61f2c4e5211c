"""What a controller other than masks adds to the emulated eNBs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ranloop.agents.emulated.air import Air
from ranloop.agents.emulated.population import Population
from ranloop.agents.emulated.setup import FEATURE_ARRAYS, EmulatedSetup
from ranloop.base.arrays import AnyArray, BoolArray, Float32Array, IntArray
from ranloop.base.errors import RunError


@dataclass(frozen=True, slots=True)
class Cells:
    """An agent's cells, as a feature finds them. Arrays are the downlink's own, and change in place."""

    setup: EmulatedSetup
    population: Population
    air: Air
    backlog_bits: IntArray  # [cell, ue]
    totals: AnyArray  # [cell] of state.TOTALS
    levels: Float32Array  # [cell]: its power on an RB, as a fraction of the nominal
    delivered_bits: IntArray  # [cell, ue], since the start: packet delays and throughput follow from it
    claimed: BoolArray  # [cell, rb]: where a feature sends in this TTI, and the eNB's own scheduler does not


@dataclass(frozen=True, slots=True)
class Downlink(Cells):
    """The cells as their scheduler sees them: after its own UEs, each has places for guests from other cells."""

    ues: AnyArray  # [cell, ue or guest] of state.UE
    offered_bits: IntArray  # [cell, ue]: since the start
    away_bits: IntArray  # [cell, ue]: queued at another cell. They count against the UE's buffer
    delivery_lag_ttis: IntArray  # [cell, ue]: how much later than its own decoding the home cell hears of a delivery


class Feature:
    """`agents/emulated/NAME/feature.py` names a subclass as FEATURE."""

    observes: tuple[str, ...] = ()
    obeys: tuple[str, ...] = ()

    def __init__(self, cells: Cells, settings: dict[str, Any]) -> None:
        """`settings` is its controller's `emulation`."""

    @staticmethod
    def lane_width(setup: EmulatedSetup, settings: dict[str, Any]) -> int:
        """How many numbers each cell puts on the air each TTI, in the lane of the feature's name."""
        return 0

    def warm_up(self) -> None:
        """Loads any kernel that a few TTIs without a plan do not. This object is thrown away afterwards."""

    def claim(self, tti: int) -> None:
        """Runs before the eNB's scheduler, and may set or clear RBs in `cells.claimed`."""

    def step(self, tti: int, emission: Float32Array) -> None:
        """Runs after the eNB's scheduler has written `emission` [cell, rb], and before that is published."""

    def observe(self, name: str) -> AnyArray:
        raise KeyError(name)

    def apply(self, arrays: Mapping[str, AnyArray]) -> None:
        """Takes a plan with some of its `obeys`. One that does not fit raises ValueError, and changes nothing."""

    def release(self, names: Iterable[str]) -> None:
        """Goes back to what it does without those arrays."""

    def sample(self, ttis: int) -> dict[str, AnyArray]:
        """Figures [cell], as means over the `ttis` since the last call, or NaN."""
        return {}


class Steering(Feature):
    """The one feature that runs the eNB's own downlink, and is given the Downlink as its cells.

    The others do not see its guests.
    """

    @staticmethod
    def guest_places(settings: dict[str, Any]) -> int:
        return 0

    def route(self, tti: int) -> None:
        """Runs once the TTI's packets are in their queues, and may move them before any is sent."""


def find_feature(name: str) -> type[Feature]:
    if name not in FEATURE_ARRAYS:
        raise RunError(f"this agent cannot emulate {name}; install the orchestrator's release on its host")
    feature: type[Feature] = import_module(f"ranloop.agents.emulated.{name}.feature").FEATURE
    return feature
