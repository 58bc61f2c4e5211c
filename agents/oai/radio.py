"""A real eNB or gNB behind the Radio interface.

Its TTIs are numbered as they are read, without gaps, so that a sample stands for just the TTIs that were seen.
Those that never reached the orchestrator are counted as `ttis_missed`, and end up among the run's lost reports.
"""

import logging
import struct
from collections import Counter
from collections.abc import Iterable, Mapping
from hashlib import blake2b
from time import monotonic_ns
from typing import NamedTuple

import numpy as np

from ranloop.agents.oai.enb import Enb
from ranloop.agents.oai.observations import Observations
from ranloop.agents.oai.setup import UPLINK_OBSERVATIONS, UPLINK_PLANS, OaiSetup, oai_capabilities
from ranloop.agents.oai.totals import Totals
from ranloop.agents.oai.ue_plans import UePlans
from ranloop.agents.oai.uplink import Grant, Uplink
from ranloop.agents.radio import Radio, Tti
from ranloop.base.arrays import AnyArray, BoolArray
from ranloop.hw.oai.order import Opening, Order
from ranloop.hw.oai.ring import FRAMES_NS, Record, Ring

log = logging.getLogger(__name__)

_LOAD = struct.Struct("<HH")
_STALL_NS = 100_000_000  # without a TTI for this long, the base station is looked after
_COUNTERS = ("ttis_missed", "subframes_skipped", "stalled_ms", "unmasked_ttis", "masks_trimmed", "harq_abandoned")


class _Ordered(NamedTuple):
    ticket: int
    opening: Opening
    grants: Mapping[int, Grant]


class OaiRadio(Radio):
    def __init__(self, setup: OaiSetup, run: str) -> None:
        self.capabilities = oai_capabilities(setup.rbs, setup.standard, setup.scs_khz, setup.tdd)
        self._setup = setup
        self._run = int.from_bytes(blake2b(run.encode(), digest_size=8).digest())
        self._totals, self._observations = Totals(), Observations()
        self._counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self._whole_band = self._cut(np.ones(setup.rbs, bool))
        self._ticket, self._opening, self._ue_plans = 0, self._whole_band, UePlans(setup.slices)  # the newest
        self._uplink = Uplink(setup.rbs, setup.uplink, setup.outer_loop)
        self._uplink_used = False
        self._orders: dict[int, _Ordered] = {}  # by serial, oldest first
        self._ticket_in_force = 0
        self._rntis: list[int] = []
        self._subframe: int | None = None
        self._busy_ns: int | None = None  # when it last read a TTI, or looked after the base station
        self._enb = Enb(setup, run)
        self._enb.wait()

    def step(self, tti: int) -> Tti | None:
        now_ns = monotonic_ns()
        if self._busy_ns is None:
            self._busy_ns = now_ns
            self._take_over(tti)
        if ring := self._enb.ring:
            ring.lease(now_ns + self._setup.lease_ns)
            while record := ring.read():
                self._busy_ns = now_ns
                if self._subframe is not None or self._in_step(tti, record):
                    return self._account(tti, record, ring)
                self._counts["ttis_missed"] += tti > 0
        if now_ns - self._busy_ns > _STALL_NS:
            self._counts["stalled_ms"] += (now_ns - self._busy_ns) // 1_000_000
            self._busy_ns = now_ns
            if self._enb.supervise():
                self._take_over(tti)
        return None

    def wakeup(self) -> int | None:
        return self._enb.ring.wakeup() if self._enb.ring and self._setup.wake_agent else None

    def observe(self, name: str) -> AnyArray:
        if name in UPLINK_OBSERVATIONS:
            self._uplink_used = True
            return self._uplink.observe(name, self._observations.ues)
        return self._observations.observe(name)

    def apply(self, ticket: int, arrays: Mapping[str, AnyArray]) -> None:
        if unknown := arrays.keys() - {*self.capabilities.obeys, "ue_rnti"}:
            raise ValueError(f"this OAI cell cannot obey {', '.join(sorted(unknown))}")
        opening = self._checked_opening(arrays) if arrays.keys() & {"masks", "overflow"} else None
        ue_plans = self._ue_plans.planned(arrays, self._observations.observe("ue_rnti"))
        if arrays.keys() & set(UPLINK_PLANS):
            self._uplink.apply(arrays)
            self._uplink_used = True
        if opening and opening.trimmed:
            self._count_trimmed()
        self._ticket, self._opening, self._ue_plans = ticket, opening or self._opening, ue_plans
        self._order()

    def release(self, names: Iterable[str]) -> None:
        """As in the emulator, a UE keeps its uplink grant until it gets another."""
        if names := set(names):
            if "masks" in names:
                self._opening = self._whole_band
            elif "overflow" in names:
                self._opening = self._cut(self._opening.opens_at == 0)
            self._ue_plans = self._ue_plans.released(names)
            self._order()

    def sample(self, ttis: int) -> tuple[dict[str, AnyArray], AnyArray]:
        totals, self._totals = self._totals, Totals()
        figures = totals.figures(ttis, self.capabilities.slot_ns)
        if self._uplink_used:
            figures |= self._uplink.columns()
        columns = {name: np.array([figure], float) for name, figure in figures.items()}
        return columns | totals.ue_columns(self._ue_plans.slice_of), np.zeros(0)

    def counters(self) -> dict[str, int]:
        return {**self._counts, "enb_losses": self._enb.losses}

    def close(self, run_ended: bool = True) -> None:
        if self._enb.ring:
            self._enb.ring.lease(0)
        never_served = self._busy_ns is None and not self._enb.adopted
        self._enb.close(stop=(run_ended or never_served) and not self._setup.keep)

    def _cut(self, mask: BoolArray, overflow: AnyArray | None = None) -> Opening:
        can = self.capabilities
        return Opening(mask, overflow, can.group_rbs, can.least_rbs if can.contiguous else None)

    def _checked_opening(self, arrays: Mapping[str, AnyArray]) -> Opening:
        if "masks" not in arrays:
            raise ValueError("overflow comes with masks")
        masks, overflow, shape = arrays["masks"], arrays.get("overflow"), (1, self._setup.rbs)
        if masks.shape != shape:
            raise ValueError(f"masks are {masks.shape}, not {shape}")
        if overflow is not None and (overflow.shape != shape or overflow.dtype.kind not in "iu"):
            raise ValueError(f"overflow must be whole numbers of shape {shape}")
        return self._cut(masks[0].astype(bool), None if overflow is None else overflow[0].clip(0, 2**16))

    def _count_trimmed(self) -> None:
        can = self.capabilities
        if not self._counts["masks_trimmed"]:
            shape = f"one run of at least {can.least_rbs} RBs" if can.contiguous else f"groups of {can.group_rbs} RBs"
            log.warning("a mask was trimmed, since this cell can use only %s; masks_trimmed counts them", shape)
        self._counts["masks_trimmed"] += 1

    def _in_step(self, tti: int, record: Record) -> bool:
        """The capabilities give the TDD pattern from TTI 0."""
        return (record.subframe - tti) % max(1, len(self.capabilities.tdd)) == 0

    def _take_over(self, tti: int) -> None:
        if ring := self._enb.ring:
            self._orders.clear()
            self._subframe = None
            self._order()
            ring.take_over(self._run, tti)

    def _order(self) -> None:
        if ring := self._enb.ring:
            plans, grants = self._ue_plans, self._uplink.grants
            ues, other_weight = plans.orders(self._rntis)
            for place, ue in enumerate(ues):
                if grant := grants.get(ue.rnti):
                    ues[place] = ue._replace(
                        uplink_rbs=grant.rbs, uplink_mcs=grant.mcs, uplink_headroom_tenths=grant.headroom_tenths
                    )
            order = Order(self._opening, self._setup.outer_loop, plans.divides, plans.shares, other_weight, ues)
            self._orders[ring.order(order)] = _Ordered(self._ticket, self._opening, grants)

    def _set_ues(self, rntis: list[int]) -> None:
        self._rntis = rntis
        self._ue_plans = self._ue_plans.with_ues(rntis)
        self._observations.set_ues(rntis)
        self._uplink.set_ues(rntis)
        if self._ue_plans.divides or self._ue_plans.ue_max_mcs:
            self._order()

    def _account(self, tti: int, record: Record, ring: Ring) -> Tti:
        counts = self._counts
        # By the order that this agent gave, so that the count of violations does not take the plug-in's word.
        if ordered := self._orders.get(record.serial):
            while (oldest := next(iter(self._orders))) != record.serial:
                del self._orders[oldest]
            self._ticket_in_force, mask = ordered.ticket, ordered.opening.mask
            allowed = ordered.opening.allowed(record.request_rbs) if record.used & ~mask else mask
        else:
            # An earlier agent's order may have had overflow, which the ring does not show.
            mask, allowed = record.mask, record.mask | record.used
            counts["unmasked_ttis"] += record.serial == 0 and self._ticket_in_force > 0
        if ring.missed:
            counts["ttis_missed"] += ring.missed
            ring.missed = 0
        elif self._subframe is not None:
            slots = FRAMES_NS // self.capabilities.slot_ns
            counts["subframes_skipped"] += (record.subframe - self._subframe - 1) % slots
        counts["harq_abandoned"] += record.abandoned
        counts["worst_read_lag_us"] = max(counts["worst_read_lag_us"], (monotonic_ns() - record.started_ns) // 1000)
        self._subframe = record.subframe
        if (rntis := [ue.rnti for ue in record.ues]) != self._rntis:
            self._set_ues(rntis)
        self._totals.add(record, mask, allowed)
        self._observations.add(record)
        if self._uplink_used:
            self._uplink.add(record.ues, ordered.grants if ordered else {})
        ring.leave_mark(tti + 1)
        load = _LOAD.pack(record.request_rbs, record.used.bit_count())
        return Tti(tti, load, record.started_ns, self._ticket_in_force)
