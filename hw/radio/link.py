"""The downlink's tables in one form for LTE and NR: what each MCS carries, and the SINR that it needs."""

from dataclasses import dataclass, replace

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.hw.radio import lte, nr

_SATURATION_DB = {6: 30.0, 8: 36.0}  # by the bits of the largest symbol


@dataclass(frozen=True, slots=True)
class Link:
    """Thresholds are for 10% block errors."""

    cqi_db: FloatArray  # [0 to 15]: the lowest SINR at which a CQI is reported. CQI 0 is out of range
    mcs_db: FloatArray  # [MCS], never falling
    saturation_db: float  # an RB past the reach of the modulation cannot make up for a faded one
    block_bits: IntArray  # [MCS, 0 to the band's RBs], in a slot that is all downlink
    slots: tuple[IntArray | None, ...]  # likewise for each slot of the TDD pattern; None where no data fits

    def block_bits_at(self, tti: int) -> IntArray | None:
        return self.slots[tti % len(self.slots)]

    def cqi_sinr_db(self, cqis: FloatArray) -> FloatArray:
        """A mean of CQIs lies between its neighbours'."""
        return np.asarray(np.interp(cqis, np.arange(len(self.cqi_db)), self.cqi_db))

    def shifted(self, offset_db: float) -> "Link":
        """For a receiver that needs so much more SINR for everything."""
        return replace(
            self,
            cqi_db=self.cqi_db + offset_db,
            mcs_db=self.mcs_db + offset_db,
            saturation_db=self.saturation_db + offset_db,
        )


def lte_link(rbs: int) -> Link:
    bits = lte.block_bits(rbs)
    return Link(np.append(lte.CQI_0_DB, lte.CQI_SINR_DB), lte.mcs_sinr_db(), _SATURATION_DB[6], bits, (bits,))


def nr_link(rbs: int, pdsch: nr.Pdsch, tdd: str = "") -> Link:
    table = pdsch.mcs_table
    bits = {slot: nr.block_bits(table, rbs, pdsch.data_elements(slot)) for slot in "DSU"}
    return Link(
        cqi_db=np.append(lte.CQI_0_DB, needed_sinr_db(nr.cqi_efficiency(table))),
        # Where the modulation changes, an MCS may carry a hair less than the one below it.
        mcs_db=np.maximum.accumulate(needed_sinr_db(nr.mcs_efficiency(table))),
        saturation_db=_SATURATION_DB[int(nr.modulation_and_rate(table)[0][-1])],
        block_bits=bits["D"],
        slots=tuple(bits[slot] if bits[slot].any() else None for slot in tdd or "D"),
    )


def needed_sinr_db(efficiency: FloatArray) -> FloatArray:
    """LTE's CQI curve, so that both standards have the same receiver. Past its end, it keeps its gap to Shannon's."""
    beyond_db = shannon_sinr_db(efficiency) - shannon_sinr_db(lte.CQI_EFFICIENCY[-1:])
    return np.asarray(np.interp(efficiency, lte.CQI_EFFICIENCY, lte.CQI_SINR_DB) + np.maximum(0, beyond_db))


def shannon_sinr_db(efficiency: FloatArray) -> FloatArray:
    """The least SINR at which so many bits per resource element can be sent."""
    return np.asarray(10 * np.log10(2**efficiency - 1))
