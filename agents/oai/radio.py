"""A real eNB behind the Radio interface.

Its TTIs are numbered as they are read, without gaps, so that a sample stands for just the TTIs that were seen.
Those that never reached the orchestrator are counted as `ttis_missed`, and end up among the run's lost reports.
"""

import struct
from collections import Counter
from collections.abc import Iterable, Mapping
from hashlib import blake2b
from time import monotonic_ns

import numpy as np

from ranloop.agents.oai.enb import Enb
from ranloop.agents.oai.setup import OaiSetup, oai_capabilities
from ranloop.agents.oai.totals import Totals
from ranloop.agents.radio import Tti
from ranloop.base.arrays import AnyArray
from ranloop.hw.oai.groups import Groups
from ranloop.hw.oai.ring import SUBFRAMES, UES, Record, Ring, Ue

_LOAD = struct.Struct("<HH")
_STALL_NS = 100_000_000  # without a TTI for this long, the eNB is looked after
_SERIALS = 2**32 - 1  # 0 is the plug-in's word for no mask
_COUNTERS = ("ttis_missed", "subframes_skipped", "stalled_ms", "unmasked_ttis", "masks_trimmed", "harq_abandoned")


class OaiRadio:
    def __init__(self, setup: OaiSetup, run: str) -> None:
        self._groups = Groups(setup.rbs)
        self.capabilities = oai_capabilities(setup.rbs)
        self._setup = setup
        self._run = int.from_bytes(blake2b(run.encode(), digest_size=8).digest())
        self._totals = Totals()
        self._counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self._ticket, self._mask = 0, self._groups.whole_band  # the newest that were ordered
        self._orders: dict[int, tuple[int, int]] = {}  # by serial, oldest first: the ticket and the mask
        self._ticket_in_force = 0
        self._ues: list[Ue] = []
        self._subframe: int | None = None
        self._busy_ns: int | None = None  # when it last read a TTI, or looked after the eNB
        self._enb = Enb(setup, run)
        self._enb.wait()

    def step(self, tti: int) -> Tti | None:
        now_ns = monotonic_ns()
        if self._busy_ns is None:
            self._busy_ns = now_ns
            self._take_over(tti)
        if ring := self._enb.ring:
            ring.lease(now_ns + self._setup.lease_ns)
            if record := ring.read():
                self._busy_ns = now_ns
                return self._account(tti, record, ring)
        if now_ns - self._busy_ns > _STALL_NS:
            self._counts["stalled_ms"] += (now_ns - self._busy_ns) // 1_000_000
            self._busy_ns = now_ns
            if self._enb.supervise():
                self._take_over(tti)
        return None

    def observe(self, name: str) -> AnyArray:
        values = np.zeros((1, UES), np.int64)
        values[0, : len(self._ues)] = [getattr(ue, name.removeprefix("ue_")) for ue in self._ues]
        return values

    def apply(self, ticket: int, arrays: Mapping[str, AnyArray]) -> None:
        if unknown := arrays.keys() - self.capabilities.obeys:
            raise ValueError(f"an OAI eNB cannot obey {', '.join(sorted(unknown))}")
        masks = arrays["masks"].astype(bool)
        if masks.shape != (1, self._setup.rbs):
            raise ValueError(f"masks are {masks.shape}, not {(1, self._setup.rbs)}")
        self._ticket, self._mask = ticket, self._groups.within(masks[0])
        self._counts["masks_trimmed"] += self._groups.rbs(self._mask) < int(masks.sum())
        self._order()

    def release(self, names: Iterable[str]) -> None:
        if "masks" in names:
            self._mask = self._groups.whole_band
            self._order()

    def sample(self, ttis: int) -> tuple[dict[str, AnyArray], AnyArray]:
        totals, self._totals = self._totals, Totals()
        return totals.columns(ttis), np.zeros(0)

    def counters(self) -> dict[str, int]:
        return {**self._counts, "enb_losses": self._enb.losses}

    def close(self, run_ended: bool = True) -> None:
        if self._enb.ring:
            self._enb.ring.lease(0)
        never_served = self._busy_ns is None and not self._enb.adopted
        self._enb.close(stop=(run_ended or never_served) and not self._setup.keep)

    def _take_over(self, tti: int) -> None:
        if ring := self._enb.ring:
            self._orders.clear()
            self._subframe = None
            self._order()
            ring.take_over(self._run, tti)

    def _order(self) -> None:
        if ring := self._enb.ring:
            # On from the ring's own, so that a TTI under an earlier agent's mask is not taken for one under ours.
            serial = ring.serial % _SERIALS + 1
            self._orders[serial] = self._ticket, self._mask
            ring.order(serial, self._mask)

    def _account(self, tti: int, record: Record, ring: Ring) -> Tti:
        counts = self._counts
        # The mask as this agent ordered it, so that the count of violations does not take the plug-in's word.
        if record.serial in self._orders:
            while (oldest := next(iter(self._orders))) != record.serial:
                del self._orders[oldest]
            self._ticket_in_force, mask = self._orders[record.serial]
        else:
            mask = record.mask
            counts["unmasked_ttis"] += record.serial == 0 and self._ticket_in_force > 0
        if ring.missed:
            counts["ttis_missed"] += ring.missed
            ring.missed = 0
        elif self._subframe is not None:
            counts["subframes_skipped"] += (record.subframe - self._subframe - 1) % SUBFRAMES
        counts["harq_abandoned"] += record.abandoned
        counts["worst_read_lag_us"] = max(counts["worst_read_lag_us"], (monotonic_ns() - record.started_ns) // 1000)
        self._subframe, self._ues = record.subframe, record.ues
        self._totals.add(record, mask, self._groups)
        ring.leave_mark(tti + 1)
        load = _LOAD.pack(record.request_rbs, self._groups.rbs(record.used))
        return Tti(tti, load, record.started_ns, self._ticket_in_force)
