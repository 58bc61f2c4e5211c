"""Uplink waterfilling."""

from typing import Literal

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration, RateMbps


class Uplink(Section):
    enabled: bool = False
    """Switches the uplink and its controller on."""
    policy: Literal["waterfilling", "proportional_fair", "mu_mimo"] = "waterfilling"
    """The baselines use full power on the whole band: proportional_fair for one UE at a time, mu_mimo for all."""
    min_rate_mbps: RateMbps = Field(0.3, ge=0, le=1000)
    """The rate that each UE needs."""
    max_power_dbm: float = Field(23.0, ge=-40, le=50)
    """A UE's maximum transmit power. A real UE's power is worked out from this and its headroom report."""
    circuit_power_dbm: float = Field(10.0, ge=-40, le=50)
    """The power that a UE's circuits draw, on top of its transmit power."""
    rate_model: Literal["lte", "shannon"] = "lte"
    """How waterfilling predicts rates. lte means the MCS table of radio.standard, which UEs always send with."""
    trim: bool = True
    """Waterfilling uses only as many sub-channels as the rate needs."""
    contiguous: bool = False
    """Grants are adjacent RBs whose number has the form 2^a 3^b 5^c, as in a real LTE uplink."""
    margin_db: float = Field(2.0, ge=0, le=20)
    """The SINR margin when choosing an MCS, since the channel changes before the UE is planned again."""
    period_ttis: int = Field(10, ge=1, le=10_000)
    """TTIs between two plans. Each plan updates one UE in every cell."""
    deadline: Duration | None = Field(None, gt=0, le=60)
    """A plan that takes longer than this to reach its agent is dropped. If absent, one period."""
    csi_delay_ttis: int = Field(2, ge=1, le=20)
    """How old the reported channel gains are, in the TTI after the report."""
    rbs: int | None = Field(None, ge=1, le=275)
    """Sub-channels in the uplink's own band; radio.rbs if absent."""
    antennas: int = Field(32, ge=1, le=256)
    """Receive antennas of each cell."""
    exact_receiver: bool = False
    """Models a channel vector from every UE to every cell, instead of only the significant ones. It is slow."""
    decode_one_in: int = Field(10, ge=1, le=1000)
    """Block errors and SINR are measured in one randomly chosen TTI out of this many."""
    path_loss: Literal["downlink", "tr25814"] = "downlink"
    """The path loss to macro cells: the downlink's model, or the paper's 128.1 + 37.6 log10(d / km)."""
    penetration_db: float = Field(0.0, ge=0, le=60)
    """A further loss on every link, as through a wall."""
    antenna_dbi: float | None = Field(None, ge=-20, le=40)
    """The gain of each receive antenna; the cell's downlink gain if absent."""
    noise_figure_db: float = Field(5.0, ge=0, le=30)
    """The noise figure of the base station's receiver."""
