"""NR's MCS and CQI tables and its block sizes (3GPP TS 38.214), for one layer."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ranloop.base.arrays import AnyArray, FloatArray, IntArray

McsTable = Literal["qam64", "qam256"]

SLOT_SYMBOLS = 14
MOST_RBS = {15: 270, 30: 273}  # by subcarrier spacing, below 7 GHz (TS 38.101-1, table 5.3.2-1)

# Tables 5.1.3.1-1 and -2: the code rates of the MCSs in 1024ths, by bits per symbol.
_MCS_RATES: dict[McsTable, dict[int, list[float]]] = {
    "qam64": {
        2: [120, 157, 193, 251, 308, 379, 449, 526, 602, 679],
        4: [340, 378, 434, 490, 553, 616, 658],
        6: [438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948],
    },
    "qam256": {
        2: [120, 193, 308, 449, 602],
        4: [378, 434, 490, 553, 616, 658],
        6: [466, 517, 567, 616, 666, 719, 772, 822, 873],
        8: [682.5, 711, 754, 797, 841, 885, 916.5, 948],
    },
}
# Tables 5.2.2.1-2 and -3: likewise for CQI 1 to 15.
_CQI_RATES: dict[McsTable, dict[int, list[float]]] = {
    "qam64": {2: [78, 120, 193, 308, 449, 602], 4: [378, 490, 616], 6: [466, 567, 666, 772, 873, 948]},
    "qam256": {2: [78, 193, 449], 4: [378, 490, 616], 6: [466, 567, 666, 772, 873], 8: [711, 797, 885, 948]},
}
# Table 5.1.3.2-1.
_SMALL_BLOCK_BITS = np.array([
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32), *range(768, 929, 40),
    984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, *range(1416, 1929, 64), 2024, 2088, 2152, 2216,
    2280, *range(2408, 2857, 64), 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
])  # fmt: skip
_CRC_BITS = 24
_MOST_ELEMENTS_PER_RB = 156


@dataclass(frozen=True, slots=True)
class Pdsch:
    """How a cell fills its downlink slots. The config's `emulated.nr` explains each field."""

    mcs_table: McsTable = "qam256"
    control_symbols: int = 1
    reference_elements: int = 12
    special_symbols: int = 6

    def data_elements(self, slot: str) -> int:
        """Of one RB, in a slot that is D, S or U."""
        symbols = {"D": SLOT_SYMBOLS, "S": self.special_symbols, "U": 0}[slot]
        return max(0, 12 * (symbols - self.control_symbols) - self.reference_elements)


def modulation_and_rate(table: McsTable) -> tuple[IntArray, FloatArray]:
    """[MCS]: bits per symbol, and the code rate."""
    return _columns(_MCS_RATES[table])


def mcs_efficiency(table: McsTable) -> FloatArray:
    """[MCS]: bits per resource element."""
    return np.asarray(np.multiply(*modulation_and_rate(table)))


def cqi_efficiency(table: McsTable) -> FloatArray:
    """Bits per resource element of CQI 1 to 15."""
    return np.asarray(np.multiply(*_columns(_CQI_RATES[table])))


def block_bits(table: McsTable, rbs: int, elements_per_rb: int) -> IntArray:
    """[MCS, 0 to `rbs`]: the size of a transport block, by section 5.1.3.2."""
    symbol_bits, rate = (column[:, None] for column in modulation_and_rate(table))
    unrounded = min(elements_per_rb, _MOST_ELEMENTS_PER_RB) * np.arange(rbs + 1) * symbol_bits * rate
    bits = np.where(unrounded <= _SMALL_BLOCK_BITS[-1], _small_block(unrounded), _large_block(unrounded, rate))
    return np.where(unrounded > 0, bits, 0).astype(np.int64)


def group_rbs(rbs: int) -> int:
    """Table 5.1.2.2.1-1, configuration 1: the size of a resource-block group under allocation type 0."""
    return 2 if rbs <= 36 else 4 if rbs <= 72 else 8 if rbs <= 144 else 16


def _small_block(unrounded: FloatArray) -> IntArray:
    bits = np.clip(unrounded, _SMALL_BLOCK_BITS[0], _SMALL_BLOCK_BITS[-1])
    step = 2 ** np.maximum(3, np.floor(np.log2(bits)) - 6)
    return np.asarray(_SMALL_BLOCK_BITS[np.searchsorted(_SMALL_BLOCK_BITS, step * np.floor(bits / step))])


def _large_block(unrounded: FloatArray, rate: AnyArray) -> FloatArray:
    payload = np.maximum(unrounded, _SMALL_BLOCK_BITS[-1]) - _CRC_BITS
    step = 2 ** (np.floor(np.log2(payload)) - 5)
    # The standard rounds a tie up, and numpy would round it to even.
    quantised = np.maximum(3840, step * np.floor(payload / step + 0.5))
    checked = quantised + _CRC_BITS
    code_blocks = np.select([rate <= 0.25, quantised > 8424], [np.ceil(checked / 3816), np.ceil(checked / 8424)], 1)
    return np.asarray(8 * code_blocks * np.ceil(checked / (8 * code_blocks)) - _CRC_BITS)


def _columns(rates: dict[int, list[float]]) -> tuple[IntArray, FloatArray]:
    symbol_bits = np.repeat(list(rates), [len(each) for each in rates.values()])
    return symbol_bits, np.concatenate(list(rates.values())) / 1024
