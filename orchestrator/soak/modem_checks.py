"""The checks of a soak in which a lab's modems were killed. Lengths of time are the radio's."""

import math
import sqlite3
from collections.abc import Iterator
from typing import Any, NamedTuple

from ranloop.orchestrator.config.sections.soak import OF_MODEMS, Limits
from ranloop.orchestrator.soak.check import Check
from ranloop.orchestrator.soak.outages import Outage, fault_name
from ranloop.orchestrator.soak.radio_time import RadioTime
from ranloop.orchestrator.telemetry.store import IN_TIME, slot_s

_LEAST_SHARE = 0.5  # of what is usual. A span's ends cut through samples, and a new UE's MCS has to climb
_SHORTEST_SPAN_S, _SHORTEST_SPAN_STEPS = 1.0, 5  # in a shorter one, too few samples and periods end

_Record = dict[str, Any]  # of a fault, as the soak stored it


class _Traffic(NamedTuple):
    ttis: float
    offered: float
    carried: float

    @property
    def share(self) -> float:
        return min(1.0, self.carried / self.offered) if self.offered else 1.0


class ModemChecks:
    def __init__(self, store: sqlite3.Connection, facts: dict[str, Any], outages: list[Outage], limits: Limits) -> None:
        self._store, self._facts, self._outages, self._limits = store, facts, outages, limits
        self._kills = [fault for fault in facts.get("faults", []) if fault["kind"] in OF_MODEMS and fault["struck"]]
        self._radio, self._slot_s = RadioTime(facts), slot_s(facts)
        self._cells: dict[str, int] = dict(store.execute("SELECT agent, cell FROM cells WHERE radio = 'oai'"))

    def __iter__(self) -> Iterator[Check]:
        if self._kills:
            (sample_ttis,) = self._store.execute("SELECT coalesce(max(ttis), 0) FROM samples").fetchone()
            step_s = max(sample_ttis, self._facts["period_ttis"]["masks"]) * self._slot_s
            shortest_s = max(_SHORTEST_SPAN_S, _SHORTEST_SPAN_STEPS * step_s)
            yield self._attachment()
            yield self._traffic_afterwards(shortest_s)
            yield self._other_cells(shortest_s)

    def _attachment(self) -> Check:
        name, limit_s, taken = "UEs attach again", self._limits.reattach, []
        for kill in self._kills:
            waited_s = kill.get("attached_radio_s", self._radio.end_s) - kill["restarted_radio_s"]
            if "attached_s" in kill or waited_s > limit_s:
                taken.append((waited_s if "attached_s" in kill else math.inf, fault_name(kill)))
        if not taken:
            return Check(name, True, "the run ended too soon after the restart", measured=False)
        worst_s, which = max(taken)
        worst = "never" if math.isinf(worst_s) else f"{worst_s:.1f} s after the restart"
        return Check(name, worst_s <= limit_s, f"{worst} at worst of {len(taken)} ({which}); limit {limit_s:g} s")

    def _traffic_afterwards(self, shortest_s: float) -> Check:
        """From each attachment until that cell's next fault of a modem, or the end."""
        name, shares, wrong = "cells carry traffic again", [], []
        for kill in (each for each in self._kills if "attached_s" in each):
            for cell in kill["cells"]:
                later_s = (each["at_s"] for each in self._kills_of(cell) if each["at_s"] > kill["at_s"])
                span = kill["attached_s"], min(later_s, default=self._facts.get("wall_s") or math.inf)
                traffic = self._traffic(cell, *span)
                if self._length_s(*span) < shortest_s or (traffic.ttis and not traffic.offered):
                    continue
                shares.append(traffic.share)
                if trouble := self._trouble(cell, traffic) or self._unserved_ue(kill, cell, *span):
                    wrong.append(f"after {fault_name(kill)}, {cell} {trouble}")
        if not shares:
            return Check(name, True, "no traffic was offered for long enough afterwards", measured=False)
        return Check(name, not wrong, "; ".join(wrong) or f"{min(shares):.0%} of the load at worst of {len(shares)}")

    def _other_cells(self, shortest_s: float) -> Check:
        name, shares, wrong = "other cells go on meanwhile", [], []
        for kill in self._kills:
            span = kill["at_s"], kill.get("attached_s", kill["at_s"] + kill["for_s"])
            length_s = self._length_s(*span)
            others = (outage for outage in self._outages if outage.kind not in OF_MODEMS)
            if length_s < shortest_s or any(each.began_s < span[1] and each.reconnected_s > span[0] for each in others):
                continue
            for cell in (each for each in self._cells if each not in kill["cells"]):
                traffic, least_ttis = self._traffic(cell, *span), _LEAST_SHARE * length_s / self._slot_s
                shares.append(traffic.share)
                trouble = self._trouble(cell, traffic)
                if traffic.ttis < least_ttis:
                    trouble = f"reported {traffic.ttis:,.0f} TTIs in {length_s:.1f} s"
                elif (plans := self._plans(cell, *span)) + 1 < least_ttis / self._facts["period_ttis"]["masks"]:
                    trouble = f"got {plans} masks in {length_s:.1f} s"
                if trouble:
                    wrong.append(f"during {fault_name(kill)}, {cell} {trouble}")
        if not shares:
            return Check(name, True, "no other cell, or no outage that was long enough and alone", measured=False)
        return Check(name, not wrong, "; ".join(wrong) or f"{min(shares):.0%} of the load at worst of {len(shares)}")

    def _trouble(self, cell: str, traffic: _Traffic) -> str | None:
        """An overloaded cell never carried all of its load, so it is compared with itself before any modem's fault."""
        usual = self._traffic(cell, 0, self._kills[0]["at_s"]).share
        if not traffic.ttis:
            return "reported nothing"
        if not traffic.share or traffic.share < _LEAST_SHARE * usual:
            return f"carried {traffic.share:.0%} of its load, and {usual:.0%} at first"
        return None

    def _unserved_ue(self, kill: _Record, cell: str, first_s: float, last_s: float) -> str | None:
        # Its first row may also cover the outage.
        query = """SELECT total(offered_mbps) AND NOT total(carried_mbps) FROM (SELECT * FROM ue_samples
            WHERE cell = ? AND rnti = ? AND time_ns > ? AND time_ns <= ? ORDER BY id LIMIT -1 OFFSET 1)"""
        for rnti in (rnti for name, rnti in kill["ues"] if name == cell):
            if self._store.execute(query, (self._cells[cell], rnti, *self._span_ns(first_s, last_s))).fetchone()[0]:
                return f"delivered nothing to UE {rnti}"
        return None

    def _kills_of(self, cell: str) -> Iterator[_Record]:
        return (kill for kill in self._kills if cell in kill["cells"])

    def _traffic(self, cell: str, first_s: float, last_s: float) -> _Traffic:
        query = """SELECT total(ttis), total(offered_mbps * ttis), total(carried_mbps * ttis) FROM samples
            WHERE cell = ? AND time_ns > ? AND time_ns <= ?"""
        return _Traffic(*self._store.execute(query, (self._cells[cell], *self._span_ns(first_s, last_s))).fetchone())

    def _plans(self, cell: str, first_s: float, last_s: float) -> int:
        query = f"""SELECT count(*) FROM latencies WHERE controller = 'masks' AND outcome IN {IN_TIME}
            AND agent = ? AND time_ns > ? AND time_ns <= ?"""
        return int(self._store.execute(query, (cell, *self._span_ns(first_s, last_s))).fetchone()[0])

    def _length_s(self, first_s: float, last_s: float) -> float:
        return float(self._radio.at(last_s) - self._radio.at(first_s))

    def _span_ns(self, *times_s: float) -> list[float]:
        return [self._facts["started_ns"] + 1e9 * time_s for time_s in times_s]
