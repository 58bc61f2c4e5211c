"""What a page needs of a run's store. Each row is read once, so following a run costs only its new rows."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.orchestrator.report.run.steps import Steps
from ranloop.orchestrator.report.run.tail import Tail
from ranloop.orchestrator.telemetry.store import IN_TIME, read_facts

OUTCOMES = (*IN_TIME, "late", "skipped", "refused", "lost")
STAGES = ("wait", "solve", "send", "transport", "until the next TTI")
MOST_SAMPLES = 500_000  # a thousand to a step

_TABLES = ("samples", "meters", "decisions", "latencies", "resources", "events")
_RADIO = ("offered_mbps", "carried_mbps", "power_w", "rb_power_w", "mask_rbs", "used_rbs", "sinr_db", "backlog_kbit")
_BATCH_ROWS = 50_000
_BATCH_MASK_BITS = 4_000_000
# Multiples of the golden ratio spread evenly over every cell and every stretch of time, unlike every nth row.
_GOLDEN, _WHOLE = 2654435769, 2**32


class ControllerDigest:
    def __init__(self) -> None:
        self.plans = Steps("loop_us", "missed", *STAGES)
        self.decisions = Steps("solve_us")
        self.loop, self.actuation = Tail(), Tail()
        self.outcomes: Counter[str] = Counter()
        self.fallbacks: Counter[str] = Counter()
        self.decided = self.newest_decision_id = 0
        self._successes = np.zeros(0, np.uint16)  # [period]: a decision of its own, and each plan that came in time

    def periods_on_time(self, agents: int) -> int:
        return int(np.count_nonzero(self._successes == agents + 1))

    def add_plans(self, columns: FloatArray) -> None:
        times_ns, periods, outcomes, loop_us, actuation_us, wait_us, solve_us, send_us = columns
        missed = outcomes >= len(IN_TIME)
        solve_us = np.where(np.isnan(loop_us), np.nan, np.nan_to_num(solve_us))
        transport_us = np.maximum(0, loop_us - wait_us - solve_us - send_us)
        stages_us = wait_us, solve_us, send_us, transport_us, actuation_us - loop_us
        self.plans.add(times_ns, loop_us, missed.astype(float), *stages_us)
        self.loop.add(loop_us)
        self.actuation.add(actuation_us)
        self.outcomes.update({name: int((outcomes == index).sum()) for index, name in enumerate(OUTCOMES)})
        self._succeed(periods[~missed])

    def add_decisions(self, columns: FloatArray) -> None:
        times_ns, ids, periods, own, solve_us = columns
        self.decisions.add(times_ns, solve_us)
        self.decided += len(ids)
        self.newest_decision_id = int(ids[-1])
        self._succeed(periods[own == 1])

    def _succeed(self, periods: FloatArray) -> None:
        if (needed := int(periods.max(initial=0)) + 1) > len(self._successes):
            self._successes = np.pad(self._successes, (0, needed + needed // 4 - len(self._successes)))
        np.add.at(self._successes, periods.astype(int), np.uint16(1))


class Digest:
    def __init__(self, store: sqlite3.Connection) -> None:
        self.facts: dict[str, Any] = read_facts(store)
        self.cells = store.execute("SELECT name, radio, x_m, y_m, azimuth_deg FROM cells ORDER BY cell").fetchall()
        self.controllers = {name: ControllerDigest() for name in self.facts["period_ttis"]}
        self.radios = {radio: Steps(*_RADIO, "drained_mbps") for _, radio, *_ in self.cells}
        self.meters: dict[str, Steps] = defaultdict(lambda: Steps("power_w"))
        self.processes: dict[str, Steps] = defaultdict(lambda: Steps("memory_mb"))
        self.cell_sums = {name: np.zeros((2, len(self.cells))) for name in ("used_rbs", "sinr_db")}  # and weights
        self.sharing = Steps(*map(str, range(self.facts["rbs"])))  # cells that hold each RB
        self.mask_counts = np.zeros((len(self.cells), self.facts["rbs"]), int)  # [cell, rb]
        self.mask_plans = 0
        self.sample_share = 1.0  # the least that was read of any stretch of samples
        self._read_ids = dict.fromkeys(_TABLES, 0)

    def catch_up(self, store: sqlite3.Connection) -> bool:
        """Whether there was anything new. The caller holds a transaction, so that all tables are of one moment."""
        before = self.facts, self._read_ids
        self.facts = read_facts(store)
        if "started_ns" in self.facts:
            newest = {table: newest_id(store, table) for table in _TABLES}
            self._read_controllers(store)
            self._read_masks(store)
            self._read_samples(store, newest["samples"] - self._read_ids["samples"])
            self._read_meters(store)
            self._read_processes(store)
            self._read_ids = newest
        return before != (self.facts, self._read_ids)

    def _read_controllers(self, store: sqlite3.Connection) -> None:
        names = list(self.controllers)
        outcome = " ".join(f"WHEN '{name}' THEN {index}" for index, name in enumerate(OUTCOMES))
        plans = f"period, CASE outcome {outcome} END, loop_us, actuation_us, wait_us, solve_us, send_us"
        for name, columns in self._by_name(store, "latencies", "controller", names, plans):
            self.controllers[name].add_plans(columns)
        decisions = "id, period, fallback IS NULL, solve_us"
        for name, columns in self._by_name(store, "decisions", "controller", names, decisions):
            self.controllers[name].add_decisions(columns)
        query = f"SELECT controller, fallback, count(*) {self._new('decisions')} AND fallback NOT NULL GROUP BY 1, 2"
        for name, reason, count in store.execute(query):
            self.controllers[name].fallbacks[reason] += count

    def _read_masks(self, store: sqlite3.Connection) -> None:
        cells, rbs = self.mask_counts.shape
        query = f"SELECT {self._time}, masks {self._new('decisions')} AND masks NOT NULL AND controller = 'masks'"
        cursor = store.execute(query)
        while rows := cursor.fetchmany(1 + _BATCH_MASK_BITS // (cells * rbs)):
            times_ns, packed = zip(*rows, strict=True)
            octets = np.frombuffer(b"".join(packed), np.uint8).reshape(len(rows), cells, -1)
            held = np.unpackbits(octets, axis=2, count=rbs)  # [plan, cell, rb]
            self.sharing.add(np.array(times_ns, float), *held.sum(axis=1, dtype=np.uint16).T.astype(float, order="C"))
            self.mask_counts += held.sum(axis=0, dtype=np.uint32)
            self.mask_plans += len(rows)

    def _read_samples(self, store: sqlite3.Connection, new_rows: int) -> None:
        share = min(1, MOST_SAMPLES / max(1, new_rows))
        self.sample_share = min(self.sample_share, share)
        chosen = f"id * {_GOLDEN} % {_WHOLE} < {round(share * _WHOLE)}"
        query = f"SELECT {self._time}, cell, ttis, {', '.join(_RADIO)} {self._new('samples')} AND {chosen}"
        radios = np.array([radio for _, radio, *_ in self.cells])
        for times_ns, cells, ttis, *columns in _batches(store.execute(query)):
            of, cells, weights = dict(zip(_RADIO, columns, strict=True)), cells.astype(int), ttis / share
            # Little's law needs a queue and its rate from the same rows.
            of["backlog_kbit"][np.isnan(of["carried_mbps"])] = np.nan
            drained_mbps = np.where(np.isnan(of["backlog_kbit"]), np.nan, of["carried_mbps"])
            for radio, steps in self.radios.items():
                ours = (radios == radio)[cells]
                steps.add(times_ns[ours], *(each[ours] for each in (*columns, drained_mbps)), weights=weights[ours])
            for name, sums in self.cell_sums.items():
                for row, values in enumerate((np.nan_to_num(of[name]), ~np.isnan(of[name]))):
                    sums[row] += np.bincount(cells, values * weights, len(self.cells))

    def _read_meters(self, store: sqlite3.Connection) -> None:
        sources = [name for (name,) in store.execute(f"SELECT DISTINCT source {self._new('meters')}")]
        for name, (times_ns, ttis, power_w) in self._by_name(store, "meters", "source", sources, "ttis, power_w"):
            self.meters[name].add(times_ns, power_w, weights=ttis)

    def _read_processes(self, store: sqlite3.Connection) -> None:
        names = [name for (name,) in store.execute(f"SELECT DISTINCT process {self._new('resources')} ORDER BY 1")]
        # Several workers share a name.
        each_instant = f"AND {self._time} >= 0 GROUP BY time_ns, process"
        for name, columns in self._by_name(store, "resources", "process", names, "sum(memory_mb)", each_instant):
            self.processes[name].add(*columns)

    def _by_name(
        self, store: sqlite3.Connection, table: str, key: str, names: Sequence[str], values: str, rest: str = ""
    ) -> Iterator[tuple[str, FloatArray]]:
        """The times and `values` of the new rows, in batches that have one of the `names` in the column `key`."""
        if not names:
            return
        numbered = " ".join(f"WHEN ? THEN {index}" for index in range(len(names)))
        query = f"SELECT CASE {key} {numbered} END, {self._time}, {values} {self._new(table)} {rest}"
        for columns in _batches(store.execute(query, names)):
            for index, name in enumerate(names):
                if (ours := columns[0] == index).any():
                    yield name, columns[1:].compress(ours, axis=1)

    def _new(self, table: str) -> str:
        return f"FROM {table} WHERE id > {self._read_ids[table]}"

    @property
    def _time(self) -> str:
        return f"time_ns - {int(self.facts['started_ns'])}"


def newest_id(store: sqlite3.Connection, table: str) -> int:
    return int(store.execute(f"SELECT coalesce(max(id), 0) FROM {table}").fetchone()[0])


def _batches(cursor: sqlite3.Cursor) -> Iterator[FloatArray]:
    """[column, row], with NaN for NULL."""
    while len(flat := np.fromiter(chain.from_iterable(islice(cursor, _BATCH_ROWS)), float)):
        yield flat.reshape(-1, len(cursor.description)).T
