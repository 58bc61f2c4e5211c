"""LTE's downlink numerology and tables (3GPP TS 36.213), and the SINR that each CQI and MCS needs."""

from functools import cache
from importlib.resources import files

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray

TTI_NS = 1_000_000
RB_HZ = 180e3

# Table 7.2.3-1: bits per resource element of CQI 1 to 15.
CQI_EFFICIENCY = np.array([
    0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141,
    2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547,
])  # fmt: skip
# The standard gives no SINR. These are the usual link-level figures for 10% block errors in white noise.
CQI_SINR_DB = np.array([-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7])
CQI_0_DB = -9.0  # out of range
# Table 7.1.7.1-1: the TBS index of MCS 0 to 28. It repeats where the modulation changes.
MCS_TBS_INDEX = np.array([*range(10), *range(9, 16), *range(15, 27)])

_DATA_ELEMENTS_PER_RB = 120
_TABLE_RBS = 110


@cache
def tbs_table() -> IntArray:
    """Table 7.1.7.2.1-1 in bits: [TBS index, RBs], with a column of zeros for no RBs."""
    with files(__package__).joinpath("tbs.csv").open(encoding="ascii") as text:
        table = np.loadtxt(text, delimiter=",", skiprows=1, dtype=np.int64)
    table[:, 0] = 0
    return table


def block_bits(rbs: int) -> IntArray:
    """[MCS, 0 to `rbs`]: the bits that a grant carries. Past 110 RBs it is split evenly over carriers."""
    # The entry for index 6 on one RB is 328 bits, meant for bundled TTIs: no single TTI could decode it.
    table = np.minimum.accumulate(tbs_table()[::-1])[::-1][MCS_TBS_INDEX]
    count = np.arange(rbs + 1)
    carriers = np.maximum(1, -(-count // _TABLE_RBS))
    each, larger = np.divmod(count, carriers)
    bits = (carriers - larger) * table[:, each] + larger * table[:, np.minimum(each + 1, _TABLE_RBS)]
    return np.ascontiguousarray(bits, dtype=np.int64)


def mcs_sinr_db() -> FloatArray:
    """[MCS]: the SINR for 10% block errors, read off the CQI curve at the MCS's efficiency."""
    efficiency = tbs_table()[MCS_TBS_INDEX, 50] / (50 * _DATA_ELEMENTS_PER_RB)
    slope = np.diff(CQI_SINR_DB)[-1] / np.diff(CQI_EFFICIENCY)[-1]
    past_the_curve_db = slope * np.maximum(0, efficiency - CQI_EFFICIENCY[-1])
    return np.asarray(np.interp(efficiency, CQI_EFFICIENCY, CQI_SINR_DB) + past_the_curve_db)


def group_rbs(rbs: int) -> int:
    """Table 7.1.6.1-1: the size of a resource-block group under allocation type 0."""
    return 1 if rbs <= 10 else 2 if rbs <= 26 else 3 if rbs <= 63 else 4
