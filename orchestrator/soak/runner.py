"""A soak from its start to its verdict."""

import math
import os
import signal
import sqlite3
import sys
import time
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import dump_config
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.soak import OF_MODEMS, Fault
from ranloop.orchestrator.soak.check import Check
from ranloop.orchestrator.soak.effects import why_no_effect
from ranloop.orchestrator.soak.fault_injection import inject
from ranloop.orchestrator.soak.junit import junit_xml
from ranloop.orchestrator.soak.processes import SoakProcesses, find_faketime
from ranloop.orchestrator.soak.schedule import ends_on_a_tti, schedule
from ranloop.orchestrator.soak.verdict import judge
from ranloop.orchestrator.telemetry.folder import check_free, new_run_name, write_file, write_summary
from ranloop.orchestrator.telemetry.influx.progress import target_name
from ranloop.orchestrator.telemetry.resources import family_usage
from ranloop.orchestrator.telemetry.store import read_facts, write_facts
from ranloop.orchestrator.telemetry.summary import Summary

_LOOK_EVERY_S = 0.01
_WEIGH_EVERY_S = 1.0


def soak_testbed(config: Config, out: Path | None = None) -> tuple[Path, Summary, list[Check]]:
    folder = out or Path("runs") / f"soak-{new_run_name()}"
    check_free(folder)
    faketime = find_faketime()
    faults = schedule(config, faketime is not None)
    steps_clock = any(fault.kind == "clock_step" for fault in faults)
    if steps_clock and not faketime:
        raise InputError(
            "soak: clock_step needs libfaketime; install it (apt-get install libfaketime), or leave it out"
        )
    with ExitStack() as stack:
        processes = SoakProcesses(config, folder, stack, faketime if steps_clock else None, _pause_ttis(faults, config))
        runner = _Runner(processes, config, faults, processes.await_start())
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, runner.interrupt))
        runner.run()
        ended_s = time.monotonic()
        runner.save()
    # The folder is to name the user's own addresses, and not the proxies that stood in the way.
    write_file(folder / "config.yaml", dump_config(config))
    with processes.store() as store:
        if config.influx and processes.inner.influx:
            store.execute("UPDATE cursors SET target = ?", [target_name(config.influx)])
    summary = write_summary(folder, config.influx)
    with processes.store() as store:
        checks = judge(store, summary, config.soak.limits)
        write_facts(store, {"verdict": [{**check._asdict(), "word": check.word} for check in checks]})
    write_file(folder / "junit.xml", junit_xml(summary, checks))
    print(f"the summary and the verdict took {time.monotonic() - ended_s:.1f} s", file=sys.stderr)
    return folder, summary, checks


@dataclass(slots=True, eq=False)
class _Active:
    fault: Fault
    undo: ExitStack
    made: dict[str, Any]  # its record, for the store
    ends_s: float  # by the wall clock; infinite for one that ends on a TTI


def _pause_ttis(faults: list[Fault], config: Config) -> list[int]:
    """Where a lockstep run waits for a fault to begin or to end."""
    times_s = [fault.at for fault in faults] + [each.at + each.lasts for each in faults if ends_on_a_tti(each, config)]
    return [tti for tti in map(config.ttis_in, times_s) if tti < config.ttis] if config.clock == "lockstep" else []


class _Runner:
    def __init__(self, processes: SoakProcesses, config: Config, faults: list[Fault], epoch_ns: int) -> None:
        self._processes, self._config, self._epoch_s = processes, config, epoch_ns / 1e9
        self._unix_offset_ns = processes.facts()["started_ns"] - epoch_ns
        self._slot_s, self._lockstep = config.slot_s, config.clock == "lockstep"
        self._lab = processes.lab
        self._waiting = deque(faults)
        self._made: list[tuple[Fault, dict[str, Any]]] = []
        self._active: list[_Active] = []
        self._paused_tti: int | None = None
        self._usage: list[tuple[Any, ...]] = []
        self._interrupted = False

    def interrupt(self, *_: object) -> None:
        self._interrupted = True

    def run(self) -> None:
        processes, weighed_s, stopping = self._processes, 0.0, False
        try:
            while processes.orchestrator.poll() is None or self._is_active("kill_orchestrator"):
                now_s = time.monotonic()
                if self._lab:
                    self._lab.listen()
                for active in [each for each in self._active if now_s >= each.ends_s or self._interrupted]:
                    self._end(active)
                if self._interrupted and not stopping:
                    stopping = True
                    processes.orchestrator.terminate()
                if self._lockstep and not stopping:
                    self._serve_pause()
                elif self._waiting and not stopping and self._may_begin() and self._radio_s() >= self._waiting[0].at:
                    self._begin()
                if now_s - weighed_s >= _WEIGH_EVERY_S:
                    weighed_s, time_ns = now_s, time.monotonic_ns() + self._unix_offset_ns
                    agents = (use for use in family_usage(os.getpid()) if use.process in processes.names)
                    self._usage += [(time_ns, *use) for use in agents]
                time.sleep(_LOOK_EVERY_S * (1 if self._config.clock == "realtime" or self._lab else 5))
        finally:
            while self._active:
                self._end(self._active[0])

    def save(self) -> None:
        for fault, made in self._made:
            if fault.kind == "partition":
                # ZeroMQ tries again only every 100 to 200 ms.
                ended_s = self._epoch_s + made["at_s"] + made["for_s"]
                proxies = self._processes.proxies if fault.agent is None else [self._processes.proxies[fault.agent]]
                back_s = max(next((at for at in proxy.connected_s if at >= ended_s), ended_s) for proxy in proxies)
                made["for_s"] += back_s - ended_s
        with self._processes.store() as store:
            facts = read_facts(store)
            faults = [made | {"no_effect": why_no_effect(store, facts, fault, made)} for fault, made in self._made]
            unmade = [{"kind": fault.kind, "at_s": fault.at} for fault in self._waiting]
            write_facts(store, {"faults": faults, "faults_not_made": unmade})
            if self._lab:
                write_facts(store, {"lab_clock": self._lab.readings})
            store.executemany("INSERT INTO resources VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", self._usage)

    def _serve_pause(self) -> None:
        """Lets the run go on once the faults of the TTI at which it stands have ended and begun."""
        ttis_in = self._config.ttis_in
        for tti in self._processes.channel.receive():
            self._paused_tti = tti
            for active in [each for each in self._active if math.isinf(each.ends_s)]:
                if ttis_in(active.fault.at + active.fault.lasts) <= tti:
                    self._end(active)
        if self._paused_tti is None:
            return
        while self._waiting and ttis_in(self._waiting[0].at) <= self._paused_tti:
            if not self._may_begin():
                return
            self._begin()
        self._paused_tti = None
        self._processes.channel.send(None)

    def _is_active(self, *kinds: str) -> bool:
        return any(each.fault.kind in kinds for each in self._active)

    def _may_begin(self) -> bool:
        """A process that is dead can be given no fault, and two faults of one kind would undo each other."""
        kind = self._waiting[0].kind
        # A new agent needs its base station, and the lab recovers from one fault at a time.
        if self._lab and kind in ("kill_agent", *OF_MODEMS) and (self._is_active("kill_agent") or not self._lab.ready):
            return False
        return not self._is_active(kind, "kill_orchestrator")

    def _begin(self) -> None:
        fault, at_s = self._waiting.popleft(), self._time_s()
        name = None if fault.agent is None else self._processes.names[fault.agent]
        made = {"kind": fault.kind, "agent": fault.agent, "name": name, "at_s": at_s, "for_s": 0.0}
        if self._config.clock == "radio":
            made["radio_s"] = self._radio_s()
        what = f"{fault.kind}{f' of {name}' if name else ''} for {fault.lasts:g} s"
        print(f"fault at {made.get('radio_s', at_s):.1f} s: {what}", file=sys.stderr)
        self._made.append((fault, made))
        undo = inject(fault, self._processes, made)
        on_a_tti = ends_on_a_tti(fault, self._config) and self._config.ttis_in(
            fault.at + fault.lasts
        ) > self._config.ttis_in(fault.at)
        self._active.append(_Active(fault, undo, made, math.inf if on_a_tti else time.monotonic() + fault.lasts))

    def _end(self, active: _Active) -> None:
        self._active.remove(active)
        active.made["for_s"] = max(0, self._time_s() - active.made["at_s"])
        active.undo.close()

    def _time_s(self) -> float:
        """As the store's rows have it: radio time in lockstep, and otherwise the wall clock's."""
        if not self._lockstep:
            return time.monotonic() - self._epoch_s
        return self._radio_s() if self._paused_tti is None else round(self._paused_tti * self._slot_s, 9)

    def _radio_s(self) -> float:
        if self._config.clock == "realtime":
            return time.monotonic() - self._epoch_s
        if self._lab:  # whose clock goes on while a cell is dead, or the store cannot be written
            return self._lab.radio_s
        with suppress(sqlite3.Error), self._processes.store() as store:
            query = "SELECT total(value) / max(1, count(*)) FROM counters WHERE name = 'ttis_reached'"
            return self._slot_s * float(store.execute(query).fetchone()[0])
        return 0.0
