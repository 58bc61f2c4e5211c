"""The uplink controller's arrays on a real eNB: a gain from what the eNB measures, and a grant that LTE allows."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranloop.agents.oai.setup import OaiUplink
from ranloop.base.arrays import AnyArray
from ranloop.hw.oai.ring import UNKNOWN, Ue
from ranloop.hw.radio.pusch import mcs_table, standard_sizes

_TOP_MCS = 20  # OAI's eNB decodes no 64-QAM
_FIRST_RETRANSMISSION_MCS = 29
_CONTROL_RBS = {25: 2, 50: 4, 100: 6}  # that OAI keeps for the PUCCH
_HEADROOM_DB = (0.0, 63.0)
_NUMBERS = 2**15
_TARGET_ERRORS, _STEP_DB, _LEAST_OFFSET_DB = 0.1, 1.5, -15.0


class Grant(NamedTuple):
    rbs: int
    mcs: int
    headroom_tenths: int  # of a dB
    fitted: bool  # its size or MCS is not the plan's


@dataclass(slots=True)
class _Link:
    number: int  # by which the controller knows the UE. The next UE does not inherit it
    offset_db: float = 0.0  # of its gain, for a receiver that is worse than the controller's tables
    blocks: int = 0  # since its last plan
    failed: int = 0

    def adapt(self) -> None:
        """Once a plan, so that the loop is as stable with long periods as with short ones."""
        if self.blocks:
            lowered_db = self.offset_db - _STEP_DB * (self.failed / self.blocks - _TARGET_ERRORS)
            self.offset_db = min(0.0, max(_LEAST_OFFSET_DB, lowered_db))
        self.blocks = self.failed = 0


class Uplink:
    def __init__(self, rbs: int, settings: OaiUplink, adapts: bool) -> None:
        self.grants: Mapping[int, Grant] = {}  # by RNTI
        self._rbs, self._settings, self._adapts = rbs, settings, adapts
        self._sizes = np.flatnonzero(standard_sizes(rbs - _CONTROL_RBS.get(rbs, 0))).tolist()
        self._links: dict[int, _Link] = {}  # by RNTI
        self._next_number = 0
        self._last_planned = -1
        self._sums: defaultdict[str, float] = defaultdict(float)

    def set_ues(self, rntis: Sequence[int]) -> None:
        self.grants = {rnti: grant for rnti, grant in self.grants.items() if rnti in rntis}
        self._links = {rnti: link for rnti, link in self._links.items() if rnti in rntis}
        for rnti in rntis:
            if rnti not in self._links:
                self._links[rnti] = _Link(self._next_number)
                self._next_number = (self._next_number + 1) % _NUMBERS

    def observe(self, name: str, ues: Sequence[Ue]) -> AnyArray:
        """The UE that is next after the one last planned for, of those whose gain is known."""
        known = [ue for ue in ues if ue.uplink_best_snr_tenths != UNKNOWN]
        ue = min(known, key=lambda ue: (self._links[ue.rnti].number - self._last_planned - 1) % _NUMBERS, default=None)
        if name == "uplink_sounded":
            return np.array([self._links[ue.rnti].number if ue else -1], np.int16)
        best_snr_db = ue.uplink_best_snr_tenths / 10 + self._links[ue.rnti].offset_db if ue else -math.inf
        return np.full((1, self._rbs), 10 ** (best_snr_db / 10) / self._settings.max_power_w, np.float32)

    def apply(self, arrays: Mapping[str, AnyArray]) -> None:
        """Raises ValueError for a plan that does not fit, and then changes nothing."""
        ue, powers_w, mcs = (arrays.get(f"uplink_{name}", np.zeros(0)) for name in ("ue", "powers_w", "mcs"))
        if (ue.shape, powers_w.shape, mcs.shape) != ((1,), (1, self._rbs), (1,)):
            raise ValueError(f"an uplink plan is a UE, {self._rbs} powers and an MCS")
        if (ue.dtype.kind, powers_w.dtype.kind, mcs.dtype.kind) != ("i", "f", "i"):
            raise ValueError("an uplink plan has whole numbers for UEs and MCSs, and real ones for powers")
        if not (-1 <= mcs[0] < _FIRST_RETRANSMISSION_MCS and np.isfinite(powers_w).all() and powers_w.min() >= 0):
            raise ValueError("an uplink plan has an unknown MCS, or a power that is no power")
        if ue[0] >= 0:
            self._last_planned = int(ue[0])
        for rnti, link in self._links.items():
            if link.number == ue[0]:
                if self._adapts:
                    link.adapt()
                grants = {other: grant for other, grant in self.grants.items() if other != rnti}
                if mcs[0] >= 0 and powers_w.any():
                    grants[rnti] = self._fit(int(np.count_nonzero(powers_w)), int(mcs[0]), float(powers_w.sum()))
                self.grants = grants

    def add(self, ues: Sequence[Ue], in_force: Mapping[int, Grant]) -> None:
        """One TTI, from the grants that the eNB sent."""
        sums, settings = self._sums, self._settings
        sums["ues"] += len(ues)
        for ue in ues:
            sums["blocks"] += ue.uplink_blocks
            sums["failed"] += ue.uplink_failed
            sums["bits"] += 8 * ue.uplink_decoded_bytes
            link, grant = self._links[ue.rnti], in_force.get(ue.rnti)
            sums["offset_db"] += link.offset_db
            if grant:
                link.blocks += ue.uplink_blocks
                link.failed += ue.uplink_failed
            if not ue.uplink_rbs:
                continue
            sums["rbs"] += ue.uplink_rbs
            if grant:
                sums["planned_w"] += settings.max_power_w / 10 ** (grant.headroom_tenths / 100)
            if ue.uplink_headroom_tenths != UNKNOWN:
                sums["radiated_w"] += settings.max_power_w / 10 ** (max(0, ue.uplink_headroom_tenths) / 100)
            else:
                sums["unmeasured"] += 1
            if not math.isnan(snr_db := uplink_snr_db(ue, ue.uplink_rbs)):
                sums["snrs"] += 1
                sums["snr_db"] += snr_db
            if ue.uplink_mcs < _FIRST_RETRANSMISSION_MCS:
                sums["first"] += 1
                sums["mcs"] += ue.uplink_mcs
                if grant:
                    sums["planned"] += 1
                    sums["fitted"] += grant.fitted
                    sums["obeyed"] += (ue.uplink_rbs, ue.uplink_mcs) == grant[:2]

    def columns(self) -> dict[str, float]:
        """Means over the UEs, named as the emulator's where they mean the same."""
        sums, self._sums = self._sums, defaultdict(float)

        def mean(of: str, over: str) -> float:
            return sums[of] / sums[over] if sums[over] else math.nan

        radiated_w = math.nan if sums["unmeasured"] else mean("radiated_w", "ues")
        figures = {
            "radiated_mw": 1000 * radiated_w,
            "planned_mw": 1000 * mean("planned_w", "ues"),
            "terminal_mw": 1000 * (radiated_w + self._settings.circuit_power_w),
            "sub_channels": mean("rbs", "ues"),
            "mcs": mean("mcs", "first"),
            "sinr_db": mean("snr_db", "snrs"),
            "block_error_rate": mean("failed", "blocks"),
            "throughput_kbps": mean("bits", "ues"),  # bits a TTI are kbit/s
            "gain_offset_db": mean("offset_db", "ues"),
            "grants_obeyed": mean("obeyed", "planned"),
            "grants_fitted": mean("fitted", "planned"),
        }
        return {f"uplink.{name}": figure for name, figure in figures.items()}

    def _fit(self, planned_rbs: int, planned_mcs: int, power_w: float) -> Grant:
        """A grant that grows keeps its power on each RB, so that its MCS still decodes."""
        bits, mcs = mcs_table(self._rbs).bits, min(planned_mcs, _TOP_MCS)
        needed_bits = min(bits[planned_mcs, planned_rbs], self._settings.min_bits)
        enough = (size for size in self._sizes if size >= planned_rbs and bits[mcs, size] >= needed_bits)
        rbs = next(enough, self._sizes[-1])
        headroom_db = 10 * math.log10(self._settings.max_power_w / (power_w * max(1, rbs / planned_rbs)))
        fitted = (rbs, mcs) != (planned_rbs, planned_mcs)
        return Grant(rbs, mcs, round(10 * float(np.clip(headroom_db, *_HEADROOM_DB))), fitted)


def uplink_snr_db(ue: Ue, rbs: int) -> float:
    """In a grant of that size, at the power that the UE has now. NaN if it is not known."""
    if ue.uplink_best_snr_tenths == UNKNOWN or not rbs:
        return math.nan
    return (ue.uplink_best_snr_tenths - max(0, ue.uplink_headroom_tenths)) / 10 - 10 * math.log10(rbs)
