"""The interface that every radio implements."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol

from ranloop.agents.protocol.messages import Capabilities
from ranloop.base.arrays import AnyArray


class CellSetup(NamedTuple):
    """What a kind of radio of your own is told about its cell, beside its own keys."""

    name: str
    rbs: int
    seed: int


class Tti(NamedTuple):
    """One TTI, as the radio scheduled it."""

    tti: int
    load: bytes  # little-endian uint16 [2, cell]: the RBs that would clear the backlog, then the RBs used
    started_ns: int  # on this host's monotonic clock
    ticket: int  # of the newest plan in force


class Radio(Protocol):
    """The driver of an agent's cells. The agent calls it from one thread, and no call may block.

    A radio with its own clock is polled, unless it has a method `wakeup()` that returns a descriptor. That must turn
    readable when `step` has a TTI, and not stay so once it has none. It is asked for whenever `step` returns None.
    """

    capabilities: Capabilities

    def step(self, tti: int) -> Tti | None:
        """The next TTI, or None if it cannot be had yet. A radio with its own clock may skip past `tti`."""

    def observe(self, name: str) -> AnyArray:
        """[cell, ...]: one of the observations in its capabilities."""
        raise KeyError(name)

    def apply(self, ticket: int, arrays: Mapping[str, AnyArray]) -> None:
        """Takes a plan; tickets rise. One that does not fit raises ValueError, and changes nothing."""

    def release(self, names: Iterable[str]) -> None:
        """Goes back to what it does without those arrays of a plan: for masks, the whole band."""

    def change(self, setup: dict[str, Any]) -> None:
        """Takes its whole set-up again, just before a TTI, with new values for keys that its kind can change."""
        raise ValueError("this radio cannot be changed during a run")

    def sample(self, ttis: int) -> tuple[dict[str, AnyArray], AnyArray]:
        """Figures [cell] over the `ttis` TTIs since the last call, and the mean SINR in dB of each UE served.

        The figures are named as the columns of the store's `samples`. Only `mask_violations` is required.
        """

    def counters(self) -> dict[str, int]:
        """Running totals of whatever could cast doubt on the results."""
        return {}

    def close(self, run_ended: bool = True) -> None:
        """Without `run_ended` it is only the agent that ends, and a real radio stays on the air for the next."""
