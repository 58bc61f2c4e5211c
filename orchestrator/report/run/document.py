"""A run folder as one page."""

import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ranloop.orchestrator.report.page import (
    Html,
    chart,
    columns,
    element,
    folded,
    page,
    paragraph,
    section,
    table,
    warning,
)
from ranloop.orchestrator.report.run.digest import Digest
from ranloop.orchestrator.report.run.interim import Interim
from ranloop.orchestrator.report.run.latency import latency_section
from ranloop.orchestrator.report.run.radio import masks_section, radio_section
from ranloop.orchestrator.report.run.timeline import Event, Timeline
from ranloop.orchestrator.telemetry.folder import check_out_file, write_file
from ranloop.orchestrator.telemetry.saved import read_settings, read_summary
from ranloop.orchestrator.telemetry.store import ROUTINE_EVENTS, reading, run_name
from ranloop.orchestrator.telemetry.summary import RUNNING_TOTALS, Summary
from ranloop.orchestrator.telemetry.summary_text import doubts, heading, totals

_MOST_EVENTS = 1000
_EVENTS = f"""SELECT (time_ns - coalesce(?, (SELECT min(time_ns) FROM events))) / 1e9, kind, subject, detail
    FROM events WHERE kind NOT IN {ROUTINE_EVENTS} ORDER BY time_ns LIMIT ?"""


def write_report(folder: Path, out: Path | None = None) -> Path:
    """Writes the page of a run that is finished, under way or killed, and returns its path."""
    if out:
        check_out_file(out)
    document, out = RunDocument(folder), out or folder / "report.html"
    document.refresh()
    write_file(out, page(document.title, *document.parts))
    return out


class RunDocument:
    def __init__(self, folder: Path) -> None:
        self.title = "ranloop"
        self.parts: list[Html] = []
        self._folder = folder
        self._read: tuple[Digest, Interim] | None = None
        self._summarised = False

    def refresh(self) -> bool:
        """Reads what the folder has gained, and says whether that changed the page."""
        # After a failure, half of the new rows might have been counted.
        read, self._read = self._read, None
        with reading(self._folder) as store:
            summarised = (self._folder / "summary.json").exists()
            name = run_name(store, self._folder)
            fresh = read is None or read[0].facts["run"] != name
            digest, interim = read = (Digest(store), Interim()) if fresh or read is None else read
            changed = digest.catch_up(store) or fresh or summarised != self._summarised
            if changed:
                settings = read_settings(self._folder)
                summary = read_summary(self._folder) if summarised else interim.summary(store, digest, settings)
                self.title, self.parts = f"Run {summary['run']}", list(_parts(store, digest, summary, settings))
        self._read, self._summarised = read, summarised
        return changed


def _parts(store: sqlite3.Connection, digest: Digest, summary: Summary, settings: dict[str, Any]) -> Iterator[Html]:
    events = store.execute(_EVENTS, (digest.facts.get("started_ns"), _MOST_EVENTS)).fetchall()
    sinr_counts = store.execute("SELECT tenth_db / 10.0, count FROM sinr ORDER BY tenth_db").fetchall()
    timeline = Timeline(digest, events)
    yield paragraph(heading(summary), class_="lead")
    yield table((), totals(summary), words=True)
    if notes := [note[0].upper() + note[1:] + "." for note in _notes(summary)]:
        yield warning(*(element("span", note) for note in notes))
    if checks := digest.facts.get("verdict"):
        rows = [
            (each["name"], element("b", each["word"], class_=each["word"].lower()), each["detail"]) for each in checks
        ]
        yield section("Soak verdict", table(("Check", "Verdict", "Found"), rows, words=True))
    yield latency_section(digest, timeline, summary)
    yield radio_section(digest, timeline, sinr_counts)
    yield masks_section(digest, timeline)
    yield _solvers(digest, timeline, summary)
    yield _processes(digest, timeline, events)
    yield _origin(digest.facts, summary, settings)


def _notes(summary: Summary) -> Iterator[str]:
    if summary["error"]:
        yield f"the run failed: {summary['error']}"
    if summary["status"] == "unfinished":
        yield f"as of {time.strftime('%H:%M:%S')} the run has not ended, and what is on its way counts as lost"
    if summary.get("estimated"):
        yield "means in tables are estimated from rows drawn at random, and `ranloop compare` gives exact ones"
    for name, controller in summary["controllers"].items():
        if sampler := controller["labels"].get("sampler"):
            yield f"the sampler behind {name} is {sampler}"
    yield from doubts(summary)


def _solvers(digest: Digest, timeline: Timeline, summary: Summary) -> Html:
    parts = []
    for tint, (name, controller) in enumerate(summary["controllers"].items()):
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in controller["fallback_reasons"].items())
        rows = [
            *controller["labels"].items(),
            ("decisions", f"{controller['decisions']:,}"),
            ("fallbacks", reasons or 0),
            *(
                (f"{figure}, {'in all' if figure in RUNNING_TOTALS else 'per plan'}", _shown(value))
                for figure, value in controller["metrics"].items()
            ),
            *((f"{figure}, per cell", _shown(value)) for figure, value in controller["radio"].items()),
        ]
        steps = digest.controllers[name].decisions
        lines = [
            timeline.line("mean", steps, steps.means("solve_us") / 1000, tint),
            timeline.line("worst", steps, steps.largest("solve_us") / 1000, tint, width=0.8, dash="dot"),
        ]
        parts += [
            table((name, ""), rows),
            chart(timeline.figure(f"Time to decide: {name}", "ms", lines, log=True), 300),
        ]
    return section("Solvers and annealers", element("div", *parts, class_="columns aside"))


def _shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _processes(digest: Digest, timeline: Timeline, events: list[Event]) -> Html:
    lines = [
        timeline.line(name, steps, steps.means("memory_mb"), tint)
        for tint, (name, steps) in enumerate(digest.processes.items())
    ]
    rows = [(f"{time_s:,.2f}", *rest) for time_s, *rest in events]
    listed = table(("Wall time (s)", "Event", "Of", "Detail"), rows, words=True)
    count = f"The first {len(events):,} events" if len(events) == _MOST_EVENTS else f"Events ({len(events)})"
    return section(
        "Processes and events",
        chart(timeline.figure("Memory, with all workers as one", "MB", lines, wall=True), 300),
        folded(count, listed) if events else paragraph("Nothing out of the ordinary happened."),
    )


def _origin(facts: dict[str, Any], summary: Summary, settings: dict[str, Any]) -> Html:
    agents = summary["agents"].values()
    counters = sorted({name for agent in agents for name in agent})
    began = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(facts.get("started_ns", 0) / 1e9))
    origin = {"began": began if "started_ns" in facts else None, "seed": facts["seed"]}
    origin |= {"host" if name == "name" else name: value for name, value in facts["host"].items()}
    return section(
        "Where it came from",
        columns(
            table(("Run", ""), [row for row in origin.items() if row[1] is not None], words=True),
            table(("Package", "Version"), facts["versions"].items(), words=True),
        ),
        folded(
            "Agents' counters",
            table(("", *summary["agents"]), [(name, *(agent.get(name, "") for agent in agents)) for name in counters]),
        ),
        folded("Config", element("pre", yaml.safe_dump(settings, sort_keys=False, allow_unicode=True))),
    )
