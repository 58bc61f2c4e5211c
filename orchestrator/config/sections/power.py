"""Downlink power planning."""

from typing import Literal

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration


class Power(Section):
    enabled: bool = False
    """Runs this controller."""
    method: Literal["fixed_point", "gp", "equal_share", "full_power"] = "fixed_point"
    """How powers and shares are found. gp is the paper's program. full_power only measures, for comparison."""
    association: Literal["search", "strongest_gain", "received_power", "home"] = "search"
    """Which station serves each UE. home hands over none."""
    period_ttis: int = Field(500, ge=20, le=600_000)
    """TTIs between two plans."""
    deadline: Duration | None = Field(None, gt=0, le=600)
    """A plan that takes longer to reach its agent is dropped. One period if absent."""
    gap_db: float = Field(2.0, ge=-10, le=30)
    """The plan takes a link's rate as efficiency × log2(1 + SINR / gap), with the mean SINR on one antenna."""
    efficiency: float = Field(0.6, ge=0.01, le=1)
    """What control channels, reference signals and block errors leave of that rate."""
    headroom: float = Field(1.3, ge=1, le=100)
    """The plan carries this many times each UE's offered rate. More costs power, and leaves more RBs empty."""
    min_sinr_db: float = Field(-6.0, ge=-30, le=30)
    """No UE is planned below this, however little it asks for, since there is no rate below CQI 1."""
    edge_sinr_db: float = Field(3.0, ge=-30, le=60)
    """A plan may take a UE's SINR down to this. One that has little more at full power loses at most edge_loss_db."""
    edge_loss_db: float = Field(1.0, ge=0.01, le=300)
    """How much of its SINR at full power a UE may lose below edge_sinr_db."""
    max_reduction_db: float = Field(20.0, ge=0, le=90)
    """How far below its nominal power a station may go. It must still reach UEs that it has not heard from."""
    smoothing: Duration = Field(2.0, ge=0.001)
    """The time constant of each UE's estimated rate. A cell's total follows a clear rise at once."""
    drain_time: Duration = Field(1.0, ge=0.001)
    """Besides a UE's rate, the plan carries what would empty its queue in this time."""
    fall_time: Duration = Field(0.4, ge=0, le=600)
    """A station goes down to a lower power over this time, evenly in dB. It goes up at once."""
    guests: int = Field(8, ge=1, le=1000)
    """The most UEs of other cells that a station takes."""
    handover_saving: float = Field(0.05, ge=0, le=1)
    """search: a handover must save this part of the mean station's power."""
    pieces: int | None = Field(None, ge=1, le=200)
    """gp: pieces fitted to Shannon's rate; the five of the paper's table if absent."""
