"""Downlink power planning."""

from typing import Literal

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration


class Power(Section):
    enabled: bool = False
    """Switches downlink power planning on."""
    method: Literal["fixed_point", "gp", "equal_share", "full_power"] = "fixed_point"
    """How powers and band shares are found. gp is the paper's geometric program, and full_power is a baseline."""
    association: Literal["search", "strongest_gain", "received_power", "home"] = "search"
    """How each UE's serving station is chosen. With home, every UE stays in its own cell."""
    period_ttis: int = Field(500, ge=20, le=600_000)
    """TTIs between two plans."""
    deadline: Duration | None = Field(None, gt=0, le=600)
    """A plan that takes longer than this to reach its agent is dropped. If absent, one period."""
    gap_db: float = Field(2.0, ge=-10, le=30)
    """The planner models a link's rate as efficiency × log2(1 + SINR / gap), with the mean SINR on one antenna."""
    efficiency: float = Field(0.6, ge=0.01, le=1)
    """The factor in that model, which allows for control channels, reference signals and block errors."""
    headroom: float = Field(1.3, ge=1, le=100)
    """The plan carries this many times each UE's offered rate. More costs power, and leaves more RBs empty."""
    min_sinr_db: float = Field(-6.0, ge=-30, le=30)
    """The lowest SINR that is planned for any UE, however small its load, since CQI 1 is the lowest rate."""
    edge_sinr_db: float = Field(3.0, ge=-30, le=60)
    """A plan may lower a UE's SINR to this, or to edge_loss_db below its SINR at full power if that is lower."""
    edge_loss_db: float = Field(1.0, ge=0.01, le=300)
    """The most SINR that a cell-edge UE may lose, compared with full power; see edge_sinr_db."""
    max_reduction_db: float = Field(20.0, ge=0, le=90)
    """How far below its nominal power a station may go. The limit keeps new UEs within reach."""
    smoothing: Duration = Field(2.0, ge=0.001)
    """The time constant of each UE's estimated load. A clear rise in a cell's total load is followed at once."""
    drain_time: Duration = Field(1.0, ge=0.001)
    """On top of a UE's offered rate, the plan provides enough to empty its queue in this time."""
    fall_time: Duration = Field(0.4, ge=0, le=600)
    """The time over which a station ramps down to a lower power, evenly in dB. Increases are immediate."""
    guests: int = Field(8, ge=1, le=1000)
    """The most UEs that a station takes over from other cells."""
    handover_saving: float = Field(0.05, ge=0, le=1)
    """search: a handover must save at least this fraction of the mean power of a station."""
    pieces: int | None = Field(None, ge=1, le=200)
    """gp: the number of pieces that approximate Shannon's rate. If absent, the five in the paper's table."""
