"""Turns the control loop's records into the store's rows."""

import json
import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import chain, repeat
from typing import Any

import numpy as np

from ranloop.agents.protocol.arrays import unpack
from ranloop.agents.protocol.codec import decode_from_agent
from ranloop.agents.protocol.messages import Ack, Acks, Sample
from ranloop.orchestrator.telemetry.backlog import Backlog, Rows
from ranloop.orchestrator.telemetry.packet_delays import DELAY_COLUMNS, DelaySums, delays_of
from ranloop.orchestrator.telemetry.records import (
    Counted,
    Decided,
    Dispatched,
    Event,
    Facts,
    Record,
    RecorderConfig,
    Relayed,
    Started,
)
from ranloop.orchestrator.telemetry.resources import Usage
from ranloop.orchestrator.telemetry.samples import SAMPLE_COLUMNS, further_figures, sample_columns
from ranloop.orchestrator.telemetry.store import newest_periods, write_facts
from ranloop.orchestrator.telemetry.ue_samples import UE_COLUMNS, UeSums, ues_of

_LOST_AFTER_BEATS = 300  # 30 s in which the orchestrator ran, and no acknowledgement came
# Rows of UEs and of packet delays cover a second or more, so that they add little to the store.
_LEAST_SAMPLES_PER_ROW = 10
_MOST_UE_ROWS_PER_S = 1000

_INSERTS = {
    "samples": ("time_ns", "cell", "tti", "ttis", *SAMPLE_COLUMNS),
    "ue_samples": ("time_ns", "tti", *UE_COLUMNS),
    "packet_delays": ("time_ns", "tti", *DELAY_COLUMNS),
    "measures": ("time_ns", "cell", "tti", "ttis", "source", "figures"),
    "meters": ("time_ns", "cell", "tti", "ttis", "source", "power_w"),
    "decisions": ("time_ns", "controller", "period", "fallback", "solve_us", "metrics", "masks"),
    "latencies": (
        "time_ns", "controller", "period", "agent", "outcome", "effect_tti",
        "loop_us", "actuation_us", "wait_us", "solve_us", "send_us", "effect_delay_ttis",
    ),
    "resources": ("time_ns", *Usage._fields),
    "events": ("time_ns", "kind", "subject", "detail"),
}  # fmt: skip

PlanKey = tuple[int, int, int]  # loop, period, agent


class _Window:
    """An agent's samples that go into the same rows of `table`. No window reaches over the end of the warm-up."""

    def __init__(self, table: str, sums: UeSums | DelaySums, length_ttis: int) -> None:
        self.table, self._sums = table, sums
        self._length_ttis = length_ttis
        self._samples = self._time_ns = self._tti = 0
        self._measured = False

    def continues_with(self, sample: Sample, measured: bool) -> bool:
        return (self._tti, self._measured) == (sample.tti - sample.ttis, measured)

    def extend(self, sample: Sample, measured: bool, time_ns: int) -> bool:
        """Whether that has filled it."""
        self._samples += 1
        self._time_ns, self._tti, self._measured = time_ns, sample.tti, measured
        return self._samples >= _LEAST_SAMPLES_PER_ROW and sample.tti % self._length_ttis < sample.ttis

    def close(self) -> list[tuple[Any, ...]]:
        self._samples = 0
        return [(self._time_ns, self._tti, *row) for row in self._sums.take_rows()]


class RowBuilder:
    """Rows wait here until `save` succeeds."""

    def __init__(self, config: RecorderConfig, store: sqlite3.Connection) -> None:
        self.rows: Rows = defaultdict(list)
        self.backlog = Backlog()
        self.totals: dict[str, dict[str, int]] = {}
        self._config = config
        self._facts: dict[str, Any] = {}
        self._sinr: Counter[int] = Counter()
        self._delay_counts: Counter[tuple[int, int]] = Counter()  # by slice and microseconds
        self._misshapen: Counter[str] = Counter()
        (self._slices,) = store.execute("SELECT count(*) FROM slices").fetchone()
        second_ttis = max(1, round(1e9 / config.slot_ns))
        ues = sum(spec.capabilities.cells * spec.capabilities.ues for spec in config.specs)
        ue_ttis = second_ttis * max(1, math.ceil(ues / _MOST_UE_ROWS_PER_S))
        self._ues = [UeSums(spec.cells.start, config.slot_ns) for spec in config.specs]
        self._delays = [DelaySums(spec.cells.start, self._delay_counts) for spec in config.specs]
        self._windows = [
            (_Window("ue_samples", ue_sums, ue_ttis), _Window("packet_delays", delay_sums, second_ttis))
            for ue_sums, delay_sums in zip(self._ues, self._delays, strict=True)
        ]
        self._epoch_ns = 0
        self._beats = 0
        self._masks: dict[int, bytes] = {}  # the newest of each loop, packed
        newest = newest_periods(store)  # of a run that is resumed
        self._expected = [newest.get(loop.name, -1) for loop in config.loops]
        self._awaited: dict[PlanKey, tuple[int, int]] = {}  # oldest first: the beat, and the row's time
        self._dispatched: dict[PlanKey, Dispatched] = {}

    def enter(self, record: Record) -> None:
        match record:
            case Dispatched():
                self._expect(record.loop, record.period, record.arrived_ns)
                if (key := (record.loop, record.period, record.agent)) in self._awaited:
                    self._dispatched[key] = record
            case Decided():
                self._enter_decision(record)
            case Relayed():
                self._enter_relayed(record)
            case Counted():
                self.totals = record.totals
                self._beats += 1
                # In lockstep an ack waits for the next TTI, and so for the slowest controller.
                if self._config.realtime:
                    self.give_up_on_plans(self._beats - _LOST_AFTER_BEATS)
            case Event():
                self.rows["events"].append((self._unix_ns(record.at_ns), record.kind, record.subject, record.detail))
            case Facts():
                self._facts |= record.facts
                if "ttis" in record.facts and any(spec.paced for spec in self._config.specs):
                    for index, loop in enumerate(self._config.loops):
                        self._expect(index, (record.facts["ttis"] - 1) // loop.period_ttis - 1, 0)
            case Started():
                self._epoch_ns = record.epoch_ns
                self._facts |= {"epoch_ns": record.epoch_ns, "started_ns": self._unix_ns(record.epoch_ns)}

    def enter_usage(self, at_ns: int, usages: Iterable[Usage]) -> None:
        self.rows["resources"] += [(self._unix_ns(at_ns), *usage) for usage in usages]

    def finish(self) -> None:
        self.give_up_on_plans()
        for window in chain.from_iterable(self._windows):
            self.rows[window.table] += window.close()

    def give_up_on_plans(self, up_to_beat: float = math.inf) -> None:
        overdue = []
        for key, (beat, _) in self._awaited.items():
            if beat > up_to_beat:
                break
            overdue.append(key)
        for key in overdue:
            self._enter_latency(key, None)

    def save(self, store: sqlite3.Connection) -> None:
        """All or nothing."""
        rows, self.rows = self.rows, defaultdict(list)
        try:
            self._write(store, chain(self.backlog, [rows]))
        except sqlite3.Error:
            self.backlog.add(rows)
            raise
        self.backlog.clear()
        self._sinr.clear()
        self._delay_counts.clear()
        self._facts.clear()

    def _write(self, store: sqlite3.Connection, batches: Iterable[Rows]) -> None:
        counters = [(agent, *item) for agent, totals in self.totals.items() for item in totals.items()]
        counters += [(agent, "misshapen_samples", count) for agent, count in self._misshapen.items()]
        with store:
            for table, rows in chain.from_iterable(batch.items() for batch in batches):
                columns = _INSERTS[table]
                store.executemany(
                    f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})",
                    rows,
                )
            store.executemany("REPLACE INTO counters VALUES (?, ?, ?)", counters)
            store.executemany(
                "INSERT INTO sinr VALUES (?, ?) ON CONFLICT DO UPDATE SET count = count + excluded.count",
                self._sinr.items(),
            )
            store.executemany(
                """INSERT INTO delay_counts VALUES (?, ?, ?)
                ON CONFLICT DO UPDATE SET packets = packets + excluded.packets""",
                [(*key, packets) for key, packets in self._delay_counts.items()],
            )
            write_facts(store, self._facts)

    def _enter_decision(self, decided: Decided) -> None:
        time_ns = self._period_time_ns(decided.loop, decided.period, decided.at_ns)
        if decided.masks is not None:
            packed = (np.packbits(unpack(part) != 0, axis=-1).tobytes() for part in decided.masks)
            self._masks[decided.loop] = b"".join(packed)
        masks = self._masks[decided.loop]
        metrics = json.dumps({name: value for name, value in decided.metrics.items() if math.isfinite(value)})
        name = self._config.loops[decided.loop].name
        self.rows["decisions"].append(
            (time_ns, name, decided.period, decided.fallback, _us(decided.solve_ns), metrics, masks or None)
        )
        self._expect(decided.loop, decided.period, decided.at_ns)

    def _expect(self, loop: int, period: int, at_ns: int) -> None:
        """Every agent gets one row for every period up to this one, even for those that nobody closed."""
        for number in range(self._expected[loop] + 1, period + 1):
            since = self._beats, self._period_time_ns(loop, number, at_ns)
            self._awaited |= {(loop, number, agent): since for agent in range(len(self._config.specs))}
        self._expected[loop] = max(self._expected[loop], period)

    def _enter_relayed(self, relayed: Relayed) -> None:
        message = decode_from_agent(relayed.frame)
        if isinstance(message, Acks):
            for ack in message.acks:
                if (key := (ack.loop, ack.period, relayed.agent)) in self._dispatched:
                    self._enter_latency(key, ack)
        elif isinstance(message, Sample):
            try:
                self._enter_sample(relayed, message)
            except ValueError:
                self._misshapen[self._config.specs[relayed.agent].name] += 1

    def _enter_latency(self, key: PlanKey, ack: Ack | None) -> None:
        loop, period, agent = key
        _, time_ns = self._awaited.pop(key)
        sent = self._dispatched.pop(key, None)
        where = time_ns, self._config.loops[loop].name, period, self._config.specs[agent].name
        if ack is None or sent is None:
            self.rows["latencies"].append((*where, "lost", *[None] * 7))
            return
        # An agent that closed its period late waited only for what was left of each stage.
        started_ns, ended_ns = (
            max(sent.started_ns or 0, sent.arrived_ns),
            max(sent.ended_ns or 0, sent.arrived_ns),
        )
        stages_ns = started_ns - sent.arrived_ns, ended_ns - started_ns or None, sent.sent_ns - ended_ns
        outcome = "skipped" if sent.started_ns is None and ack.outcome == "held" else ack.outcome
        times_us = map(_us, (ack.loop_ns, ack.actuation_ns, *stages_ns))
        self.rows["latencies"].append((*where, outcome, ack.effect_tti, *times_us, ack.effect_delay_ttis))

    def _enter_sample(self, relayed: Relayed, sample: Sample) -> None:
        spec = self._config.specs[relayed.agent]
        columns = sample_columns(sample, self._config.stations[spec.cells])
        time_ns = self._unix_ns(self._epoch_ns + sample.tti * self._config.slot_ns if spec.paced else relayed.at_ns)
        cells = range(spec.cells.start, spec.cells.stop)
        ues, delays = ues_of(sample, len(cells), self._slices), delays_of(sample, len(cells), self._slices)
        # All of it has been checked by now, so a misshapen sample leaves nothing behind.
        measured = not self._config.warmup_ttis or sample.tti - sample.ttis >= self._config.warmup_ttis
        if measured:
            self._count_sinr(sample)
        for window in self._windows[relayed.agent]:
            if not window.continues_with(sample, measured):
                self.rows[window.table] += window.close()
        self._ues[relayed.agent].add(ues)
        self._delays[relayed.agent].add(delays, sample.ttis, measured)
        for window in self._windows[relayed.agent]:
            if window.extend(sample, measured, time_ns):
                self.rows[window.table] += window.close()
        self.rows["samples"] += zip(
            repeat(time_ns), cells, repeat(sample.tti), repeat(sample.ttis), *columns, strict=False
        )
        for (source, cell), figures in further_figures(sample).items():
            where = time_ns, cells[cell], sample.tti, sample.ttis
            if source == "meter":
                self.rows["meters"] += [(*where, name.removesuffix("_w"), watts) for name, watts in figures.items()]
            else:
                self.rows["measures"].append((*where, source, json.dumps(figures)))

    def _count_sinr(self, sample: Sample) -> None:
        sinr_db = unpack(sample.ue_sinr_db).real.astype(float).ravel()
        tenths, counts = np.unique(np.rint(10 * sinr_db[np.abs(sinr_db) < 200]).astype(int), return_counts=True)
        self._sinr.update(dict(zip(tenths.tolist(), counts.tolist(), strict=True)))

    def _period_time_ns(self, loop: int, period: int, at_ns: int) -> int:
        """Radio time where the run has one clock, so that rows keep their spacing through a stall or in lockstep."""
        if any(spec.paced for spec in self._config.specs):
            at_ns = self._epoch_ns + (period + 1) * self._config.loops[loop].period_ttis * self._config.slot_ns
        return self._unix_ns(at_ns)

    def _unix_ns(self, monotonic_ns: int) -> int:
        return monotonic_ns + self._config.unix_offset_ns


def _us(duration_ns: int | None) -> float | None:
    return None if duration_ns is None else duration_ns / 1000
