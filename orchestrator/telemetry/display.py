"""Live progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sqlite3
import time
from contextlib import suppress

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ranloop.orchestrator.telemetry.records import Event, RecorderConfig
from ranloop.orchestrator.telemetry.store import ROUTINE_EVENTS
from ranloop.orchestrator.telemetry.summary_text import printable

_LOG_EVERY_S = 5.0
_RECENT_ROWS = 100


class Display:
    def __init__(self, config: RecorderConfig) -> None:
        self._slot_s = config.slot_ns / 1e9
        self._config = config
        self._console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
        self._bar = Progress(
            BarColumn(bar_width=12),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            auto_refresh=False,
            transient=True,
            disable=not (config.show_progress and self._console.is_terminal),
        )
        self._task = self._bar.add_task("starting", total=config.ttis)
        self._bar.start()
        self._ready: set[str] = set()
        self._logged_s = time.monotonic()

    def event(self, event: Event) -> None:
        if event.kind == "agent_ready":
            self._ready.add(event.subject)
        if event.kind not in ROUTINE_EVENTS:
            self.warn(f"{event.kind.replace('_', ' ')}: {event.subject}: {event.detail}")

    def warn(self, text: str) -> None:
        self._print(printable(text), "yellow")

    def update(self, store: sqlite3.Connection, totals: dict[str, dict[str, int]]) -> None:
        log_due = time.monotonic() - self._logged_s >= _LOG_EVERY_S
        if not self._config.show_progress or (self._bar.disable and not log_due):
            return
        tti = min(self._config.ttis, max((agent.get("ttis_reached", 0) for agent in totals.values()), default=0))
        line = self._progress(store, tti) if tti else self._waiting()
        if self._bar.disable:
            self._logged_s = time.monotonic()
            self._print(line, None)
        else:
            with suppress(OSError):
                self._bar.update(self._task, completed=tti, description=line, refresh=True)

    def close(self) -> None:
        if not self._bar.disable:
            with suppress(OSError):
                self._bar.stop()

    def _waiting(self) -> str:
        agents = len(self._config.specs)
        return f"setting up: {len(self._ready)} of {agents} agents ready (a first run compiles its kernels)"

    def _progress(self, store: sqlite3.Connection, tti: int) -> str:
        parts = [f"{tti * self._slot_s:.1f}/{self._config.ttis * self._slot_s:g} s"]
        recent = "SELECT {} FROM (SELECT * FROM {} ORDER BY id DESC LIMIT ?)"
        cells = len(self._config.stations)
        carried_mbps, power_w = store.execute(
            recent.format("avg(carried_mbps), avg(power_w)", "samples"), (5 * cells,)
        ).fetchone()
        if carried_mbps is not None and power_w is not None:
            parts.append(f"{carried_mbps:.1f} Mbit/s and {power_w:.0f} W a cell")
        latencies_us = sorted(
            us for (us,) in store.execute(recent.format("loop_us", "latencies"), (_RECENT_ROWS,)) if us
        )
        if latencies_us:
            parts.append(f"loop {latencies_us[len(latencies_us) // 2]:,.0f} µs")
        return " · ".join(parts)

    def _print(self, text: str, style: str | None) -> None:
        # A terminal that has closed must not end the recording.
        with suppress(OSError, SystemExit):
            self._console.print(text, style=style)
