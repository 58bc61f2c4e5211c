"""The checks of a soak. Each reads the whole store, so a breach at any moment of the run fails it."""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray
from ranloop.hw.oai.ring import SLOTS
from ranloop.orchestrator.config.sections.soak import OF_MODEMS, Limits
from ranloop.orchestrator.soak.check import Check
from ranloop.orchestrator.soak.modem_checks import ModemChecks
from ranloop.orchestrator.soak.outages import Outage, fault_name, outages
from ranloop.orchestrator.soak.radio_time import RadioTime
from ranloop.orchestrator.telemetry.store import IN_TIME, read_facts, slot_s
from ranloop.orchestrator.telemetry.summary import Summary

_WEIGHINGS = 10  # at each end of a process's life; their median is not moved by a passing buffer
_SPARE_HANDLES = 2  # a connection to InfluxDB comes and goes


def judge(store: sqlite3.Connection, summary: Summary, limits: Limits) -> list[Check]:
    run = _Run(store, summary, limits)
    return [
        Check("the run finished", summary["status"] == "finished", summary["error"] or summary["status"]),
        Check("no RB outside the mask", not summary["mask_violations"], f"{summary['mask_violations']:,} RBs"),
        *run.effects(),
        run.no_stale_plan(),
        run.reports_accounted_for(),
        run.recovery(),
        *run.modems(),
        *run.deadlines(),
        *run.latency(),
        *run.flat_resources(),
        run.disk(),
        *run.export(),
    ]


class _Run:
    def __init__(self, store: sqlite3.Connection, summary: Summary, limits: Limits) -> None:
        self._store, self._summary, self._limits = store, summary, limits
        self._facts = read_facts(store)
        self._agents = len(summary["agents"])
        self._outages = outages(store, self._facts, list(summary["agents"]))
        self._realtime = summary["clock"] != "lockstep"
        self._ttis_per_s = 1 / slot_s(self._facts)
        self._period_s = self._facts["period_ttis"]["masks"] / self._ttis_per_s
        self._paced = not all(agent["own_clock"] for agent in summary["agents"].values())
        if not self._paced and summary["ttis"] and summary["wall_s"]:
            # Its faults are timed by the wall clock, and real cells alone may be slower than that.
            self._period_s = summary["wall_s"] / max(1, summary["controllers"]["masks"]["periods"])
        self._radio = RadioTime(self._facts)
        self._on_time, self._closed_s = cache(self._read_on_time), cache(self._read_closed_s)
        self._over_s = self._read_over_s()

    def effects(self) -> Iterator[Check]:
        faults, unmade = self._facts.get("faults", []), self._facts.get("faults_not_made", [])
        idle = [(fault, fault["no_effect"]) for fault in faults if fault.get("no_effect")]
        for fault, reason in idle + [(fault, "the run ended first") for fault in unmade]:
            yield Check(fault_name(fault), True, f"it had no effect: {reason}", measured=False)
        if len(faults) > len(idle):
            yield Check("faults with an effect", True, f"{len(faults) - len(idle):,} of {len(faults) + len(unmade):,}")

    def no_stale_plan(self) -> Check:
        stale = 0
        for name, deadline_us in self._facts["deadline_us"].items():
            (count,) = self._store.execute(
                """SELECT total(loop_us > :deadline OR effect_tti <= before) FROM (
                    SELECT loop_us, effect_tti,
                        lag(effect_tti, 1, -1) OVER (PARTITION BY agent ORDER BY period) AS before
                    FROM latencies WHERE controller = :name AND outcome = 'applied')""",
                {"name": name, "deadline": deadline_us if self._realtime else math.inf},
            ).fetchone()
            stale += int(count)
        return Check("no stale plan applied", not stale, f"{stale:,} plans applied late or out of order")

    def reports_accounted_for(self) -> Check:
        """The agents' own counts must agree with the orchestrator's, and faults must explain every loss."""
        wrong = []
        for index, (name, agent) in enumerate(self._summary["agents"].items()):
            ttis = agent["ttis_reached"] if agent["own_clock"] else self._summary["ttis"]
            lost = ttis - agent["reports_received"]
            away = [outage for outage in self._outages if outage.loses_reports and outage.agent in (None, index)]
            spans = [(outage.began_s, outage.reconnected_s + self._period_s) for outage in away]
            explained = self._ttis_per_s * sum(
                self._radio.most_between(*span) if agent["radio"] == "oai" else span[1] - span[0] for span in spans
            )
            if not agent.get("reports_unsent", 0) <= lost <= explained or (not away and agent.get("ttis_run") != ttis):
                wrong.append(f"{name} lost {lost:,} TTIs, and faults explain {explained:,.0f}")
        reports = self._summary["reports"]
        detail = "; ".join(wrong) or f"{reports['received']:,} received, {reports['lost']:,} lost in faults"
        if off_air := sum(fault.get("ttis_off_air", 0) for fault in self._facts.get("faults", [])):
            detail += f"; {off_air:,} more were never made, while a base station was dead"
        return Check("every report received or counted lost", not wrong, detail)

    def recovery(self) -> Check:
        name, limit = "recovery after a reconnection", self._limits.recovery_periods
        ruled = np.flatnonzero(self._on_time("masks") == self._agents)
        taken, closed_s = [], self._closed_s("masks")
        for outage in self._outages if self._realtime else ():
            if math.isinf(outage.reconnected_s):
                taken.append((math.inf, outage))
                continue
            until_s = self._recovered_s(outage)
            overlaid = any(
                other.began_s < until_s and other.reconnected_s > outage.reconnected_s for other in self._outages
            )
            if not overlaid and len(closed_s) and until_s < min(closed_s[-1], self._over_s):
                first = int(np.searchsorted(closed_s, outage.reconnected_s, "right"))
                taken.append((float(ruled[ruled >= first].astype(float).min(initial=math.inf)) - first + 1, outage))
        if not taken:
            return Check(name, True, "no reconnection to judge", measured=False)
        periods, outage = max(taken, key=lambda each: each[0])
        detail = f"{periods:g} periods at worst of {len(taken)} ({outage.name}); limit {limit}"
        return Check(name, periods <= limit, detail)

    def modems(self) -> ModemChecks:
        return ModemChecks(self._store, self._facts, self._outages, self._limits)

    def deadlines(self) -> Iterator[Check]:
        limit = self._limits.deadline_misses_percent
        for name in self._summary["controllers"]:
            met = (self._on_time(name) == self._agents)[self._calm(name)]
            missed = 100 * (1 - met.mean()) if len(met) else 0.0
            detail = f"{missed:.2f}% of {len(met):,} periods missed; limit {limit:g}%"
            yield Check(f"deadlines of {name} outside faults", bool(missed <= limit), detail, measured=len(met) > 0)

    def latency(self) -> Iterator[Check]:
        if (limit_s := self._limits.loop_p99) is None:
            return
        calm = self._calm("masks")
        rows = self._store.execute(
            "SELECT period, loop_us FROM latencies WHERE controller = 'masks' AND loop_us NOT NULL"
        )
        times_us = np.fromiter((us for period, us in rows if period < len(calm) and calm[period]), float)
        p99_us = float(np.percentile(times_us, 99, method="inverted_cdf")) if len(times_us) else math.inf
        yield Check(
            "loop latency outside faults", p99_us <= 1e6 * limit_s, f"p99 {p99_us:,.0f} µs; limit {1e6 * limit_s:,.0f}"
        )

    def flat_resources(self) -> Iterator[Check]:
        lives = defaultdict(list)
        for process, pid, *weighing in self._store.execute(
            """SELECT process, pid, time_ns, memory_mb, descriptors, threads FROM resources
            WHERE time_ns > ? ORDER BY time_ns""",
            [self._facts["started_ns"]],
        ):
            lives[process, pid].append(weighing)
        ends = {}
        for (process, pid), rows in lives.items():
            weighings = np.array(rows, dtype=float)
            times_s = self._radio.at((weighings[:, 0] - self._facts["started_ns"]) / 1e9)
            warm = weighings[(times_s >= times_s[0] + self._limits.warm_up) & self._lab_is_whole(times_s), 1:]
            if len(warm) >= 2 * _WEIGHINGS:
                ends[f"{process} {pid}"] = np.median(warm[:_WEIGHINGS], axis=0), np.median(warm[-_WEIGHINGS:], axis=0)
        for column, what in enumerate(("memory", "descriptors", "threads")):
            if not ends:
                yield Check(f"flat {what}", True, "no process lived long enough past its warm-up", measured=False)
                continue
            scale = {name: 100 / first[column] if what == "memory" else 1 for name, (first, _) in ends.items()}
            growth, name = max(((last - first)[column] * scale[name], name) for name, (first, last) in ends.items())
            limit, unit = (self._limits.memory_growth_percent, "%") if what == "memory" else (_SPARE_HANDLES, "")
            detail = f"{growth:+.2g}{unit} at worst, in {name}; {len(ends)} processes judged; limit {limit:g}{unit}"
            yield Check(f"flat {what}", bool(growth <= limit), detail)

    def disk(self) -> Check:
        (size,) = self._store.execute(
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        ).fetchone()
        per_hour_mb, limit = (
            size / 1e6 / (max(1, self._summary["ttis"]) / self._ttis_per_s / 3600),
            self._limits.disk_mb_per_hour,
        )
        return Check("disk use", per_hour_mb <= limit, f"{per_hour_mb:,.0f} MB an hour; limit {limit:,g}")

    def export(self) -> Iterator[Check]:
        counts = self._summary["influx"]
        if any(counts.values()):
            detail = ", ".join(f"{count:,} {state}" for state, count in counts.items())
            yield Check("InfluxDB has every point", not (counts["pending"] or counts["rejected"]), detail)

    def _read_on_time(self, controller: str) -> np.typing.NDArray[np.int32]:
        """[period]: how many agents got the controller's own plan in time."""
        agents = np.zeros(self._summary["controllers"][controller]["periods"], np.int32)
        for period, count in self._store.execute(
            f"""SELECT period, count(*) FROM latencies WHERE controller = :name AND outcome IN {IN_TIME}
            AND period IN (SELECT period FROM decisions WHERE controller = :name AND fallback IS NULL)
            GROUP BY period""",
            {"name": controller},
        ):
            agents[period] = count
        return agents

    def _calm(self, controller: str) -> BoolArray:
        """[period]: whether it closed, and was due, outside every fault and the recovery that is allowed for it."""
        closed_s = self._closed_s(controller)
        calm = closed_s <= self._over_s
        for outage in self._outages:
            until_s = self._recovered_s(outage)
            calm[np.searchsorted(closed_s, outage.began_s) : np.searchsorted(closed_s, until_s, "right")] = False
        return calm

    def _recovered_s(self, outage: Outage) -> float:
        """When the periods that are allowed for recovery are over."""
        if self._paced:
            return outage.reconnected_s + self._limits.recovery_periods * float(self._period_s)
        closed_s = self._closed_s("masks")
        last = np.searchsorted(closed_s, outage.reconnected_s, "right") + self._limits.recovery_periods - 1
        return float(closed_s[last]) if last < len(closed_s) else math.inf

    def _lab_is_whole(self, radio_times_s: FloatArray) -> BoolArray:
        """A dead modem has no socket, and an agent's memory is back only when a new base station's ring has filled."""
        whole = np.ones(len(radio_times_s), bool)
        for fault in (each for each in self._facts.get("faults", []) if each["kind"] in OF_MODEMS):
            back_s = fault.get("attached_radio_s", math.inf) + SLOTS / self._ttis_per_s * (fault["kind"] == "kill_enb")
            whole &= (radio_times_s < self._radio.at(fault["at_s"])) | (radio_times_s > back_s)
        return whole

    def _read_over_s(self) -> float:
        """When the first radio was about to stop. One that has been dead is behind, and closes periods after that."""
        if self._summary["clock"] != "radio":
            return math.inf
        query = "SELECT min(time_ns) FROM latencies WHERE controller = 'masks' AND effect_tti > ?"
        last_tti = self._summary["ttis"] - 2 * self._facts["period_ttis"]["masks"]
        (time_ns,) = self._store.execute(query, (last_tti,)).fetchone()
        return math.inf if time_ns is None else float(time_ns - self._facts["started_ns"]) / 1e9

    def _read_closed_s(self, controller: str) -> FloatArray:
        """[period]: when it closed, on the clock of the faults."""
        periods = np.arange(self._summary["controllers"][controller]["periods"])
        period_s = float(self._facts["period_ttis"][controller] / self._ttis_per_s)
        if self._paced:
            return (periods + 1.0) * period_s
        query = "SELECT period, (time_ns - ?) / 1e9 FROM decisions WHERE controller = ? ORDER BY period"
        known = self._store.execute(query, (self._facts["started_ns"], controller)).fetchall()
        heard_s = np.interp(periods, *np.transpose(known or [(0, 0)]))
        # Reports that a fault held up arrive in a burst, but their periods closed well apart, and so earlier.
        least_s = periods * min(period_s, heard_s.max(initial=0) / max(1, len(periods))) / 2
        return np.asarray(np.minimum.accumulate((heard_s - least_s)[::-1])[::-1] + least_s)
