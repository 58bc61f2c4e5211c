"""The runs in a folder, one line each."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ranloop.base.errors import InputError
from ranloop.orchestrator.report.output import terminal_table
from ranloop.orchestrator.telemetry.saved import read_settings, read_summary, with_every_key
from ranloop.orchestrator.telemetry.store import FILE_NAME, read_facts, reading
from ranloop.orchestrator.telemetry.summary_text import doubts, number, printable

_DEPTH = 3  # as far down as a sweep's kept runs, seen from above the sweep


def list_runs(folder: Path) -> list[dict[str, Any]]:
    """Oldest first. A run that cannot be read has its `error`."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; name the one that holds your runs")
    return sorted(map(_entry, _run_folders(folder, _DEPTH)), key=lambda entry: entry.get("began") or "")


def describe_runs(entries: Sequence[dict[str, Any]]) -> str:
    words = ["Folder", "Label", "Began", "Status", "Policy"]
    rows = [[*words, "Cells", "Seed", "Length, s", "Mbit/s", "RB power, W", "Delay p99, ms", "Warnings"]]
    for entry in entries:
        if "error" not in entry:
            named = [entry["folder"], entry["label"] or "", (entry["began"] or "")[:16].replace("T", " ")]
            counts = [
                entry["status"],
                entry["policy"],
                str(entry["cells"]),
                str(entry["seed"]),
                f"{entry['seconds']:g}",
            ]
            means = [number(entry[key], 2) for key in ("carried_mbps", "rb_power_w")]
            rows.append([*named, *counts, *means, number(entry["packet_delay_p99_ms"], 1), str(len(entry["warnings"]))])
    errors = [printable(entry["error"]) for entry in entries if "error" in entry]
    return "\n".join([terminal_table(rows, len(words))] * (len(rows) > 1) + errors)


def _run_folders(folder: Path, depth: int) -> Iterator[Path]:
    try:
        if (folder / FILE_NAME).exists():
            yield folder
        elif depth:
            for inside in sorted(each for each in folder.iterdir() if each.is_dir()):
                yield from _run_folders(inside, depth - 1)
    except PermissionError:
        return


def _entry(folder: Path) -> dict[str, Any]:
    try:
        summary, settings = with_every_key(read_summary(folder)), read_settings(folder)
        with reading(folder) as store:
            started_ns = read_facts(store).get("started_ns")
    except InputError as error:
        return {"folder": str(folder), "error": str(error)}
    return {
        "folder": str(folder),
        "label": settings.get("label"),
        "began": started_ns and time.strftime("%Y-%m-%dT%H:%M:%S%z", time.localtime(started_ns / 1e9)),
        **{key: summary[key] for key in ("run", "status", "policy", "cells", "seed", "carried_mbps")},
        "seconds": summary["ttis"] * summary["slot_ms"] / 1000,
        "rb_power_w": summary["power_w"]["rb_part"],
        "packet_delay_p99_ms": summary["packet_delay_ms"]["p99"],
        "warnings": list(doubts(summary)),
    }
