"""A run folder as one page."""

import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ranloop.orchestrator.report.comparison import TITLES, flatten
from ranloop.orchestrator.report.interval import Estimate
from ranloop.orchestrator.report.output import Contents, Table
from ranloop.orchestrator.report.page import (
    Figure,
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
from ranloop.orchestrator.report.run.controllers import controller_figures, controllers_section
from ranloop.orchestrator.report.run.digest import Digest
from ranloop.orchestrator.report.run.latency import latency_figures, latency_section, latency_table
from ranloop.orchestrator.report.run.radio import mask_figures, masks_section, radio_figures, radio_section
from ranloop.orchestrator.report.run.service import service_figures, service_section, service_tables
from ranloop.orchestrator.report.run.timeline import Event, Timeline
from ranloop.orchestrator.report.words import capitalised
from ranloop.orchestrator.telemetry.folder import check_out_file
from ranloop.orchestrator.telemetry.hashes import in_words
from ranloop.orchestrator.telemetry.saved import place_for, read_influx, read_settings, read_summary, with_every_key
from ranloop.orchestrator.telemetry.store import ROUTINE_EVENTS, reading, run_name
from ranloop.orchestrator.telemetry.summary import Summary, summarise
from ranloop.orchestrator.telemetry.summary_text import heading, notes, totals
from ranloop.orchestrator.telemetry.tally import Tally

_MOST_EVENTS = 1000
_EVENTS = f"""SELECT (time_ns - coalesce(?, (SELECT min(time_ns) FROM events))) / 1e9, kind, subject, detail
    FROM events WHERE kind NOT IN {ROUTINE_EVENTS} ORDER BY kind != 'scenario', time_ns LIMIT ?"""
_LEAD = ("packet-delay", "ue-throughput", "sinr", "latency-percentiles")


def write_report(folder: Path, out: Path | None = None) -> Path:
    """Writes the page of a run that is finished, under way or killed, and returns its path."""
    if out:
        check_out_file(out)
    contents, out = run_contents(folder), out or place_for(folder, "report.html")
    contents.save(out)
    return out


def run_contents(folder: Path) -> Contents:
    document = RunDocument(folder)
    document.refresh()
    assert document.contents
    return document.contents


class RunDocument:
    def __init__(self, folder: Path) -> None:
        self.title = "ranloop"
        self.parts: list[Html] = []
        self.contents: Contents | None = None
        self._folder = folder
        self._read: tuple[Digest, Tally] | None = None
        self._summarised = False

    def refresh(self) -> bool:
        """Reads what the folder has gained, and says whether that changed the page."""
        # After a failure, half of the new rows might have been counted.
        read, self._read = self._read, None
        with reading(self._folder) as store:
            summarised = (self._folder / "summary.json").exists()
            name, settings = run_name(store, self._folder), read_settings(self._folder)
            fresh = read is None or read[0].facts["run"] != name
            digest, tally = read = (Digest(store, settings), Tally.of(store, ())) if fresh or read is None else read
            changed = digest.catch_up(store) or fresh or summarised != self._summarised
            if changed and summarised:
                tally.catch_up(store, ["ue_samples"])  # all else is in the summary
                self._compose(store, digest, tally, with_every_key(read_summary(self._folder)), settings)
            elif changed:
                tally.catch_up(store)
                self._compose(store, digest, tally, summarise(store, read_influx(self._folder), tally), settings)
        self._read, self._summarised = read, summarised
        return changed

    def _compose(
        self, store: sqlite3.Connection, digest: Digest, tally: Tally, summary: Summary, settings: dict[str, Any]
    ) -> None:
        events = sorted(store.execute(_EVENTS, (digest.facts.get("started_ns"), _MOST_EVENTS)))
        timeline = Timeline(digest, events)
        service, latency = service_figures(store, tally, digest, timeline), latency_figures(digest, timeline)
        radio, masks = radio_figures(store, digest, timeline), mask_figures(store, digest, timeline, summary["ttis"])
        controllers, memory = controller_figures(digest, timeline), _memory(digest, timeline)
        served, counts = service_tables(store, tally, digest, summary), latency_table(summary)
        remarks = [f"{capitalised(note)}." for note in _notes(summary)]
        title = f"Run {summary['run']}" + (f": {settings['label']}" if settings.get("label") else "")
        parts = [
            paragraph(heading(summary), class_="lead"),
            table((), totals(summary), words=True),
            *[warning(*(element("span", remark) for remark in remarks))] * bool(remarks),
            _verdict(digest.facts),
            service_section(service, served),
            latency_section(latency, counts, timeline),
            radio_section(radio, digest, timeline),
            masks_section(masks),
            controllers_section(digest, controllers, summary),
            _processes(memory, events),
            _origin(digest.facts, summary, settings),
        ]
        figures = {**service, **latency, **radio, **masks, **controllers, "memory": memory}
        self.title, self.parts = title, parts
        self.contents = Contents(
            lambda: page(title, *parts),
            figures,
            [name for name in _LEAD if name in figures],
            {"summary": _summary_table(summary), "latency": counts, **served},
            "; ".join(map(capitalised, _samplers(summary))),
            [heading(summary), *remarks],
        )


def _summary_table(summary: Summary) -> Table:
    known = {key: value for key, value in flatten(summary).items() if key in TITLES and value is not None}
    shown = [(TITLES[key], str(Estimate(known[key], None))) for key in TITLES if key in known]
    return Table([("Figure", "Value"), *shown], [("run", *known), (summary["run"], *known.values())])


def _verdict(facts: dict[str, Any]) -> Html:
    checks = facts.get("verdict", ())
    rows = [(each["name"], element("b", each["word"], class_=each["word"].lower()), each["detail"]) for each in checks]
    return section("Soak verdict", table(("Check", "Verdict", "Found"), rows, words=True)) if rows else Html()


def _notes(summary: Summary) -> Iterator[str]:
    if summary["error"]:
        yield f"the run failed: {summary['error']}"
    if summary["status"] == "unfinished":
        yield f"as of {time.strftime('%H:%M:%S')} the run has not ended, and what is on its way counts as lost"
    yield from _samplers(summary)
    yield from notes(summary)


def _samplers(summary: Summary) -> Iterator[str]:
    for name, controller in summary["controllers"].items():
        if sampler := controller["labels"].get("sampler"):
            yield f"the sampler behind {name} is {sampler}"


def _memory(digest: Digest, timeline: Timeline) -> Figure:
    lines = [
        timeline.line(name, steps, steps.means("memory_mb"), tint)
        for tint, (name, steps) in enumerate(digest.processes.items())
    ]
    return timeline.figure("Memory, with all workers as one", "MB", lines, wall=True)


def _processes(memory: Figure, events: list[Event]) -> Html:
    rows = [(f"{time_s:,.2f}", *rest) for time_s, *rest in events]
    listed = table(("Time (s)", "Event", "Of", "Detail"), rows, words=True)
    count = f"The first {len(events):,} events" if len(events) == _MOST_EVENTS else f"Events ({len(events)})"
    return section(
        "Processes and events",
        chart(memory, 300),
        folded(count, listed) if events else paragraph("Nothing out of the ordinary happened."),
    )


def _origin(facts: dict[str, Any], summary: Summary, settings: dict[str, Any]) -> Html:
    agents = summary["agents"].values()
    counters = sorted({name for agent in agents for name in agent})
    began = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(facts.get("started_ns", 0) / 1e9))
    origin = {"began": began if "started_ns" in facts else None, "seed": facts["seed"]}
    origin |= {"host" if name == "name" else name: value for name, value in facts["host"].items()}
    origin |= {f"hash of the {what}": found for what, found in in_words(summary["hashes"]).items()}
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
