"""A soak from its start to its verdict."""

import os
import signal
import sqlite3
import sys
import time
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import dump_config
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.soak import Fault
from ranloop.orchestrator.soak.fault_injection import inject
from ranloop.orchestrator.soak.junit import junit_xml
from ranloop.orchestrator.soak.processes import SoakProcesses, find_faketime
from ranloop.orchestrator.soak.schedule import schedule
from ranloop.orchestrator.soak.verdict import Check, judge
from ranloop.orchestrator.telemetry.folder import check_free, new_run_name, write_file, write_summary
from ranloop.orchestrator.telemetry.influx.progress import target_name
from ranloop.orchestrator.telemetry.resources import family_usage
from ranloop.orchestrator.telemetry.store import read_facts, slot_s, write_facts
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
        processes = SoakProcesses(config, folder, stack, faketime if steps_clock else None)
        runner = _Runner(processes, config, processes.await_start())
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, runner.interrupt))
        runner.run(deque(faults))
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
    return folder, summary, checks


class _Runner:
    def __init__(self, processes: SoakProcesses, config: Config, epoch_ns: int) -> None:
        self._processes, self._epoch_s = processes, epoch_ns / 1e9
        self._lockstep = config.clock == "lockstep"
        self._unix_offset_ns = processes.facts()["started_ns"] - epoch_ns
        self._made: list[dict[str, Any]] = []
        self._active: list[tuple[float, Fault, ExitStack, dict[str, Any]]] = []
        self._usage: list[tuple[Any, ...]] = []
        self._interrupted = False

    def interrupt(self, *_: object) -> None:
        self._interrupted = True

    def run(self, faults: deque[Fault]) -> None:
        weighed_s, stopping = 0.0, False
        try:
            while self._processes.orchestrator.poll() is None or any(
                each[1].kind == "kill_orchestrator" for each in self._active
            ):
                now_s = time.monotonic()
                while self._active and (now_s >= self._active[0][0] or self._interrupted):
                    self._end_first()
                if self._interrupted and not stopping:
                    stopping = True
                    faults.clear()
                    self._processes.orchestrator.terminate()
                if faults and self._may_begin(faults[0]) and (radio_s := self._radio_s()) >= faults[0].at:
                    self._begin(faults.popleft(), radio_s)
                if now_s - weighed_s >= _WEIGH_EVERY_S:
                    weighed_s, time_ns = now_s, time.monotonic_ns() + self._unix_offset_ns
                    self._usage += [
                        (time_ns, *use) for use in family_usage(os.getpid()) if use.process.startswith("emu-")
                    ]
                time.sleep(_LOOK_EVERY_S * (10 if self._lockstep else 1))
        finally:
            while self._active:
                self._end_first()

    def save(self) -> None:
        for fault in self._made:
            if fault["kind"] == "partition":
                # ZeroMQ tries again only every 100 to 200 ms.
                ended_s = self._epoch_s + fault["at_s"] + fault["for_s"]
                proxies = (
                    self._processes.proxies if fault["agent"] is None else [self._processes.proxies[fault["agent"]]]
                )
                back_s = max(next((at for at in proxy.connected_s if at >= ended_s), ended_s) for proxy in proxies)
                fault["for_s"] += back_s - ended_s
        with self._processes.store() as store:
            write_facts(store, {"faults": self._made})
            store.executemany("INSERT INTO resources VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", self._usage)

    def _may_begin(self, fault: Fault) -> bool:
        """A process that is dead can be given no fault, and two faults of one kind would undo each other."""
        return all(active.kind not in (fault.kind, "kill_orchestrator") for _, active, _, _ in self._active)

    def _begin(self, fault: Fault, radio_s: float) -> None:
        whom = "" if fault.agent is None else f" of emu-{fault.agent}"
        print(f"fault at {radio_s:.1f} s: {fault.kind}{whom} for {fault.lasts:g} s", file=sys.stderr)
        made = {"kind": fault.kind, "agent": fault.agent, "at_s": radio_s, "for_s": 0.0}
        self._made.append(made)
        undo = inject(fault, self._processes)
        self._active.append((time.monotonic() + fault.lasts, fault, undo, made))
        self._active.sort(key=lambda active: active[0])

    def _end_first(self) -> None:
        _, _, undo, made = self._active.pop(0)
        made["for_s"] = max(0, self._radio_s() - made["at_s"])
        undo.close()

    def _radio_s(self) -> float:
        if not self._lockstep:
            return time.monotonic() - self._epoch_s
        with suppress(sqlite3.Error), self._processes.store() as store:
            return slot_s(read_facts(store)) * float(
                store.execute(
                    "SELECT total(value) / max(1, count(*)) FROM counters WHERE name = 'ttis_reached'"
                ).fetchone()[0]
            )
        return 0.0
