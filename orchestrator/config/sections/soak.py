"""The faults and limits of `ranloop soak`."""

from typing import Literal

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration

FaultKind = Literal[
    "kill_agent",
    "freeze_agent",
    "kill_orchestrator",
    "freeze_orchestrator",
    "delay",
    "loss",
    "partition",
    "hang_solver",
    "crash_solver",
    "influx_down",
    "full_disk",
    "clock_step",
    "kill_enb",
    "kill_ue",
]
# These lose reports, which a lockstep run cannot do without.
LOSSY: tuple[FaultKind, ...] = ("kill_agent", "kill_orchestrator", "partition", "kill_enb")
OF_MODEMS: tuple[FaultKind, ...] = ("kill_enb", "kill_ue")


class Fault(Section):
    kind: FaultKind
    """What goes wrong."""
    at: Duration = Field(ge=0)
    """When, in radio time."""
    lasts: Duration = Field(1.0, ge=0)
    """For how long: by the wall clock, but a lockstep delay or loss in radio time. What was killed restarts then."""
    agent: int | None = Field(None, ge=0)
    """The number of the agent that it befalls, or whose cell; all if absent."""
    delay: Duration = Field(0.005, ge=0, le=60)
    """delay: what is added each way."""
    loss: float = Field(0.01, ge=0, le=1)
    """loss: the share of packets that TCP has to send again."""
    step: Duration = -3600.0
    """clock_step: how far the wall clock jumps, and later back."""
    ue: int | None = Field(None, ge=0)
    """kill_ue: the number of the UE in its cell; all if absent."""


class Limits(Section):
    recovery_periods: int = Field(3, ge=1)
    """After a reconnection, every agent has new masks within this many periods."""
    deadline_misses_percent: float = Field(1.0, ge=0, le=100)
    """Of each controller's plans, outside faults."""
    loop_p99: Duration | None = Field(None, gt=0)
    """Of the masks' loop latency, outside faults."""
    warm_up: Duration = Field(60.0, ge=0)
    """Of each process, after which its memory, descriptors and threads must stay flat."""
    memory_growth_percent: float = Field(5.0, ge=0)
    """Of each process."""
    disk_mb_per_hour: float = Field(2000.0, gt=0)
    """Of the store, per hour of radio time."""
    reattach: Duration = Field(10.0, gt=0)
    """After a killed modem is started again, its UEs are attached within this much radio time."""


class Soak(Section):
    faults: list[Fault] = Field(default_factory=list)
    """A schedule: each has a kind and a time `at`, and may have lasts, agent, delay, loss, step and ue."""
    draw_every: Duration | None = Field(None, ge=1)
    """Also draws a fault from the seed about this often."""
    draw_from: list[FaultKind] | None = Field(None, min_length=1)
    """The kinds that are drawn; if absent, all that this run can have."""
    limits: Limits = Limits()
    """What the verdict asks for."""
