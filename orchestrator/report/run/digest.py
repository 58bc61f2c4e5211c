"""What a page needs of a run's store. Each row is read once, so following a run costs only its new rows."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.orchestrator.report.run.in_force import InForce
from ranloop.orchestrator.report.run.steps import Steps
from ranloop.orchestrator.telemetry.latency import Latencies
from ranloop.orchestrator.telemetry.store import IN_TIME, after_warmup, newest_id, read_facts

STAGES = ("wait", "solve", "send", "transport", "until it takes effect")
MOST_SAMPLES = 500_000  # a thousand to a step
_MOST_DECISIONS = 100_000  # whose metrics are read
_MOST_METRICS = 100  # of each controller

_TABLES = ("samples", "ue_samples", "packet_delays", "meters", "decisions", "latencies", "resources", "events")
_RADIO = (
    "offered_mbps", "carried_mbps", "power_w", "rb_power_w", "mask_rbs", "used_rbs", "overflow_rbs", "sinr_db",
    "backlog_kbit",
)  # fmt: skip
_BATCH_ROWS = 50_000
# Multiples of the golden ratio spread evenly over every cell and every stretch of time, unlike every nth row.
_GOLDEN, _WHOLE = 2654435769, 2**32


class ControllerDigest:
    def __init__(self) -> None:
        self.plans = Steps("period", "loop_us", "missed", *STAGES)
        self.decisions = Steps("solve_us")
        self.metrics: dict[str, Steps] = {}
        self.loop, self.actuation = Latencies(), Latencies()

    def add_plans(self, columns: FloatArray) -> None:
        times_ns, periods, missed, loop_us, actuation_us, wait_us, solve_us, send_us = columns
        solve_us = np.where(np.isnan(loop_us), np.nan, np.nan_to_num(solve_us))
        transport_us = np.maximum(0, loop_us - wait_us - solve_us - send_us)
        self.plans.add(
            times_ns, periods, loop_us, missed, wait_us, solve_us, send_us, transport_us, actuation_us - loop_us
        )
        self.loop.record(loop_us)
        self.actuation.record(actuation_us)


class Digest:
    def __init__(self, store: sqlite3.Connection, settings: dict[str, Any]) -> None:
        self.facts: dict[str, Any] = read_facts(store)
        self.cells = store.execute("SELECT name, radio, x_m, y_m, azimuth_deg FROM cells ORDER BY cell").fetchall()
        self.controllers = {name: ControllerDigest() for name in self.facts["period_ttis"]}
        self.radios = {radio: Steps(*_RADIO, "drained_mbps") for _, radio, *_ in self.cells}
        self.meters: dict[str, Steps] = defaultdict(lambda: Steps("power_w"))
        self.processes: dict[str, Steps] = defaultdict(lambda: Steps("memory_mb"))
        self.cell_sums = {name: np.zeros((2, len(self.cells))) for name in ("used_rbs", "sinr_db")}  # and weights
        self.delays = Steps("mean_ms", "p99_ms", "max_ms")
        self.slices = {
            name: Steps("carried_mbps") for (name,) in store.execute("SELECT name FROM slices ORDER BY slice")
        }
        self.in_force = InForce(store, self.facts, settings)
        self.warmup_end_s = 0.0  # on the time axis, which for a real radio is not its own
        self.sample_share = 1.0  # the least that was read of any stretch of samples
        self._read_ids = dict.fromkeys(_TABLES, 0)

    def catch_up(self, store: sqlite3.Connection) -> bool:
        """Whether there was anything new. The caller holds a transaction, so that all tables are of one moment."""
        before = self.facts, self._read_ids
        self.facts = read_facts(store)
        if "started_ns" in self.facts:
            newest = {table: newest_id(store, table) for table in _TABLES}
            self._read_controllers(store)
            self._read_metrics(store, newest["decisions"] - self._read_ids["decisions"])
            self._read_service(store)
            self._read_samples(store, newest["samples"] - self._read_ids["samples"])
            self._read_meters(store)
            self._read_processes(store)
            self._read_ids = newest
        return before != (self.facts, self._read_ids)

    def _read_controllers(self, store: sqlite3.Connection) -> None:
        names = list(self.controllers)
        agent = " ".join(f"WHEN ? THEN {index}" for index in range(len(self.in_force.cells)))
        plans = f"period, outcome NOT IN {IN_TIME}, loop_us, actuation_us, wait_us, solve_us, send_us"
        plans += f", effect_tti, CASE agent {agent} END"
        for name, columns in self._by_name(store, "latencies", "controller", names, plans, list(self.in_force.cells)):
            self.controllers[name].add_plans(columns[:-2])
            for index, agent in enumerate(self.in_force.cells if name == "masks" else ()):
                if (ours := columns[-1] == index).any():
                    self.in_force.add(agent, columns[1][ours], columns[-2][ours])
        for name, columns in self._by_name(store, "decisions", "controller", names, "solve_us"):
            self.controllers[name].decisions.add(*columns)

    def _read_metrics(self, store: sqlite3.Connection, new_rows: int) -> None:
        share = min(1, _MOST_DECISIONS / max(1, new_rows))
        # The largest floats stand for "none", and would overflow a sum.
        query = f"""SELECT controller, key, at_ns, value FROM (
            SELECT controller, metrics, {self._time} AS at_ns {self._new("decisions")} AND {_spread(share)}
        ), json_each(metrics) WHERE abs(value) < 1e280"""
        cursor = store.execute(query)
        while rows := cursor.fetchmany(_BATCH_ROWS):
            series = defaultdict(list)
            for controller, metric, *point in rows:
                series[controller, metric].append(point)
            for (controller, metric), points in series.items():
                metrics = self.controllers[controller].metrics
                if metric not in metrics and len(metrics) < _MOST_METRICS:
                    metrics[metric] = Steps("value")
                if metric in metrics:
                    metrics[metric].add(*np.array(points, float).T, weights=1 / share)

    def _read_service(self, store: sqlite3.Connection) -> None:
        query = f"SELECT {self._time}, packets, mean_ms, p99_ms, max_ms {self._new('packet_delays')}"
        for times_ns, packets, *columns in _batches(store.execute(query)):
            self.delays.add(times_ns, *columns, weights=packets)
        query = f"SELECT slice, {self._time}, ttis, carried_mbps {self._new('ue_samples')} AND slice NOT NULL"
        for slices, times_ns, ttis, carried_mbps in _batches(store.execute(query)) if self.slices else ():
            for index, steps in enumerate(self.slices.values()):
                ours = slices == index
                steps.add(times_ns[ours], carried_mbps[ours], weights=ttis[ours])

    def _read_samples(self, store: sqlite3.Connection, new_rows: int) -> None:
        share = min(1, MOST_SAMPLES / max(1, new_rows))
        self.sample_share = min(self.sample_share, share)
        chosen = f"{self._time}, cell, ttis, {after_warmup(self.facts)}, {', '.join(_RADIO)}"
        query = f"SELECT {chosen} {self._new('samples')} AND {_spread(share)}"
        radios = np.array([radio for _, radio, *_ in self.cells])
        for times_ns, cells, ttis, measured, *columns in _batches(store.execute(query)):
            self.warmup_end_s = max(self.warmup_end_s, float(times_ns[measured == 0].max(initial=0)) / 1e9)
            of, cells, weights = dict(zip(_RADIO, columns, strict=True)), cells.astype(int), ttis / share
            # Little's law needs a queue and its rate from the same rows.
            of["backlog_kbit"][np.isnan(of["carried_mbps"])] = np.nan
            drained_mbps = np.where(np.isnan(of["backlog_kbit"]), np.nan, of["carried_mbps"])
            for radio, steps in self.radios.items():
                ours = (radios == radio)[cells]
                steps.add(times_ns[ours], *(each[ours] for each in (*columns, drained_mbps)), weights=weights[ours])
            for name, sums in self.cell_sums.items():
                for row, values in enumerate((np.nan_to_num(of[name]), ~np.isnan(of[name]))):
                    sums[row] += np.bincount(cells, values * weights * measured, len(self.cells))

    def _read_meters(self, store: sqlite3.Connection) -> None:
        sources = [name for (name,) in store.execute(f"SELECT DISTINCT source {self._new('meters')}")]
        for name, (times_ns, ttis, power_w) in self._by_name(store, "meters", "source", sources, "ttis, power_w"):
            self.meters[name].add(times_ns, power_w, weights=ttis)

    def _read_processes(self, store: sqlite3.Connection) -> None:
        names = [name for (name,) in store.execute(f"SELECT DISTINCT process {self._new('resources')} ORDER BY 1")]
        # Several workers share a name.
        each_instant = f"AND {self._time} >= 0 GROUP BY time_ns, process"
        for name, columns in self._by_name(store, "resources", "process", names, "sum(memory_mb)", rest=each_instant):
            self.processes[name].add(*columns)

    def _by_name(
        self, store: sqlite3.Connection, table: str, key: str, names: Sequence[str], values: str,
        parameters: Sequence[str] = (), rest: str = "",
    ) -> Iterator[tuple[str, FloatArray]]:  # fmt: skip
        """The times and `values` of the new rows, in batches that have one of the `names` in the column `key`."""
        if not names:
            return
        numbered = " ".join(f"WHEN ? THEN {index}" for index in range(len(names)))
        query = f"SELECT CASE {key} {numbered} END, {self._time}, {values} {self._new(table)} {rest}"
        for columns in _batches(store.execute(query, [*names, *parameters])):
            for index, name in enumerate(names):
                if (ours := columns[0] == index).any():
                    yield name, columns[1:].compress(ours, axis=1)

    def _new(self, table: str) -> str:
        return f"FROM {table} WHERE id > {self._read_ids[table]}"

    @property
    def _time(self) -> str:
        return f"time_ns - {int(self.facts['started_ns'])}"


def _spread(share: float) -> str:
    """SQL that chooses this share of a table's rows."""
    return f"id * {_GOLDEN} % {_WHOLE} < {round(share * _WHOLE)}"


def _batches(cursor: sqlite3.Cursor) -> Iterator[FloatArray]:
    """[column, row], with NaN for NULL."""
    while len(flat := np.fromiter(chain.from_iterable(islice(cursor, _BATCH_ROWS)), float)):
        yield flat.reshape(-1, len(cursor.description)).T
