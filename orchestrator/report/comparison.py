"""Results side by side. Those whose settings differ only in the seed are repeats of one experiment."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.report.interval import Estimate, estimate
from ranloop.orchestrator.report.words import with_unit
from ranloop.orchestrator.telemetry.hashes import in_words, ranloop_hash
from ranloop.orchestrator.telemetry.saved import read_distributions, read_settings, read_summary, with_every_key
from ranloop.orchestrator.telemetry.summary import RUNNING_TOTALS, Summary
from ranloop.orchestrator.telemetry.summary_text import doubts

# These say where results go and what they are called, and change none. The hashes tell which code a path led to.
_INCIDENTAL = ("seed", "influx", "control.bind", "title", "python_path")
_SHOWN_DIGITS = 8  # of a hash
# The figures of a run's summary that are compared, by their keys there.
TITLES = {
    "offered_mbps": "Offered, Mbit/s",
    "carried_mbps": "Carried, Mbit/s",
    "carried_share": "Carried share",
    "dropped_mbps": "Dropped, Mbit/s",
    "ue_throughput_mbps.p5": "UE throughput p5, Mbit/s",
    "ue_throughput_mbps.p50": "UE throughput median, Mbit/s",
    "ues.fairness": "Jain's fairness",
    "packet_delay_ms.p50": "Packet delay median, ms",
    "packet_delay_ms.p95": "Packet delay p95, ms",
    "packet_delay_ms.p99": "Packet delay p99, ms",
    "packet_delay_ms.p999": "Packet delay p99.9, ms",
    "queue_delay_ms": "Queue delay, ms",
    "power_w.total": "Modelled power, W",
    "power_w.rb_part": "Modelled RB power, W",
    "rbs.used": "RBs used",
    "rbs.overflow": "RBs used as overflow",
    "sinr_db.p5": "SINR p5, dB",
    "sinr_db.p50": "SINR median, dB",
    "block_error_rate": "Block error rate",
    "deadline_misses": "Deadlines missed",
    "reports.lost": "Reports lost",
    "mask_violations": "Mask violations",
}
_SLICE_TITLES = {
    "carried_mbps": "carried, Mbit/s",
    "rb_share": "share of RBs",
    "ue_throughput_mbps.p5": "UE throughput p5, Mbit/s",
    "packets.mean_delay_ms": "packet delay mean, ms",
    "packet_delay_ms.p99": "packet delay p99, ms",
}


class Result(NamedTuple):
    settings: dict[str, Any]  # by dotted key
    figures: dict[str, float]
    notes: Sequence[str] = ()  # such as the stand-ins behind it
    titles: Mapping[str, str] = {}  # of the figures that TITLES lacks
    sources: Mapping[str, str] = {}  # what decides it beside its settings, such as the hash of a controller's code
    warnings: Sequence[str] = ()
    distributions: Mapping[str, list[float]] = {}  # as in a summary
    samplers: Sequence[str] = ()


class Group(NamedTuple):
    settings: dict[str, Any]  # those that set it apart
    seeds: int
    estimates: dict[str, Estimate]  # over seeds
    notes: list[str]
    titles: dict[str, str]
    warnings: list[str]
    distributions: dict[str, list[float]]  # each percentile is a mean over seeds, as in `estimates`
    samplers: list[str]


def compare(results: Sequence[Result]) -> list[Group]:
    settings = [
        {key: value for key, value in each.settings.items() if not key.startswith(_INCIDENTAL)} for each in results
    ]
    differing = _differing(settings)
    apart = [{key: each.get(key) for key in differing} for each in settings]
    # A source is named only where the settings do not already tell the results apart.
    same_settings = _indices_by_value(apart).values()
    changed = dict.fromkeys(
        key for indices in same_settings for key in _differing([results[i].sources for i in indices])
    )
    for each, result in zip(apart, results, strict=True):
        each |= {key: result.sources.get(key, "none recorded") for key in changed}
    groups = [_group(apart[each[0]], [results[i] for i in each]) for each in _indices_by_value(apart).values()]
    for key in _differing([result.sources for result in results]):
        if key not in changed and all(key in result.sources for result in results):
            for group in groups:
                group.notes.append(f"the {key} is not the same in all")
    return groups


def stored_result(folder: Path) -> Result:
    settings, summary = read_settings(folder), read_summary(folder)
    return run_result(settings, summary if "distributions" in summary else summary | read_distributions(folder))


def run_result(settings: Mapping[str, Any], summary: Summary) -> Result:
    summary = with_every_key(summary)
    named = [entry for entry in _figures(summary) if entry[2] is not None]
    current = (summary["hashes"] or {}).get("ranloop") == ranloop_hash()
    sources = {key: found[:_SHOWN_DIGITS] for key, found in in_words(summary["hashes"]).items()}
    if summary["live_changes"]:
        sources["changes made live"] = json.dumps(summary["live_changes"])
    distributions = dict(summary["distributions"])
    if summary["clock"] == "lockstep":  # the radio waits for each plan, so there is no loop to time
        distributions.pop("loop_latency_us", None)
    samplers = [sampler for each in summary["controllers"].values() if (sampler := each["labels"].get("sampler"))]
    return Result(
        flatten(settings if current else _with_later_keys(settings)),
        {key: value for key, _, value in named},
        [*_notes(summary), *samplers],
        {key: title for key, title, _ in named},
        sources,
        list(doubts(summary)),
        distributions,
        samplers,
    )


def flatten(values: Mapping[str, Any], above: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flatten(value, f"{above}{key}.") if isinstance(value, Mapping) else {f"{above}{key}": value}
    return flat


def _with_later_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    """An older config as it is read today, or every key that came since would set it apart."""
    today = Config().model_dump(mode="json") | dict(settings)
    for key, value in settings.items():
        with suppress(ValueError):  # a file that it names may be gone
            today[key] = Config.model_validate({key: value}).model_dump(mode="json")[key]
    return today


def _differing(mappings: Sequence[Mapping[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for each in mappings for key in each)
    return [key for key in keys if len({json.dumps(each.get(key)) for each in mappings}) > 1]


def _indices_by_value(values: Sequence[object]) -> dict[str, list[int]]:
    indices = defaultdict(list)
    for index, value in enumerate(values):
        indices[json.dumps(value)].append(index)
    return indices


def _figures(summary: Summary) -> Iterator[tuple[str, str, Any]]:
    """The key, title and value of each."""
    flat = flatten(summary)
    yield from ((key, title, flat.get(key)) for key, title in TITLES.items())
    for source, each in summary["measured_power_w"].items():
        yield f"measured_power_w.{source}", f"Power measured by {source.upper()}, W", each["mean"]
    for name in summary["slices"]:
        for key, title in _SLICE_TITLES.items():
            yield f"slices.{name}.{key}", f"Slice {name}: {title}", flat[f"slices.{name}.{key}"]
    for name, controller in summary["controllers"].items():
        if summary["clock"] != "lockstep":
            for key, word in (("p50", "median"), ("p99", "p99")):
                value = controller["loop_latency_us"][key]
                yield f"{name}.loop_latency_us.{key}", f"{name}: loop latency {word}, µs", value
            value = controller["effect_delay_ttis"]["p99"]
            yield f"{name}.effect_delay_ttis.p99", f"{name}: in force after p99, TTIs", value
        yield f"{name}.solve_us.p50", f"{name}: time to decide median, µs", controller["stages_us"]["solve"]["p50"]
        for key in ("fallbacks", "failed_fallbacks", "trimmed_masks"):
            yield f"{name}.{key}", f"{name}: {with_unit(key)}", controller[key]
        for key, value in controller["metrics"].items():
            over = "in all" if key in RUNNING_TOTALS else "per plan"
            yield f"{name}.plan.{key}", f"{name}, {over}: {with_unit(key)}", value
        for key, value in controller["radio"].items():
            yield f"{name}.{key}", f"{name}, per cell: {with_unit(key)}", value


def _notes(summary: Summary) -> Iterator[str]:
    yield "radio figures per cell"
    yield from (f"{radio} cells" for radio in summary["radios"])
    yield summary["clock"]
    if summary["warmup_s"]:
        yield f"after a warm-up of {summary['warmup_s']:g} s"
    if summary["status"] != "finished":
        yield f"includes a run that is {summary['status']}"


def _group(settings: dict[str, Any], members: list[Result]) -> Group:
    # Runs on one seed are not independent, and would make an interval look narrower than it is.
    by_seed = [
        [members[i] for i in each] for each in _indices_by_value([m.settings.get("seed") for m in members]).values()
    ]
    seeds = len(by_seed)
    notes = list(dict.fromkeys(note for member in members for note in member.notes))
    if len(members) > seeds:
        notes.append(f"{len(members)} runs with the same config on {seeds} seed{'s' * (seeds > 1)} are averaged")
    titles = {name: member.titles.get(name) or TITLES.get(name, name) for member in members for name in member.figures}
    estimates, distributions = {}, {}
    for name, title in titles.items():
        found = [values for runs in by_seed if (values := [run.figures[name] for run in runs if name in run.figures])]
        estimates[name] = estimate([fmean(values) for values in found])
        if len(found) < seeds:
            notes.append(f"{title} is known for {len(found)} of {seeds} seeds")
    for key in dict.fromkeys(key for member in members for key, curve in member.distributions.items() if curve):
        curves = ([curve for run in runs if (curve := run.distributions.get(key))] for runs in by_seed)
        distributions[key] = np.mean([np.mean(each, axis=0) for each in curves if each], axis=0).tolist()
    samplers = list(dict.fromkeys(sampler for member in members for sampler in member.samplers))
    return Group(settings, seeds, estimates, notes, titles, list(_warnings(members)), distributions, samplers)


def _warnings(members: list[Result]) -> Iterator[str]:
    """Each kind once, with the figures of the first run that has it."""
    alike = defaultdict(list)
    for member in members:
        for text in member.warnings:
            alike[re.sub(r"\(.*\)|: .*|[\d.,]+", "", text)].append((member.settings.get("seed"), text))
    for (seed, text), *others in alike.values():
        yield text + f" (seed {seed}; {1 + len(others)} of {len(members)} runs warn of this)" * (len(members) > 1)
