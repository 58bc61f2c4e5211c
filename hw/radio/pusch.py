"""The uplink shared channel of LTE (TS 36.213, 8.6) and NR (TS 38.214, 6.1.4): MCSs, block sizes and grant sizes."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.hw.radio import lte, nr
from ranloop.hw.radio.numerology import Standard

NO_MCS = -1
# Table 8.6.1-1: the TBS index and the bits per symbol of MCS 0 to 28.
_TBS_INDEX = np.array([*range(11), *range(10, 20), *range(19, 27)])
_SYMBOL_BITS = [2] * 11 + [4] * 10 + [6] * 8
_DATA_ELEMENTS_PER_RB = 144
_WATERFALL_EXPONENT = 13.0
# EESM's β is close to linear in the efficiency within a modulation. These are (efficiency, β) at the ends of each
# one's range, from the link-level calibration that ns-3's 5G-LENA publishes for its MCS table 1.
_BETA_ENDS = {2: ((0.23, 1.6), (1.33, 1.82)), 4: ((1.33, 3.97), (2.57, 6.5)), 6: ((2.57, 9.95), (5.55, 34.28))}


class McsTable(NamedTuple):
    threshold: FloatArray  # [MCS], linear: the effective SINR for 10% block errors
    beta: FloatArray  # [MCS]
    bits: IntArray  # [MCS, 0 to the band's RBs]


@lru_cache(maxsize=64)
def mcs_table(rbs: int, margin_db: float = 0.0, standard: Standard = "lte") -> McsTable:
    """With a margin, an MCS passes only if it still would with every SINR that much lower."""
    if standard == "lte":
        efficiency, symbol_bits = lte.tbs_table()[_TBS_INDEX, 50] / (50 * _DATA_ELEMENTS_PER_RB), _SYMBOL_BITS
        bits = lte.block_bits(rbs)[np.searchsorted(lte.MCS_TBS_INDEX, _TBS_INDEX)]
    else:
        efficiency, symbol_bits = nr.mcs_efficiency("qam64"), nr.modulation_and_rate("qam64")[0].tolist()
        bits = nr.block_bits("qam64", rbs, _DATA_ELEMENTS_PER_RB)
    threshold = 10 ** (np.interp(efficiency, lte.CQI_EFFICIENCY, lte.CQI_SINR_DB) / 10)
    low, high = np.array([_BETA_ENDS[each] for each in symbol_bits]).transpose(1, 2, 0)
    beta = low[1] + (efficiency - low[0]) * (high[1] - low[1]) / (high[0] - low[0])
    margin = 10 ** (margin_db / 10)
    return McsTable(margin * threshold, margin * beta, bits)


@lru_cache(maxsize=64)
def standard_sizes(rbs: int) -> BoolArray:
    """[0 to `rbs`]: whether a grant may have that many RBs. The DFT allows 2^a 3^b 5^c (TS 36.211, 5.3.3)."""
    # Just those divide a high enough power of 30.
    return np.array([size > 0 and pow(30, size.bit_length(), size) == 0 for size in range(rbs + 1)])


def block_success(sinr_over_threshold: FloatArray) -> FloatArray:
    """The chance that a block is decoded: 90% at the threshold, with odds that rise twentyfold per dB."""
    return np.asarray(1 / (1 + np.maximum(sinr_over_threshold, 1e-3) ** -_WATERFALL_EXPONENT / 9))
