"""Every message between an agent and the orchestrator. docs/wire-protocol.md gives the order and the rules.

A message is a MessagePack array: its tag, then its fields in the order written here. A field may be added at
the end, with a default, and older peers ignore it. Any other change needs a new VERSION.
"""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from ranloop.agents.protocol.arrays import WireArray
from ranloop.hw.meters.scpi import Instrument

VERSION = 1
DEFAULT_SLOT_NS = 1_000_000
# Config keys that the agent itself carries out. One of the first release would ignore them, and lists none.
AGENT_FEATURES = ("control.plan_delay_ttis", "scenario")

# Bounded, so that whatever decodes also fits the store's integers.
Count = Annotated[int, Meta(ge=0, le=2**53)]
Name = Annotated[str, Meta(max_length=200)]
Outcome = Literal["applied", "held", "late", "superseded", "refused"]


class Part(Struct, array_like=True, gc=False):
    pass


class Loop(Part):
    """One controller, as far as an agent must know it."""

    name: str
    period_ttis: Annotated[int, Meta(ge=1)]
    deadline_ns: Count
    observes: tuple[str, ...]  # what a report that closes a period carries, beside the requests
    delay_ttis: Count = 0  # each plan waits in the agent for this many TTIs


class Capabilities(Part):
    """What a radio can do. The orchestrator goes by these alone."""

    radio: Name  # labels the results: `emulated`, or the kind of real radio
    cells: Count
    observes: tuple[Name, ...]
    obeys: tuple[Name, ...]  # the arrays that a plan may hold
    own_clock: bool  # its TTIs come from the radio, and are not in step with the run's
    group_rbs: Annotated[int, Meta(ge=1, le=2**16)] = 1  # it can allow or forbid RBs only in groups of this size
    slot_ns: Count = DEFAULT_SLOT_NS  # the length of its TTI
    ues: Count = 0  # the length of the UE axis of its arrays
    contiguous: bool = False  # it can use only one run of RBs
    least_rbs: Count = 1  # and no run that is shorter than this
    tdd: Name = ""  # its pattern of slots from TTI 0, such as DDDSU; empty for FDD
    revision: Count = 1  # of its kind's set-up message. An agent of a lower one would ignore keys that the run needs


class MeterSetup(Part):
    place: str  # in the config, for messages
    interval_s: Annotated[float, Meta(gt=0)]
    shares: tuple[float, ...]  # the part of its reading that goes to each of the agent's cells
    powercap: str  # for RAPL
    instrument: Instrument | None  # for SCPI

    @property
    def source(self) -> str:
        return "scpi" if self.instrument else "rapl"


class RadioChange(Part):
    tti: Count  # the first TTI under it
    fields: dict[str, Any]  # those in which the radio's set-up then differs from Setup.radio


class Ack(Part):
    loop: Count
    period: Count
    outcome: Outcome
    loop_ns: Count | None  # None if the agent no longer knows when it sent the closing report
    actuation_ns: Count | None = None
    effect_tti: Count | None = None
    effect_delay_ttis: Count | None = None  # from the TTI of the closing report, so at least 1


class Hello(Part, tag=1):
    version: int  # stays first in every version, so that any peer can tell a mismatch
    name: Name
    instance: Name  # new for each process, to tell a restart from a reconnection
    software: Name
    radios: tuple[Name, ...]  # the kinds of radio that it can drive


class Refusal(Part, tag=2):
    reason: str


class Setup(Part, tag=3):
    run: str  # an agent that already has this run keeps its radio as it is
    lockstep: bool
    ttis: Count
    sample_ttis: Annotated[int, Meta(ge=1)]
    hold_ttis: Count
    silence_ns: Count
    loops: tuple[Loop, ...]
    radio: dict[str, Any]  # a map whose `kind` names the driver that reads the rest
    meters: tuple[MeterSetup, ...] = ()
    busy_poll: bool = False
    cores: tuple[Count, ...] = ()  # of its host, that it may run on; none means any
    warmup_ttis: Count = 0  # a sample ends here, so that none has TTIs from both sides
    changes: tuple[RadioChange, ...] = ()  # in order of time
    takes_batches: bool = False  # the orchestrator knows the message Reports


class Ready(Part, tag=4):
    run: str
    capabilities: Capabilities
    features: tuple[Name, ...] = ()  # those of AGENT_FEATURES that it has


class Start(Part, tag=5):
    tti: Count
    delay_ns: Count  # from receiving this to that TTI
    due_ns: Count = 0  # the same moment on the orchestrator's monotonic clock,
    boot_id: Name = ""  # for an agent that shares it


class Report(Part, tag=6):
    """One TTI of an agent's cells."""

    sequence: Count
    tti: Count
    load: bytes  # little-endian uint16 [2, cell]: the RBs that would clear the backlog, then the RBs used
    observations: dict[str, WireArray] | None = None


class Plan(Part, tag=7):
    """An agent's part of a controller's decision."""

    loop: Count
    period: Count
    closing_tti: Count  # the agent's report that latency is measured from
    arrays: dict[str, WireArray]  # empty: keep what is in force


class Acks(Part, tag=8):
    acks: list[Ack]


class Sample(Part, tag=9):
    """What the cells did in the `ttis` TTIs before `tti`."""

    tti: Count
    ttis: Annotated[int, Meta(ge=1, le=2**31)]
    columns: dict[str, WireArray]  # each [cell]
    ue_sinr_db: WireArray  # [UE served]


class Heartbeat(Part, tag=10):
    tti: Count = 0  # an agent's next TTI
    counters: dict[Name, Count] = {}  # totals since the agent was set up


class Stop(Part, tag=11):
    tti: Count  # the run ends early, before this TTI


class Rejoin(Part, tag=12):
    """The orchestrator does not know the sender, which should say Hello."""


class Goodbye(Part, tag=13):
    reason: Literal["finished", "stopped", "failed"]
    detail: str = ""


class Change(Part, tag=14):
    """The run has been changed while it runs. These take the place of the Setup's."""

    loops: tuple[Loop, ...]  # only what they observe can differ
    changes: tuple[RadioChange, ...]


class Pause(Part, tag=15):
    tti: Count  # in lockstep, the agent does not run this one until the next Pause names a later one


class Reports(Part, tag=16):
    """In lockstep, several TTIs at once."""

    reports: Annotated[list[Report], Meta(max_length=1000)]


FromAgent = Hello | Ready | Report | Reports | Acks | Sample | Heartbeat | Goodbye
FromOrchestrator = Refusal | Setup | Start | Plan | Heartbeat | Stop | Rejoin | Goodbye | Change | Pause
