"""How long a slot is, how wide an RB is, and which slots carry the downlink."""

from dataclasses import dataclass
from typing import Literal

from ranloop.hw.radio import lte, nr

Standard = Literal["lte", "nr"]


@dataclass(frozen=True, slots=True)
class Numerology:
    standard: Standard = "lte"
    scs_khz: int = 15
    tdd: str = ""  # the repeating pattern of downlink, special and uplink slots from TTI 0; empty for FDD

    @property
    def ttis_per_ms(self) -> int:
        return self.scs_khz // 15

    @property
    def ttis_per_s(self) -> int:
        return 1000 * self.ttis_per_ms

    @property
    def slot_ns(self) -> int:
        return lte.TTI_NS // self.ttis_per_ms

    @property
    def rb_hz(self) -> float:
        return lte.RB_HZ * self.ttis_per_ms

    @property
    def bits_per_mbps(self) -> float:
        """The bits of one TTI at 1 Mbit/s."""
        return 1000 / self.ttis_per_ms

    @property
    def downlink_share(self) -> float:
        """Of the slots, those in which the downlink can use RBs. A special slot counts."""
        return 1 - self.tdd.count("U") / len(self.tdd) if self.tdd else 1.0

    @property
    def uplink_share(self) -> float:
        """Likewise for the uplink's data. The end of a special slot is left to its control."""
        return self.tdd.count("U") / len(self.tdd) if self.tdd else 1.0

    def group_rbs(self, rbs: int) -> int:
        """The size of a resource-block group in a band of `rbs`."""
        return lte.group_rbs(rbs) if self.standard == "lte" else nr.group_rbs(rbs)

    def has_uplink(self, tti: int) -> bool:
        return not self.tdd or self.tdd[tti % len(self.tdd)] == "U"

    def uplink_slots_before(self, tti: int) -> int:
        pattern = self.tdd or "U"
        rounds, into = divmod(tti, len(pattern))
        return rounds * pattern.count("U") + pattern.count("U", 0, into)


LTE = Numerology()
