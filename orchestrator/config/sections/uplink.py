"""Uplink waterfilling."""

from typing import Literal

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration, RateMbps


class Uplink(Section):
    enabled: bool = False
    """Runs this controller."""
    policy: Literal["waterfilling", "proportional_fair", "mu_mimo"] = "waterfilling"
    """The baselines send at full power on the whole band: one UE of a cell at a time, or all at once."""
    min_rate_mbps: RateMbps = Field(0.3, ge=0, le=1000)
    """The rate that each UE needs."""
    max_power_dbm: float = Field(23.0, ge=-40, le=50)
    """The most that a UE radiates. A real UE reports its power as its headroom below this."""
    circuit_power_dbm: float = Field(10.0, ge=-40, le=50)
    """What a UE draws besides."""
    rate_model: Literal["lte", "shannon"] = "lte"
    """How waterfilling judges a rate; lte means the MCS table of radio.standard, whose blocks UEs send under either."""
    trim: bool = True
    """Waterfilling keeps the fewest sub-channels that carry the rate."""
    contiguous: bool = False
    """Grants are adjacent RBs, and 2^a 3^b 5^c of them, as in a real LTE uplink."""
    margin_db: float = Field(2.0, ge=0, le=20)
    """Kept in hand when an MCS is chosen, since the channel moves on before a UE's next turn."""
    period_ttis: int = Field(10, ge=1, le=10_000)
    """TTIs between two plans. Each updates one UE of every cell."""
    deadline: Duration | None = Field(None, gt=0, le=60)
    """A plan that takes longer to reach its agent is dropped. One period if absent."""
    csi_delay_ttis: int = Field(2, ge=1, le=20)
    """The age of the reported gains in the TTI after the report."""
    rbs: int | None = Field(None, ge=1, le=275)
    """Sub-channels in the uplink's own band; radio.rbs if absent."""
    antennas: int = Field(32, ge=1, le=256)
    """Receive antennas of each cell."""
    exact_receiver: bool = False
    """Gives every UE of the network a channel vector at every cell, and not only those that matter. Slow."""
    decode_one_in: int = Field(10, ge=1, le=1000)
    """Block errors and SINR are measured in one TTI, drawn at random, of every so many."""
    path_loss: Literal["downlink", "tr25814"] = "downlink"
    """To macro cells: the downlink's model, or the paper's 128.1 + 37.6 log10(d / km)."""
    penetration_db: float = Field(0.0, ge=0, le=60)
    """A further loss on every link, as through a wall."""
    antenna_dbi: float | None = Field(None, ge=-20, le=40)
    """The gain of each receive antenna; the cell's downlink gain if absent."""
    noise_figure_db: float = Field(5.0, ge=0, le=30)
    """Of the eNB's receiver."""
