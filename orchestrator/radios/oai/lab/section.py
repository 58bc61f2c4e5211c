"""The config's `oai_lab` section."""

from typing import Annotated, Literal

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration, RateMbps
from ranloop.orchestrator.inputs.trace_options import Trace
from ranloop.orchestrator.radios.emulated.hot_spots import HotSpot, Point
from ranloop.orchestrator.radios.emulated.links import LinkGain
from ranloop.orchestrator.radios.oai.section import Argument, HostPath

Load = Annotated[RateMbps, Field(ge=0, le=1000)]
Snr = Annotated[float, Field(ge=-300, le=100)]
Delay = Annotated[float, Field(ge=0, le=500)]


class LabTrace(Trace):
    key = "oai_lab.trace"


class OaiLab(Section):
    build_dir: HostPath | None = None
    """Your build of OAI, for the UEs and for cells that name none. The environment's OAI_BUILD_DIR if absent."""
    ues_per_cell: int = Field(1, ge=1, le=16)
    """UEs that attach to each cell, one after the other. A gNB without a core network serves one."""
    ue_arguments: list[Argument] = Field(default_factory=list)
    """Further arguments for each UE's program."""
    attach_timeout: Duration = Field(120.0, gt=0)
    """How long a UE may take to attach, by the wall clock."""
    load_mbps: Load | list[Load] = 4.0
    """Offered downlink load per cell, or a list with each cell's."""
    hot_spots: list[HotSpot] = Field(default_factory=list)
    """Places near which cells are offered more than the load or the trace says."""
    trace: LabTrace | None = None
    """A log whose rate drives each cell's offered load instead: its path, or these keys. See files.md."""
    uplink_load_mbps: Load | list[Load] = 0.0
    """Offered uplink load per cell, or a list with each cell's."""
    traffic: Literal["constant", "poisson", "on_off"] = "poisson"
    """How each UE's packets arrive."""
    packet_bytes: int = Field(1500, ge=40, le=1500)
    """The size of a packet, with its IP and UDP headers."""
    on_time: Duration = Field(0.2, ge=0.001)
    """The mean length of an on_off burst."""
    off_time: Duration = Field(0.8, ge=0.001)
    """The mean pause between on_off bursts."""
    buffer_kb: int = Field(1000, ge=2, le=8000)
    """The most kilobytes that are on their way to one UE. A packet beyond that is dropped and counted."""
    snr_db: list[list[Snr]] | None = None
    """How strongly each UE, or each cell's UEs (rows), hear each cell (columns). From the geometry if absent."""
    ue_places_m: list[Point] | None = None
    """Each UE's [x, y], cell by cell, for the geometry. If absent, the seed draws them inside their cells."""
    shadowing_db: float = Field(0.0, ge=0, le=20)
    """The standard deviation of log-normal shadowing, for the geometry."""
    link_gains: list[LinkGain] = Field(default_factory=list)
    """Gains added to some links, on top of the geometry or snr_db."""
    uplink_snr_db: Snr | list[list[Snr]] = 30.0
    """How strongly each cell hears its own UEs, with the downlink's ratios to other cells; or a matrix like snr_db."""
    delay_us: list[list[Delay]] | None = None
    """Each link's delay, in a matrix like snr_db. If absent, that of the geometry, or none with snr_db."""
    fading: Literal["flat", "epa", "eva", "etu"] | None = None
    """Rayleigh fading on every link, flat or with a delay profile of TS 36.101. None if absent."""
    speed_kmh: float = Field(3.0, ge=0, le=350)
    """Sets how fast the fading changes."""
    stall_timeout: Duration = Field(20.0, ge=0.1)
    """How long the channel emulator waits for a modem before the others go on without it, by the wall clock."""
