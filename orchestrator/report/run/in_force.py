"""The masks that were in force, which differ from those that were sent when a plan came late, was lost or expired."""

import sqlite3
from typing import Any, NamedTuple

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.orchestrator.telemetry.store import slot_s

_MOST_MOMENTS = 1024


class MasksOverTime(NamedTuple):
    ttis: IntArray  # [moment], evenly spread over the run
    sharing: IntArray  # [moment, rb]: the cells that could use it
    shares: FloatArray  # [cell, rb]: of the moments after the warm-up, or of all if there are none


class InForce:
    """Keeps each agent's newest plan up to each of some evenly spread moments. Their spacing doubles as a run grows."""

    def __init__(self, store: sqlite3.Connection, facts: dict[str, Any], settings: dict[str, Any]) -> None:
        query = "SELECT agent, min(cell), max(cell) FROM cells GROUP BY agent ORDER BY 2"
        self.cells = {agent: slice(first, last + 1) for agent, first, last in store.execute(query)}
        self._facts, control = facts, settings.get("control", {})
        self._period_ttis = facts["period_ttis"].get("masks", 1)
        self._delay_ttis = control.get("plan_delay_ttis", 0)
        self._hold_ttis = round(control.get("hold", 1.0) / slot_s(facts))
        self._spacing_ttis = 1
        self._periods = np.full((len(self.cells), _MOST_MOMENTS), -1)  # of the newest plan since the moment before
        self._end_tti = 0

    def add(self, agent: str, periods: FloatArray, effect_ttis: FloatArray) -> None:
        """Of an agent's plans; `effect_ttis` is NaN for one that was not applied."""
        self._end_tti = max(self._end_tti, int(periods.max() + 2) * self._period_ttis)
        applied, from_ttis = (each[~np.isnan(effect_ttis)].astype(np.int64) for each in (periods, effect_ttis))
        if agent in self._facts["own_clock"]:  # its TTIs are not the run's
            from_ttis = (applied + 1) * self._period_ttis + self._delay_ttis
        while max(self._end_tti, from_ttis.max(initial=0) + 1) > self._spacing_ttis * _MOST_MOMENTS:
            self._spacing_ttis *= 2
            merged = np.maximum(self._periods[:, ::2], self._periods[:, 1::2])
            self._periods = np.pad(merged, ((0, 0), (0, _MOST_MOMENTS // 2)), constant_values=-1)
        np.maximum.at(self._periods[list(self.cells).index(agent)], from_ttis // self._spacing_ttis, applied)

    def masks(self, store: sqlite3.Connection, end_tti: int) -> MasksOverTime | None:
        """None if no plan has been applied."""
        moments = min(end_tti, self._end_tti) // self._spacing_ttis
        periods = np.maximum.accumulate(self._periods[:, :moments], axis=1)
        if not (periods >= 0).any():
            return None
        ttis = np.arange(1, moments + 1) * self._spacing_ttis - 1
        periods[ttis >= (periods + 2) * self._period_ttis + self._delay_ttis + self._hold_ttis] = -1  # expired
        rbs, cells = self._facts["rbs"], max(each.stop for each in self.cells.values())
        packed = np.full((moments, cells, -(-rbs // 8)), 255, np.uint8)  # with no plan, the whole band is open
        query = "SELECT masks FROM decisions WHERE period = ? AND controller = 'masks' AND masks NOT NULL"
        for period in np.unique(periods).tolist():
            for (sent,) in store.execute(query, (period,)):
                masks = np.frombuffer(sent, np.uint8).reshape(cells, -1)
                for ours, agent_periods in zip(self.cells.values(), periods, strict=True):
                    packed[agent_periods == period, ours] = masks[ours]
        held = np.unpackbits(packed, axis=2, count=rbs)
        first = int(np.searchsorted(ttis, self._facts.get("warmup_ttis", 0))) % moments
        return MasksOverTime(ttis, held.sum(axis=1, dtype=np.int64), held[first:].mean(axis=0))
