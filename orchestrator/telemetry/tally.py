"""The sums that a summary is made from. Each row of the store is read once, however often a run is summarised."""

import math
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, Literal

import msgspec
import numpy as np
from msgspec import Struct, field

from ranloop.base.arrays import FloatArray
from ranloop.orchestrator.telemetry.latency import Latencies
from ranloop.orchestrator.telemetry.store import IN_TIME, after_warmup, newest_id, read_facts

# Why a period missed its deadline. Of several causes, the last in this order is the one that is counted.
MISS_CAUSES = ("lost", "skipped", "refused", "late", "fallback")
SERIES = ("loop", "actuation", "wait", "solve", "send", "transport")
_MEANS = (
    "offered_mbps", "carried_mbps", "dropped_mbps", "power_w", "rb_power_w",
    "request_rbs", "mask_rbs", "used_rbs", "overflow_rbs",
)  # fmt: skip
# Each figure of `samples` is one sum over another.
_RATIOS = {
    **{name: (f"{name} * ttis", f"ttis * ({name} NOT NULL)") for name in _MEANS},
    # Little's law. Kilobits over megabits a second are milliseconds.
    "queue_delay_ms": (
        "backlog_kbit * ttis * (carried_mbps NOT NULL)",
        "carried_mbps * ttis * (backlog_kbit NOT NULL)",
    ),
    "block_error_rate": ("failed_blocks", "blocks * (failed_blocks NOT NULL)"),
    "undelivered_share": ("(offered_mbps - carried_mbps) * ttis", "offered_mbps * ttis * (carried_mbps NOT NULL)"),
}
_UE_RATIOS = {
    **{name: (f"{name} * ttis", f"ttis * ({name} NOT NULL)") for name in ("offered_mbps", "carried_mbps", "used_rbs")},
    "packet_delay_ms": ("packet_delay_ms * packets", "packets * (packet_delay_ms NOT NULL)"),
}
_TABLES = ("samples", "ue_samples", "measures", "meters", "decisions", "latencies")
_BATCH_ROWS = 50_000
_MOST_STEPS = 128
# A controller may write the largest float for "none". Scaled by a power of two, a sum of those does not overflow.
_METRIC_SCALE = 2.0**64


class Ratios(Struct, array_like=True):
    """Figures that are each one sum over another, such as a mean."""

    sums: dict[str, tuple[float, float]] = {}

    def add(self, sums: Iterable[tuple[str, float, float]]) -> None:
        for name, above, below in sums:
            old_above, old_below = self.sums.get(name, (0.0, 0.0))
            self.sums[name] = old_above + above, old_below + below

    def value(self, name: str) -> float | None:
        above, below = self.sums.get(name, (0.0, 0.0))
        return above / below if below else None

    @classmethod
    def pooled(cls, parts: Iterable["Ratios"]) -> "Ratios":
        whole = cls()
        whole.add((name, *sums) for part in parts for name, sums in part.sums.items())
        return whole


class ControllerTally(Struct):
    decisions: int = 0
    newest_period: int = -1
    fallbacks: dict[str, int] = {}  # by reason
    outcomes: dict[str, int] = {}
    latencies: dict[str, Latencies] = field(default_factory=lambda: {name: Latencies() for name in SERIES})
    effect_delays: dict[int, int] = {}  # applied plans, by the TTIs from their closing report
    scaled_metrics: Ratios = field(default_factory=Ratios)
    newest_metrics: dict[str, float] = {}
    # A period is closed once it has its decision and a row for each agent. A verdict is 0 or 1 + an index of a cause.
    closed_periods: list[int] = field(default_factory=lambda: [0] * (1 + len(MISS_CAUSES)))  # by verdict
    open_periods: list[tuple[int, int, int]] = []  # the period, its rows so far, and their verdict

    @property
    def metrics(self) -> dict[str, float]:
        sums = sorted(self.scaled_metrics.sums.items())
        return {name: above / count * _METRIC_SCALE for name, (above, count) in sums}

    def miss_causes(self, periods: int) -> dict[str, int]:
        """Of that many periods. One that lacks a row and has no other fault was lost."""
        counts = np.array(self.closed_periods)
        counts += np.bincount(np.array([verdict for *_, verdict in self.open_periods], int), minlength=len(counts))
        counts[1] = periods - self.closed_periods[0] - counts[2:].sum()
        return {cause: count for cause, count in zip(MISS_CAUSES, counts[1:].tolist(), strict=True) if count > 0}

    def add_rows(self, store: sqlite3.Connection, name: str, agents: int, ids: dict[str, str]) -> None:
        decisions, plans = (f"{ids[table]} AND controller = ?" for table in ("decisions", "latencies"))
        counts: dict[Any, int]
        delays = f"SELECT effect_delay_ttis AS ttis, count(*) FROM latencies WHERE {plans} AND ttis NOT NULL"
        for counts, query in (
            (self.effect_delays, delays),
            (self.fallbacks, f"SELECT fallback, count(*) FROM decisions WHERE {decisions} AND fallback NOT NULL"),
            (self.outcomes, f"SELECT outcome, count(*) FROM latencies WHERE {plans}"),
        ):
            for key, count in store.execute(f"{query} GROUP BY 1", (name,)):
                counts[key] = counts.get(key, 0) + count
        # Beside max(), a bare column is that of the row with the largest value.
        query = f"""SELECT key, total(value / {_METRIC_SCALE}), count(*), value, max(decisions.id)
            FROM decisions, json_each(metrics) WHERE {decisions} GROUP BY key"""
        for metric, scaled, count, newest, _ in store.execute(query, (name,)):
            self.scaled_metrics.add([(metric, scaled, count)])
            self.newest_metrics[metric] = newest

        query = f"SELECT period, iif(fallback IS NULL, 0, {len(MISS_CAUSES)}) FROM decisions WHERE {decisions}"
        decided = _columns(store.execute(query, (name,)))
        self.decisions += decided.shape[1]
        self.newest_period = int(decided[0].max(initial=self.newest_period))
        causes = " ".join(f"WHEN outcome = '{cause}' THEN {verdict}" for verdict, cause in enumerate(MISS_CAUSES, 1))
        query = f"""SELECT period, CASE WHEN outcome IN {IN_TIME} THEN 0 {causes} ELSE 1 END,
            loop_us, actuation_us, wait_us, solve_us, send_us FROM latencies WHERE {plans}"""
        answered = _columns(store.execute(query, (name,)))
        loop_us, _, wait_us, solve_us, send_us = answered[2:]
        # What the orchestrator cannot see of the loop: both ways over the link, and the sockets' queues.
        transport_us = np.maximum(0, loop_us - wait_us - np.nan_to_num(solve_us) - send_us)
        for series, values_us in zip(SERIES, [*answered[2:], transport_us], strict=True):
            self.latencies[series].record(values_us)
        self._close_periods(np.hstack([decided, answered[:2]]), agents)

    def _close_periods(self, new: FloatArray, agents: int) -> None:
        """`new` is [2, row]: the period and the verdict."""
        earlier = np.array(self.open_periods, int).reshape(-1, 3).T
        periods, rows, verdicts = np.hstack([earlier, np.insert(new.astype(int), 1, 1, axis=0)])
        distinct, places = np.unique(periods, return_inverse=True)
        seen, worst = np.bincount(places, rows).astype(int), np.zeros_like(distinct)
        np.maximum.at(worst, places, verdicts)
        closed = seen > agents
        counts = np.bincount(worst[closed], minlength=len(self.closed_periods))
        self.closed_periods = (counts + self.closed_periods).tolist()
        self.open_periods = list(zip(*(each[~closed].tolist() for each in (distinct, seen, worst)), strict=True))


class Tally(Struct):
    """The counts are of the whole run. The radio's figures are of what came after the warm-up."""

    version: Literal[1]  # a checkpoint of any other is ignored
    read_ids: dict[str, int] = {}
    sampled_ttis: int = 0  # summed over cells
    measured_ttis: int = 0  # those of them after the warm-up
    mask_violations: int = 0
    step_ttis: int = 1
    steps: dict[int, Ratios] = {}  # the figures of `samples` over time
    ues: dict[tuple[int, int, int], Ratios] = {}  # by cell, RNTI, and slice or -1
    measures: dict[str, Ratios] = {}  # by source
    meters: dict[tuple[str, int], Ratios] = {}  # by source and cell
    controllers: dict[str, ControllerTally] = {}

    @classmethod
    def of(cls, store: sqlite3.Connection, tables: Sequence[str] = _TABLES) -> "Tally":
        """From the store's checkpoint, if it has one, and the rows of `tables` that came after it."""
        tally = cls(1)
        for (saved,) in store.execute("SELECT tally FROM checkpoint").fetchall():
            with suppress(msgspec.DecodeError):
                tally = msgspec.msgpack.decode(saved, type=cls, dec_hook=lambda _, parts: Latencies.unpacked(*parts))
        tally.catch_up(store, tables)
        return tally

    def save(self, store: sqlite3.Connection) -> None:
        with store:
            saved = msgspec.msgpack.encode(self, enc_hook=Latencies.packed)
            store.execute("REPLACE INTO checkpoint VALUES (1, ?)", (saved,))

    def catch_up(self, store: sqlite3.Connection, tables: Sequence[str] = _TABLES) -> None:
        facts = read_facts(store)
        measured = after_warmup(facts)
        (agents,) = store.execute("SELECT count(DISTINCT agent) FROM cells").fetchone()
        first = {table: self.read_ids.get(table, 0) for table in _TABLES}
        new_rows = {table: newest_id(store, table) - first[table] if table in tables else 0 for table in _TABLES}
        for name in facts["period_ttis"].keys() - self.controllers.keys():
            self.controllers[name] = ControllerTally()
        # All tables advance together, so that few periods are open at a time.
        batches = math.ceil(max(new_rows.values()) / _BATCH_ROWS)
        for batch in range(1, batches + 1):
            last = {table: first[table] + new_rows[table] * batch // batches for table in _TABLES}
            ids = {name: f"{name}.id > {self.read_ids.get(name, 0)} AND {name}.id <= {last[name]}" for name in _TABLES}
            self._add_samples(store, ids["samples"], measured)
            self._add_others(store, {table: f"{ids[table]} AND {measured}" for table in _TABLES})
            for name, controller in self.controllers.items():
                controller.add_rows(store, name, agents, ids)
            self.read_ids = last

    def _add_samples(self, store: sqlite3.Connection, ids: str, measured: str) -> None:
        query = f"""SELECT total(ttis), total(ttis * ({measured})), total(mask_violations), max(tti)
            FROM samples WHERE {ids}"""
        ttis, measured_ttis, violations, newest_tti = store.execute(query).fetchone()
        self.sampled_ttis += int(ttis)
        self.measured_ttis += int(measured_ttis)
        self.mask_violations += int(violations)
        while (newest_tti or 0) > self.step_ttis * _MOST_STEPS:
            self.step_ttis *= 2
            halves = {step // 2 for step in self.steps}
            self.steps = {
                step: Ratios.pooled(self.steps[old] for old in (2 * step, 2 * step + 1) if old in self.steps)
                for step in halves
            }
        query = f"SELECT (tti - 1) / {self.step_ttis}, {_totals(_RATIOS)} FROM samples WHERE {ids} AND {measured}"
        for step, *sums in store.execute(f"{query} GROUP BY 1"):
            self.steps.setdefault(step, Ratios()).add(zip(_RATIOS, sums[::2], sums[1::2], strict=True))

    def _add_others(self, store: sqlite3.Connection, chosen: dict[str, str]) -> None:
        query = f"""SELECT cell, rnti, coalesce(slice, -1), {_totals(_UE_RATIOS)}
            FROM ue_samples WHERE {chosen["ue_samples"]} GROUP BY 1, 2, 3"""
        for cell, rnti, in_slice, *sums in store.execute(query):
            ue = self.ues.setdefault((cell, rnti, in_slice), Ratios())
            ue.add(zip(_UE_RATIOS, sums[::2], sums[1::2], strict=True))
        query = f"""SELECT source, key, total(value * ttis), total(ttis)
            FROM measures, json_each(figures) WHERE {chosen["measures"]} GROUP BY 1, 2"""
        for source, name, above, below in store.execute(query):
            self.measures.setdefault(source, Ratios()).add([(name, above, below)])
        query = f"SELECT source, cell, total(power_w * ttis), total(ttis) FROM meters WHERE {chosen['meters']}"
        for source, cell, above, below in store.execute(f"{query} GROUP BY 1, 2"):
            self.meters.setdefault((source, cell), Ratios()).add([("power_w", above, below)])


def _totals(ratios: dict[str, tuple[str, str]]) -> str:
    return ", ".join(f"total({term})" for terms in ratios.values() for term in terms)


def _columns(cursor: sqlite3.Cursor) -> FloatArray:
    """[column, row], with NaN for NULL."""
    return np.fromiter(chain.from_iterable(cursor), float).reshape(-1, len(cursor.description)).T
