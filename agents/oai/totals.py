"""What a base station's TTIs add up to over one sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ranloop.base.arrays import AnyArray
from ranloop.hw.oai.ring import Record


@dataclass(slots=True)
class UeTotals:
    sent_bytes: int = 0
    used_rbs: int = 0


@dataclass(slots=True)
class Totals:
    request_rbs: int = 0
    mask_rbs: int = 0
    used_rbs: int = 0
    overflow_rbs: int = 0
    violations: int = 0
    sent_bytes: int = 0
    backlog_bytes: int = 0
    common_rbs: int = 0
    blocks: int = 0
    retransmitted: int = 0
    failed: int = 0
    ues: int = 0
    listed_ues: int = 0
    cqi: int = 0
    grants: int = 0
    mcs: int = 0
    spent_ns: int = 0
    wake_ns: int = 0
    by_rnti: dict[int, UeTotals] = field(default_factory=dict)

    def add(self, record: Record, mask: int, allowed: int) -> None:
        """`allowed` is the mask with the overflow that was open."""
        self.request_rbs += record.request_rbs
        self.mask_rbs += mask.bit_count()
        self.used_rbs += record.used.bit_count()
        self.overflow_rbs += (record.used & allowed & ~mask).bit_count()
        self.violations += (record.used & ~allowed).bit_count()
        self.sent_bytes += record.sent_bytes
        self.backlog_bytes += record.backlog_bytes
        self.common_rbs += record.common_rbs
        self.blocks += record.blocks
        self.retransmitted += record.retransmitted
        self.failed += record.failed
        self.ues += record.ue_count
        self.listed_ues += len(record.ues)
        self.spent_ns += record.spent_ns
        self.wake_ns += record.wake_ns
        for ue in record.ues:
            own = self.by_rnti.get(ue.rnti) or self.by_rnti.setdefault(ue.rnti, UeTotals())
            own.sent_bytes += ue.sent_bytes
            own.used_rbs += ue.used_rbs
            self.cqi += ue.cqi
            self.grants += ue.used_rbs > 0
            self.mcs += ue.mcs

    def figures(self, ttis: int, slot_ns: int) -> dict[str, float]:
        """Offered and dropped load and SINR are left out: a MAC does not know them."""
        per_tti = {
            "request_rbs": self.request_rbs,
            "mask_rbs": self.mask_rbs,
            "used_rbs": self.used_rbs,
            "overflow_rbs": self.overflow_rbs,
            "carried_mbps": 8000 * self.sent_bytes / slot_ns,
            "backlog_kbit": self.backlog_bytes / 125,
            "oai.ues": self.ues,
            "oai.common_rbs": self.common_rbs,
            "oai.blocks": self.blocks,
            "oai.retransmitted_blocks": self.retransmitted,
            "oai.plugin_us": self.spent_ns / 1000,
            "oai.wake_us": self.wake_ns / 1000,
        }
        return {name: total / ttis for name, total in per_tti.items()} | {
            "mask_violations": self.violations,
            "blocks": self.blocks,
            "failed_blocks": self.failed,
            "oai.cqi": self.cqi / self.listed_ues if self.listed_ues else math.nan,
            "oai.mcs": self.mcs / self.grants if self.grants else math.nan,
        }

    def ue_columns(self, slice_of: Callable[[int], int]) -> dict[str, AnyArray]:
        """Of every UE that was there for any of the time."""
        rows = [(rnti, 8 * own.sent_bytes, own.used_rbs, slice_of(rnti)) for rnti, own in self.by_rnti.items()]
        columns = np.array(rows or [(0, 0, 0, -1)], np.int64).T[:, None].copy()
        return dict(zip(("ue_rnti", "ue_carried_bits", "ue_used_rbs", "ue_slice"), columns, strict=True))
