"""A comparison as a table for the terminal, as a page, and as figures and tables for a paper."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ranloop.orchestrator.report.comparison import TITLES, Group
from ranloop.orchestrator.report.comparison_figures import POWER_AGAINST_DELAY, Plots, setting_text
from ranloop.orchestrator.report.output import Contents, Table, terminal_table
from ranloop.orchestrator.report.page import (
    Figure,
    Html,
    chart,
    element,
    folded,
    page,
    paragraph,
    section,
    table,
    warning,
)
from ranloop.orchestrator.report.words import capitalised, with_unit
from ranloop.orchestrator.telemetry.summary_text import printable

_INTERVALS = "Means over seeds, ± the half-width of Student's 95% interval where there are two or more."
_CURVES = "Each point of a distribution is that percentile's mean over seeds, as in the table. Bars are 95% intervals."
_MOST_COLUMNS = 5
_MOST_CURVES = 16
_MOST_WARNINGS = 6
# What a table with a row for each group has room for. Of each tuple, the first that is known.
_MAIN = (
    ("carried_mbps",),
    ("ue_throughput_mbps.p5", "carried_share"),
    ("packet_delay_ms.p99", "queue_delay_ms"),
    ("power_w.rb_part",),
    ("sinr_db.p5",),
    ("masks.loop_latency_us.p99",),
)
_SHOWN_ABOVE_ZERO = ("failed_fallbacks", "trimmed_masks", "rbs.overflow")


def comparison_contents(groups: Sequence[Group], title: str = "Comparison of runs") -> Contents:
    plots, titles = Plots(groups), _titles(groups)
    lead = plots.lead()
    single = {name: plots.of(name, text) for name, text in titles.items()}
    tables = {
        "all": Table(_turned(groups, _rows(groups, _shown(groups), words=True)), exact_rows(groups, list(titles))),
        "main": Table(_rows(groups, _main(groups), words=True), exact_rows(groups, _main(groups))),
    }
    # A sweep over a number is about how the figures change with it.
    first = _main(groups) if plots.across or not lead else list(lead)
    return Contents(
        lambda: _page(title, groups, lead, single),
        lead | single,
        first,
        tables,
        "; ".join(f"Sampler: {name}" for name in dict.fromkeys(each for group in groups for each in group.samplers)),
        [*_legend(groups), *_warnings(groups)],
    )


def write_comparison(path: Path, groups: Sequence[Group], title: str = "Comparison of runs") -> None:
    comparison_contents(groups, title).save(path)


def describe_comparison(groups: Sequence[Group]) -> str:
    warnings = [f"Warning: {text}" for text in _warnings(groups)]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"The page and the CSV file have {len(warnings) - _MOST_WARNINGS} more warnings."]
    more = ["The page and the CSV file have more figures."] * (len(groups) > _MOST_COLUMNS)
    return "\n".join([terminal_table(_overview(groups)), "", *map(printable, [*_legend(groups), *more, *warnings])])


def exact_rows(groups: Sequence[Group], figures: Sequence[str] | None = None) -> list[list[Any]]:
    """The head, and a row for each group."""
    figures = list(_titles(groups)) if figures is None else figures
    keys = (f"{name}{part}" for name in figures for part in ("", "_ci95"))
    rows: list[list[Any]] = [[*groups[0].settings, "seeds", *keys, "notes", "warnings"]]
    for group in groups:
        values = (value for name in figures for value in group.estimates.get(name, (None, None)))
        remarks = "; ".join(group.notes), ". ".join(group.warnings)
        rows.append([*group.settings.values(), group.seeds, *values, *remarks])
    return rows


def _page(title: str, groups: Sequence[Group], lead: dict[str, Figure], single: dict[str, Figure]) -> str:
    parts = [*map(paragraph, _legend(groups))]
    if warnings := [element("span", f"{capitalised(text)}.") for text in _warnings(groups)]:
        parts.append(warning(*warnings[:_MOST_WARNINGS]))
        if rest := warnings[_MOST_WARNINGS:]:
            parts.append(folded(f"{len(rest)} more warnings", warning(*rest)))
    against = {name: figure for name, figure in single.items() if not _always_zero(name, groups)}
    # With no number to plot them against, single figures say no more than the table.
    against = against if Plots(groups).across else {}
    if first := [against.pop(name) for name in _main(groups) if name in against]:
        parts.append(_charts(first, 320))
    if drawn := [each for name, each in lead.items() if len(groups) <= _MOST_CURVES or name == POWER_AGAINST_DELAY]:
        parts += [_charts(drawn, 340 + 20 * min(len(groups), 8)), paragraph(_CURVES, class_="caption")]
    head, *rows = _overview(groups)
    parts.append(table(head, rows))
    if len(groups) > _MOST_COLUMNS:
        head, *rows = _rows(groups, _shown(groups))
        parts.append(folded("Every figure", table(head, rows)))
    if against:
        parts.append(section("Further figures", _charts(list(against.values()), 320)))
    return page(title, *parts)


def _charts(figures: Sequence[Figure], height_px: int) -> Html:
    layout = "columns" if len(figures) in (2, 4) else "columns small"
    return element("div", *(chart(figure, height_px) for figure in figures), class_=layout)


def _titles(groups: Sequence[Group]) -> dict[str, str]:
    titles = {name: title for group in groups for name, title in group.titles.items()}
    return {name: titles[name] for name in TITLES if name in titles} | titles


def _shown(groups: Sequence[Group]) -> list[str]:
    return [name for name in _titles(groups) if not (name.endswith(_SHOWN_ABOVE_ZERO) and _always_zero(name, groups))]


def _main(groups: Sequence[Group]) -> list[str]:
    titles = _titles(groups)
    return [known[0] for names in _MAIN if (known := [name for name in names if name in titles])]


def _always_zero(name: str, groups: Sequence[Group]) -> bool:
    return not any(any(group.estimates.get(name, ())) for group in groups)


def _shared_notes(groups: Sequence[Group]) -> list[str]:
    return [note for note in groups[0].notes if all(note in group.notes for group in groups)]


def _legend(groups: Sequence[Group]) -> list[str]:
    shared = _shared_notes(groups)
    return [_INTERVALS, *[f"Throughout: {', '.join(shared)}."] * bool(shared)]


def _warnings(groups: Sequence[Group]) -> list[str]:
    plots = Plots(groups)
    return [f"for {plots.label(group)}, " * (len(groups) > 1) + text for group in groups for text in group.warnings]


def _overview(groups: Sequence[Group]) -> list[list[str]]:
    """A few groups are columns. Many are rows, with the main figures alone."""
    return _turned(groups, _rows(groups, _main(groups) if len(groups) > _MOST_COLUMNS else _shown(groups)))


def _turned(groups: Sequence[Group], rows: list[list[str]]) -> list[list[str]]:
    return rows if len(groups) > _MOST_COLUMNS else [list(row) for row in zip(*rows, strict=True)]


def _rows(groups: Sequence[Group], figures: list[str], words: bool = False) -> list[list[str]]:
    """With `words`, settings are named as in a paper, and otherwise by their keys."""
    shared, titles = _shared_notes(groups), _titles(groups)
    settings = (capitalised(with_unit(key)) if words and " " not in key else key for key in groups[0].settings)
    rows = [[*settings, "Seeds", *(titles[name] for name in figures), "Notes"]]
    for group in groups:
        found = (str(group.estimates.get(name, "")) for name in figures)
        notes = ", ".join(note for note in group.notes if note not in shared)
        rows.append([*map(setting_text, group.settings.values()), str(group.seeds), *found, notes])
    if Plots(groups).numbered:
        rows = [[f"#{number}" if number else "", *row] for number, row in enumerate(rows)]
    return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]
