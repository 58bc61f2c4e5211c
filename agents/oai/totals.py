"""What an eNB's TTIs add up to over one sample."""

import math
from dataclasses import dataclass

import numpy as np

from ranloop.base.arrays import AnyArray
from ranloop.hw.oai.groups import Groups
from ranloop.hw.oai.ring import Record


@dataclass(slots=True)
class Totals:
    request_rbs: int = 0
    mask_rbs: int = 0
    used_rbs: int = 0
    violations: int = 0
    sent_bytes: int = 0
    backlog_bytes: int = 0
    common_rbs: int = 0
    blocks: int = 0
    retransmitted: int = 0
    ues: int = 0
    listed_ues: int = 0
    cqi: int = 0
    spent_ns: int = 0

    def add(self, record: Record, mask: int, groups: Groups) -> None:
        self.request_rbs += record.request_rbs
        self.mask_rbs += groups.rbs(mask)
        self.used_rbs += groups.rbs(record.used)
        self.violations += groups.rbs(record.used & ~mask)
        self.sent_bytes += record.sent_bytes
        self.backlog_bytes += record.backlog_bytes
        self.common_rbs += record.common_rbs
        self.blocks += record.blocks
        self.retransmitted += record.retransmitted
        self.ues += record.ue_count
        self.listed_ues += len(record.ues)
        self.cqi += sum(ue.cqi for ue in record.ues)
        self.spent_ns += record.spent_ns

    def columns(self, ttis: int) -> dict[str, AnyArray]:
        """Offered and dropped load, SINR and failed blocks are left out: an eNB's MAC does not know them."""
        per_tti = {
            "request_rbs": self.request_rbs,
            "mask_rbs": self.mask_rbs,
            "used_rbs": self.used_rbs,
            "carried_mbps": self.sent_bytes / 125,
            "backlog_kbit": self.backlog_bytes / 125,
            "oai.ues": self.ues,
            "oai.common_rbs": self.common_rbs,
            "oai.blocks": self.blocks,
            "oai.retransmitted_blocks": self.retransmitted,
            "oai.plugin_us": self.spent_ns / 1000,
        }
        figures = {name: total / ttis for name, total in per_tti.items()}
        figures["mask_violations"] = self.violations
        figures["oai.cqi"] = self.cqi / self.listed_ues if self.listed_ues else math.nan
        return {name: np.array([figure], float) for name, figure in figures.items()}
