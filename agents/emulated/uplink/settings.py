"""What the uplink controller tells the emulator. The config's `uplink` section explains each."""

from typing import Literal

from msgspec import Struct


class Settings(Struct, frozen=True):
    rbs: int
    period_ttis: int
    csi_delay_ttis: int
    decode_one_in: int
    take_turns: bool  # one UE of a cell sends in each TTI, by proportional fairness
    min_bits: float  # an uplink slot
    circuit_power_w: float
    antennas: int
    exact_receiver: bool
    path_loss: Literal["downlink", "tr25814"]
    penetration_db: float
    antenna_dbi: float | None
    noise_figure_db: float
