"""What the control loop tells the recorder. Times are on the orchestrator's monotonic clock.

They are raw, since whatever can be worked out later is kept off the hot path.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec import Struct

from ranloop.agents.protocol.arrays import WireArray
from ranloop.agents.protocol.messages import Loop
from ranloop.hw.radio.layout import Station
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.radios.group import AgentSpec


@dataclass(frozen=True, slots=True)
class RecorderConfig:
    """What the recorder has to know before the first record."""

    folder: Path
    ttis: int
    slot_ns: int
    realtime: bool
    loops: tuple[Loop, ...]
    specs: list[AgentSpec]
    stations: tuple[Station, ...]
    unix_offset_ns: int  # Unix time less monotonic time
    influx: Influx | None
    show_progress: bool
    warmup_ttis: int = 0


class _Record(Struct, array_like=True, tag=True, gc=False):
    pass


class Started(_Record):
    epoch_ns: int


class Facts(_Record):
    facts: dict[str, Any]


class Event(_Record):
    at_ns: int
    kind: str
    subject: str
    detail: str


class Counted(_Record):
    at_ns: int
    totals: dict[str, dict[str, int]]  # by agent, then by name


class Decided(_Record):
    loop: int
    period: int
    at_ns: int
    fallback: str | None
    solve_ns: int | None
    metrics: dict[str, float]
    masks: list[WireArray] | None  # per agent; None if they are those of the decision before


class Dispatched(_Record):
    loop: int
    period: int
    agent: int
    arrived_ns: int  # its closing report
    started_ns: int | None  # the decision; None if the agent came too late to get it
    ended_ns: int | None
    sent_ns: int


class Relayed(_Record):
    """An agent's Sample or Acks, as it came."""

    agent: int
    at_ns: int
    frame: bytes


Record = Started | Facts | Event | Counted | Decided | Dispatched | Relayed
