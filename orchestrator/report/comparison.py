"""Results side by side. Those whose settings differ only in the seed are repeats of one experiment."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from ranloop.orchestrator.report.interval import Estimate, estimate
from ranloop.orchestrator.telemetry.saved import read_settings, read_summary
from ranloop.orchestrator.telemetry.summary import Summary

# These say where results go and what they are called, and change none.
_INCIDENTAL = ("seed", "influx", "control.bind", "title")
_RUN_FIGURES = (
    "offered_mbps", "carried_mbps", "dropped_mbps", "queue_delay_ms", "power_w.total", "power_w.rb_part",
    "rbs.used", "sinr_db.p5", "sinr_db.p50", "block_error_rate", "deadline_misses", "reports.lost", "mask_violations",
)  # fmt: skip


class Result(NamedTuple):
    settings: dict[str, Any]  # by dotted key
    figures: dict[str, float]
    notes: tuple[str, ...] = ()  # such as the stand-ins behind it


class Group(NamedTuple):
    settings: dict[str, Any]  # those that set it apart
    seeds: int
    estimates: dict[str, Estimate]  # over seeds
    notes: list[str]


def compare_runs(folders: Iterable[Path]) -> list[Group]:
    return compare([run_result(read_settings(folder), read_summary(folder)) for folder in folders])


def compare(results: Sequence[Result]) -> list[Group]:
    keys = dict.fromkeys(key for result in results for key in result.settings if not key.startswith(_INCIDENTAL))
    differing = [key for key in keys if len({json.dumps(result.settings.get(key)) for result in results}) > 1]
    alike: dict[str, list[Result]] = defaultdict(list)
    for result in results:
        alike[json.dumps({key: result.settings.get(key) for key in differing})].append(result)
    return [_group(json.loads(settings), members) for settings, members in alike.items()]


def run_result(settings: Mapping[str, Any], summary: Summary) -> Result:
    flat = flatten(summary)
    figures = {name: flat.get(name) for name in _RUN_FIGURES}
    figures |= {f"measured_power_w.{source}": each["mean"] for source, each in summary["measured_power_w"].items()}
    for name, controller in summary["controllers"].items():
        # In lockstep the radio waits for each plan, so there is no loop to time.
        if summary["clock"] != "lockstep":
            figures |= {f"{name}.loop_latency_us.{key}": controller["loop_latency_us"][key] for key in ("p50", "p99")}
        figures[f"{name}.solve_us.p50"] = controller["stages_us"]["solve"]["p50"]
        figures[f"{name}.fallbacks"] = controller["fallbacks"]
        figures |= {f"{name}.plan.{figure}": value for figure, value in controller["metrics"].items()}
        figures |= {f"{name}.{figure}": value for figure, value in controller["radio"].items()}
    known = {name: value for name, value in figures.items() if value is not None}
    return Result(flatten(settings), known, tuple(_notes(summary)))


def flatten(values: Mapping[str, Any], above: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flatten(value, f"{above}{key}.") if isinstance(value, Mapping) else {f"{above}{key}": value}
    return flat


def _notes(summary: Summary) -> Iterator[str]:
    yield "radio figures per cell"
    yield from (f"{radio} cells" for radio in summary["radios"])
    yield summary["clock"]
    yield from (sampler for each in summary["controllers"].values() if (sampler := each["labels"].get("sampler")))
    if summary["status"] != "finished":
        yield f"includes a run that is {summary['status']}"


def _group(settings: dict[str, Any], members: list[Result]) -> Group:
    seeds = len({member.settings.get("seed") for member in members})
    notes = list(dict.fromkeys(note for member in members for note in member.notes))
    if len(members) > seeds:
        # They may differ in what no config shows, such as the code of a controller.
        notes.append(f"{len(members)} runs with the same config on {seeds} seed{'s' * (seeds > 1)} are averaged")
    estimates = {}
    for name in dict.fromkeys(name for member in members for name in member.figures):
        # Runs on one seed are not independent, and would make the interval look narrower than it is.
        by_seed = defaultdict(list)
        for member in members:
            if name in member.figures:
                by_seed[member.settings.get("seed")].append(member.figures[name])
        estimates[name] = estimate([fmean(values) for values in by_seed.values()])
        if len(by_seed) < seeds:
            notes.append(f"{name} is known for {len(by_seed)} of {seeds} seeds")
    return Group(settings, seeds, estimates, notes)
