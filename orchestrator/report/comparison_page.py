"""A comparison as a table for the terminal, as CSV and as a page."""

import csv
import io
import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ranloop.orchestrator.report.comparison import Group
from ranloop.orchestrator.report.page import (
    PALETTE,
    Figure,
    chart,
    colour,
    element,
    escape,
    folded,
    page,
    paragraph,
    table,
)
from ranloop.orchestrator.telemetry.export import inert
from ranloop.orchestrator.telemetry.folder import write_file
from ranloop.orchestrator.telemetry.summary_text import printable

_INTERVALS = "Means over seeds, ± the half-width of Student's 95% interval where there are two or more."
_MOST_COLUMNS = 5
_LONGEST_LABEL = 30
_TITLES = {
    "offered_mbps": "Offered, Mbit/s",
    "carried_mbps": "Carried, Mbit/s",
    "carried_share": "Carried share",
    "dropped_mbps": "Dropped, Mbit/s",
    "queue_delay_ms": "Queue delay, ms",
    "power_w.total": "Modelled power, W",
    "power_w.rb_part": "Modelled RB power, W",
    "rbs.used": "RBs used",
    "sinr_db.p5": "SINR p5, dB",
    "sinr_db.p50": "SINR median, dB",
    "block_error_rate": "Block error rate",
    "deadline_misses": "Deadlines missed",
    "reports.lost": "Reports lost",
    "mask_violations": "Mask violations",
}
# What a table with a row for each group has room for.
_MAIN = (
    "carried_mbps",
    "carried_share",
    "queue_delay_ms",
    "power_w.rb_part",
    "sinr_db.p5",
    "masks.loop_latency_us.p99",
)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up")
_DASHES = ("solid", "dash", "dot", "dashdot")


def write_comparison(path: Path, groups: Sequence[Group], title: str = "Comparison of runs") -> None:
    """CSV if that is the file's ending, and otherwise a page."""
    write_file(path, _csv(groups) if path.suffix.lower() == ".csv" else _page(title, groups))


def describe_comparison(groups: Sequence[Group]) -> str:
    head, *rows = _overview(groups)
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, title in enumerate(head):
        grid.add_column(Text(printable(title)), justify="right" if index else "left")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    text = io.StringIO()
    Console(file=text, width=1000).print(grid)
    lines = [*(line.rstrip() for line in text.getvalue().splitlines()), "", *map(printable, _legend(groups))]
    return "\n".join(lines + ["The page and the CSV file have more figures."] * (len(groups) > _MOST_COLUMNS))


def _csv(groups: Sequence[Group]) -> str:
    figures, text = _figures(groups), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    titles = (f"{name}{part}" for name in figures for part in ("", "_ci95"))
    writer.writerow(map(inert, [*groups[0].settings, "seeds", *titles, "notes"]))
    for group in groups:
        values = (value for name in figures for value in group.estimates.get(name, (None, None)))
        writer.writerow(map(inert, [*group.settings.values(), group.seeds, *values, "; ".join(group.notes)]))
    return text.getvalue()


def _page(title: str, groups: Sequence[Group]) -> str:
    head, *rows = _overview(groups)
    parts = [*map(paragraph, _legend(groups)), table(head, rows)]
    if len(groups) > _MOST_COLUMNS:
        head, *rows = _rows(groups, _figures(groups))
        parts.append(folded("Every figure", table(head, rows)))
    plots = (chart(_plot(name, groups), 320) for name in _figures(groups) if not _always_zero(name, groups))
    return page(title, *parts, element("div", *plots, class_="columns small"))


def _figures(groups: Sequence[Group]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group.estimates))


def _always_zero(name: str, groups: Sequence[Group]) -> bool:
    return not any(any(group.estimates.get(name, ())) for group in groups)


def _shared_notes(groups: Sequence[Group]) -> list[str]:
    return [note for note in groups[0].notes if all(note in group.notes for group in groups)]


def _legend(groups: Sequence[Group]) -> list[str]:
    shared = _shared_notes(groups)
    return [_INTERVALS, *[f"Throughout: {', '.join(shared)}."] * bool(shared)]


def _overview(groups: Sequence[Group]) -> list[list[str]]:
    """A few groups are columns. Many are rows, with the main figures alone."""
    figures = _figures(groups)
    if len(groups) > _MOST_COLUMNS:
        return _rows(groups, [name for name in figures if name in _MAIN])
    return [list(row) for row in zip(*_rows(groups, figures), strict=True)]


def _rows(groups: Sequence[Group], figures: list[str]) -> list[list[str]]:
    shared = _shared_notes(groups)
    rows = [[*groups[0].settings, "Seeds", *(_TITLES.get(name, name) for name in figures), "Notes"]]
    for group in groups:
        found = (str(group.estimates.get(name, "")) for name in figures)
        notes = ", ".join(note for note in group.notes if note not in shared)
        rows.append([*map(_setting, group.settings.values()), str(group.seeds), *found, notes])
    if _numbered(groups):
        rows = [[f"#{number}" if number else "", *row] for number, row in enumerate(rows)]
    return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]


def _setting(value: Any) -> str:
    """As a config has it."""
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def _across(groups: Sequence[Group]) -> str | None:
    """The number among the settings that joins the groups into the fewest lines, if any joins them."""
    numeric = [key for key in groups[0].settings if all(type(group.settings[key]) in (int, float) for group in groups)]
    lines = {key: len({_label(group, but=key) for group in groups}) for key in reversed(numeric)}
    return min((key for key in lines if lines[key] < len(groups)), key=lines.__getitem__, default=None)


def _numbered(groups: Sequence[Group]) -> bool:
    """Whether the groups go by numbers, since their settings would not fit under a plot."""
    return not _across(groups) and any(len(_label(group)) > _LONGEST_LABEL for group in groups)


def _plot(name: str, groups: Sequence[Group]) -> Figure:
    """Against a number, with a line for each value of the other settings; or else as points."""
    across, numbered = _across(groups), _numbered(groups)
    series: dict[str, list[tuple[Any, float, float | None]]] = defaultdict(list)
    for number, group in enumerate(groups, 1):
        rest = f"#{number}" if numbered else escape(_label(group, but=across))
        # Even a line without this figure takes its colour, so that each has the same in all plots.
        points = series[rest]
        if name in group.estimates:
            points.append((group.settings[across] if across else rest or "all runs", *group.estimates[name]))
    traces = [_trace(label, points, index) for index, (label, points) in enumerate(series.items()) if points]
    layout = {
        "title": {"text": escape(_TITLES.get(name, name))},
        "xaxis": {"title": {"text": escape(across)}} if across else {"type": "category"},
        # Without a zero, a difference in the fifth digit would fill the plot. Decibels have none.
        "yaxis": {"rangemode": "normal" if "_db" in name else "tozero"},
        "showlegend": bool(across) and len(series) > 1,
    }
    return {"data": traces, "layout": layout}


def _label(group: Group, but: str | None = None) -> str:
    shown = ((key, value) for key, value in group.settings.items() if key != but)
    return ", ".join(value if isinstance(value, str) else f"{key}={_setting(value)}" for key, value in shown)


def _trace(label: str, points: list[tuple[Any, float, float | None]], index: int) -> Figure:
    across, means, widths = zip(*sorted(points, key=lambda point: point[0]), strict=True)
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "name": label,
        "x": across,
        "y": means,
        "error_y": {"type": "data", "array": widths, "thickness": 1, "width": 3, "color": colour(index)},
        "line": {"color": colour(index), "width": 1.5, "dash": _DASHES[index // len(PALETTE) % len(_DASHES)]},
        "marker": {"color": colour(index), "size": 7, "symbol": _SYMBOLS[index % len(_SYMBOLS)]},
    }
