"""What a user asks of the uplink, and what it is granted."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.errors import InputError
from ranloop.hw.radio.lte import RB_HZ, TTI_NS
from ranloop.hw.radio.numerology import Standard

RateModel = Literal["shannon", "lte"]
BINDINGS = ("efficiency", "rate", "power")
# A rate is in bit/s over one sub-channel's width, as a sum of log2(1 + SINR) is. One of it fills a TTI,
# at any subcarrier spacing, with:
BITS_PER_RATE = RB_HZ * TTI_NS / 1e9

_MOST_SUB_CHANNELS = 4096
_LARGEST = 1e30  # products of such values stay finite


@dataclass(frozen=True, slots=True)
class Terms:
    """The same for every user of a batch."""

    min_rate: float
    circuit_power_w: float
    max_power_w: float  # radiated
    rate_model: RateModel = "shannon"
    trim: bool = False  # to the fewest sub-channels that carry the rate
    contiguous: bool = False  # adjacent sub-channels, and 2^a 3^b 5^c of them
    margin_db: float = 0.0  # kept in hand when an MCS is chosen
    standard: Standard = "lte"  # whose MCSs and block sizes are meant, under the rate model `lte` too

    def __post_init__(self) -> None:
        for name, least, most in (
            ("min_rate", 0, _LARGEST),
            ("circuit_power_w", 0, _LARGEST),
            ("max_power_w", 1 / _LARGEST, _LARGEST),
            ("margin_db", -30, 30),
        ):
            if not least <= getattr(self, name) <= most:
                raise InputError(f"{name} is {getattr(self, name):g}; give a number from {least:g} to {most:g}")

    @property
    def min_bits(self) -> float:
        """Per TTI. A rate that was a whole number of bits before rounding still is."""
        return float(math.ceil(self.min_rate * BITS_PER_RATE - 1e-6))


@dataclass(frozen=True, slots=True)
class Grants:
    powers_w: FloatArray  # [user, sub-channel]
    rate: FloatArray  # [user], under the rate model
    mcs: IntArray  # [user]; NO_MCS under Shannon's model, and where none can be decoded
    binding: IntArray  # [user], into BINDINGS
    outage: BoolArray  # [user]: the rate is below the minimum


def checked_gains(gains: FloatArray) -> FloatArray:
    """[user, sub-channel]: SINR per watt, in the form that the kernels take."""
    gains = np.array(gains, np.float64, order="C")
    if gains.ndim != 2:
        raise InputError(f"gains has {gains.ndim} dimensions; give a row for each user")
    if not 1 <= gains.shape[1] <= _MOST_SUB_CHANNELS:
        raise InputError(f"gains has {gains.shape[1]} sub-channels; give from 1 to {_MOST_SUB_CHANNELS}")
    if gains.size and not (gains.min() >= 0 and gains.max() <= _LARGEST):
        user, channel = np.argwhere(~((gains >= 0) & (gains <= _LARGEST)))[0]
        place = f"gains[{channel}]" if len(gains) == 1 else f"gains[{user}][{channel}]"
        raise InputError(
            f"{place} is {gains[user, channel]:g}; give the SINR per watt, linear and from 0 to {_LARGEST:g}"
        )
    return gains
