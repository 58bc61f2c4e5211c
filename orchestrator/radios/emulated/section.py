"""The config's `emulated` section."""

from contextlib import suppress
from typing import Annotated, Literal

from pydantic import Field, model_validator

from ranloop.base.errors import InputError
from ranloop.base.section import Section
from ranloop.base.units import Duration, RateMbps
from ranloop.orchestrator.inputs.sites import SiteList
from ranloop.orchestrator.inputs.trace_options import CqiTrace, Trace
from ranloop.orchestrator.radios.emulated.hot_spots import HotSpot
from ranloop.orchestrator.radios.emulated.links import LinkGain


class SmallCells(Section):
    kind: Literal["micro", "pico"] = "micro"
    """Micro cells stand near the far corners of each hexagon, and pico cells at random places in it."""
    per_hexagon: int = Field(2, ge=1, le=50)
    """How many small cells each macro cell has. For micro cells, the limit is 5."""
    range_expansion_db: float = Field(6.0, ge=0, le=30)
    """UEs choose their cell as if small cells were this much stronger."""


class Nr(Section):
    mcs_table: Literal["qam64", "qam256"] = "qam256"
    """The downlink's MCS and CQI tables, by their highest modulation."""
    control_symbols: int = Field(1, ge=1, le=3)
    """The symbols at the start of a slot that carry no data."""
    reference_elements: int = Field(12, ge=6, le=72)
    """The resource elements of an RB that reference signals take from the data."""
    special_symbols: int = Field(6, ge=0, le=13)
    """The downlink symbols in a special (S) slot of radio.tdd, including the control symbols."""


class Emulated(Section):
    sites: int = Field(3, ge=0, le=1000)
    """Sites on a hexagonal grid. Set it to 0 for a testbed that has only real cells."""
    sectors: Literal[1, 3] = 3
    """Macro cells per site. With 1, the cell is omnidirectional."""
    wrap_around: bool = False
    """Surrounds the grid with copies of itself, so no cell is at an edge. Needs 7, 19, 37, 61, 91 or 127 sites."""
    small_cells: SmallCells | None = None
    """Low-power cells inside each macro cell, each with its own UEs and load. They need the 5g preset."""
    site_list: SiteList | None = None
    """Your own cells, in place of the grid: the path of a table, or these keys. See files.md."""
    ues_per_cell: int = Field(30, ge=1, le=1000)
    """UEs that each cell serves."""
    load_mbps: RateMbps = Field(5.0, ge=0, le=10_000)
    """Offered downlink load per cell."""
    hot_spots: list[HotSpot] = Field(default_factory=list)
    """Fixed or moving places that add load to the cells near them."""
    trace: Trace | None = None
    """A log of offered load, to use instead of load_mbps: its path, or these keys. See files.md."""
    cqi_trace: CqiTrace | None = None
    """A log of CQIs, to use instead of the modelled downlink channel: its path, or these keys. See files.md."""
    agents: int = Field(3, ge=1, le=256)
    """The number of agent processes that the cells are spread over. They are named emu-0, emu-1 and so on."""
    launch: Literal["local", "manual"] = "local"
    """Whether ranloop starts the agents, or waits for your own `ranloop agent` commands."""
    traffic: Literal["constant", "poisson", "on_off"] = "poisson"
    """How each UE's packets arrive."""
    packet_bytes: int = Field(1500, ge=20, le=65_535)
    """The size of a packet."""
    on_time: Duration = Field(0.2, ge=0.001)
    """The mean length of an on_off burst."""
    off_time: Duration = Field(0.8, ge=0.001)
    """The mean pause between on_off bursts."""
    buffer_kb: int = Field(1000, ge=1, le=1_000_000)
    """Each UE's queue, in kilobytes. A packet that does not fit is dropped and counted."""
    mac: Literal["round_robin", "proportional_fair", "best_subband"] = "proportional_fair"
    """The cell's own scheduler, which picks UEs within the mask. best_subband gives each UE its best RBs."""
    retransmission_ttis: int = Field(4, ge=4, le=32)
    """TTIs from a failed transmission until its bits can be sent again. In real LTE FDD it is 8."""
    contiguous: bool = False
    """Cells need masks that are one run of adjacent RBs, as OAI's gNB does. Of other masks they use the first run."""
    least_rbs: int = Field(1, ge=1, le=275)
    """The fewest RBs that a contiguous cell can grant, and so its shortest mask. For OAI's gNB it is 5."""
    nr: Nr = Nr()
    """The slot structure and tables that cells use when radio.standard is nr."""
    site_distance_m: float = Field(500.0, ge=100, le=5000)
    """The distance between neighbouring sites."""
    snr_db: list[list[Annotated[float, Field(ge=-200, le=150)]]] | None = Field(None, min_length=1)
    """Per-antenna SNRs to use instead of the geometry: a row for each UE or each cell, and a column for each cell."""
    link_gains: list[LinkGain] = Field(default_factory=list)
    """Gains added to some links, on top of the geometry or snr_db."""
    path_loss: Literal["m2135", "tr38901"] | None = None
    """ITU-R M.2135 (no line of sight) or 3GPP TR 38.901. If absent, m2135 for lte and tr38901 for nr."""
    shadowing_db: float = Field(6.0, ge=0, le=20)
    """The standard deviation of log-normal shadowing, outdoors and without a line of sight to a macro cell."""
    indoor_share: float = Field(0.0, ge=0, le=1)
    """The share of UEs that are indoors. 3GPP's urban macro scenario has 0.8."""
    penetration_db: float = Field(20.0, ge=0, le=60)
    """The wall loss of an indoor UE. It also loses 0.5 dB per metre behind the wall, for up to 25 m."""
    speed_kmh: float = Field(3.0, ge=0, le=350)
    """The speed that sets how fast the fading changes. The UEs do not actually move."""
    fading: bool = True
    """Rayleigh fading, correlated in time and frequency."""
    ue_antennas: int = Field(2, ge=1, le=4)
    """Each UE's receive antennas, combined by maximum ratio. Two raise the mean SINR by 3 dB."""
    link_offset_db: float = Field(0.0, ge=-10, le=10)
    """Added to the SINR that every downlink MCS and CQI needs. -2.6 matches ns-3's LTE link curves on average."""
    interferers: int = Field(20, ge=1, le=3000)
    """How many of a UE's strongest interferers are modelled individually. The rest count by each RB's mean use."""

    @model_validator(mode="after")
    def _no_more_agents_than_sites(self) -> "Emulated":
        if "agents" not in self.model_fields_set:
            with suppress(InputError):  # the rules report a bad site list
                self.__dict__["agents"] = max(1, min(self.agents, len(self.site_starts)))
        return self

    @property
    def cells(self) -> int:
        if self.site_list:
            return len(self.site_list.listing.cells)
        return self.sites * self.sectors * (1 + (self.small_cells.per_hexagon if self.small_cells else 0))

    @property
    def cell_names(self) -> list[str]:
        if self.site_list:
            return [cell.name for cell in self.site_list.listing.cells]
        return [f"cell-{index}" for index in range(self.cells)]

    @property
    def site_starts(self) -> list[int]:
        """The first cell of each site. In a list, a site is the rows in a run that have one position."""
        if not self.site_list:
            return [site * self.cells // self.sites for site in range(self.sites)]
        places = [(cell.x_m, cell.y_m) for cell in self.site_list.listing.cells]
        return [cell for cell, place in enumerate(places) if not cell or place != places[cell - 1]]

    def path_loss_under(self, standard: str) -> Literal["m2135", "tr38901"]:
        return self.path_loss or ("m2135" if standard == "lte" else "tr38901")

    def sets(self, key: str) -> bool:
        """Whether `key` has another value than its default."""
        return bool(getattr(self, key) != getattr(_DEFAULTS, key))

    def takers(self, log: Trace | CqiTrace) -> int:
        """How many cells or UEs take a series of `log`."""
        return self.cells * (self.ues_per_cell if log.per == "ue" else 1)


_DEFAULTS = Emulated()
