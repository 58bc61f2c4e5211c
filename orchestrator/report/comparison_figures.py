"""The plots of a comparison."""

import json
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ranloop.orchestrator.report.comparison import Group
from ranloop.orchestrator.report.curves import KINDS, Curve, distribution_figures
from ranloop.orchestrator.report.page import PALETTE, Figure, colour, escape, log_ticks
from ranloop.orchestrator.report.words import capitalised, with_unit, words_and_unit

POWER_AGAINST_DELAY = "power-delay"
_LONGEST_LABEL = 45
_LONGEST_SETTING = 60
_WIDEST_LINEAR_SPAN = 20
_SYMBOLS = ("circle", "square", "diamond", "triangle-up")
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")


class _Line(NamedTuple):
    label: str
    groups: list[Group]


class Plots:
    def __init__(self, groups: Sequence[Group]) -> None:
        self._groups = groups
        self.across = _across(groups)  # the setting that the x axis shows, if one joins the groups into lines
        # Whether the groups go by numbers, since their settings would not fit under a plot.
        self.numbered = not self.across and any(len(_label(group)) > _LONGEST_LABEL for group in groups)
        lines = defaultdict(list)
        for group in groups:
            lines[_label(group, but=self.across) if self.across else self.label(group)].append(group)
        self._lines = [
            _Line(label, sorted(members, key=lambda group: group.settings.get(self.across or "", 0)))
            for label, members in lines.items()
        ]

    def label(self, group: Group) -> str:
        own = group.settings.get("label")
        if own and sum(each.settings.get("label") == own for each in self._groups) == 1:
            return str(own)
        return f"#{self._groups.index(group) + 1}" if self.numbered else _label(group) or "all runs"

    def lead(self) -> dict[str, Figure]:
        """What people publish: the distributions, and power against delay."""
        figures: dict[str, Figure] = {}
        for key in KINDS:
            figures |= distribution_figures(key, list(self._curves(key)))
        return figures | self._power_against_delay()

    def of(self, name: str, title: str) -> Figure:
        """Against a number, with a line for each value of the other settings; or else as points."""
        traces = []
        for index, line in enumerate(self._lines):
            if known := [group for group in line.groups if name in group.estimates]:
                places = [group.settings[self.across] if self.across else escape(line.label) for group in known]
                traces.append(_trace(line.label, index) | {"x": places} | _with_intervals("y", name, known, index))
        layout = {
            "title": {"text": escape(title)},
            "xaxis": {"title": {"text": escape(capitalised(with_unit(self.across)))}}
            if self.across
            else {"type": "category"},
            # Without a zero, a difference in the fifth digit would fill the plot. Decibels have none.
            "yaxis": {"rangemode": "normal" if "_db" in name else "tozero"},
            "showlegend": bool(self.across) and len(self._lines) > 1,
        }
        return {"data": traces, "layout": layout}

    def _curves(self, key: str) -> Iterator[Curve]:
        """With several lines, each has a colour and its points differ in their dashes."""
        for line_index, line in enumerate(self._lines):
            for rank, group in enumerate(line.groups):
                tint = line_index if len(self._lines) > 1 else rank
                dash = rank if self.across and len(self._lines) > 1 else tint // len(PALETTE)
                percents, values = (group.distributions.get(name, []) for name in ("percents", key))
                yield Curve(self.label(group), percents, values, tint, _DASHES[dash % len(_DASHES)])

    def _power_against_delay(self) -> dict[str, Figure]:
        power = "power_w.rb_part"
        by_packet = any("packet_delay_ms.p99" in group.estimates for group in self._groups)
        delay = "packet_delay_ms.p99" if by_packet else "queue_delay_ms"
        traces = []
        for index, line in enumerate(self._lines):
            if known := [group for group in line.groups if {power, delay} <= group.estimates.keys()]:
                places = _with_intervals("x", delay, known, index) | _with_intervals("y", power, known, index)
                hints = {"text": [escape(self.label(group)) for group in known], "hoverinfo": "text+x+y"}
                traces.append(_trace(line.label, index) | places | hints)
        if not traces:
            return {}
        delays_ms = [value for trace in traces for value in trace["x"]]
        wide = 0 < min(delays_ms) < max(delays_ms) / _WIDEST_LINEAR_SPAN
        across = {"title": {"text": "Packet delay p99, ms" if by_packet else "Queue delay, ms"}}
        layout = {
            "title": {"text": "Power against delay"},
            "xaxis": across | (log_ticks(delays_ms) if wide else {"rangemode": "tozero"}),
            "yaxis": {"title": {"text": "Modelled RB power, W"}, "rangemode": "tozero"},
            "showlegend": len(traces) > 1,
        }
        return {POWER_AGAINST_DELAY: {"data": traces, "layout": layout}}


def setting_text(value: Any) -> str:
    """As a config has it. A long one keeps its ends, and gets a checksum to tell it from others."""
    text = value if isinstance(value, str) else json.dumps(value).removesuffix(".0")
    return (
        text if len(text) <= _LONGEST_SETTING else f"{text[:16]}…{text[-24:]} ~{zlib.crc32(ascii(text).encode()):08x}"
    )


def _across(groups: Sequence[Group]) -> str | None:
    """The number among the settings that joins the groups into the fewest lines, if any joins them."""
    numeric = [key for key in groups[0].settings if all(type(group.settings[key]) in (int, float) for group in groups)]
    lines = {key: len({_label(group, but=key) for group in groups}) for key in reversed(numeric)}
    return min((key for key in lines if lines[key] < len(groups)), key=lines.__getitem__, default=None)


def _label(group: Group, but: str | None = None) -> str:
    return ", ".join(
        _in_words(key, value) for key, value in group.settings.items() if key != but and (key, value) != ("label", None)
    )


def _in_words(key: str, value: Any) -> str:
    if " " in key:  # the hash of a file or of code
        return f"{key} {value}"
    if isinstance(value, str):
        return setting_text(value)
    words, unit = words_and_unit(key)
    if isinstance(value, bool):
        return f"{words.removesuffix(' enabled')} {'on' if value else 'off'}"
    return f"no {words}" if value is None else f"{words} {setting_text(value)} {unit}".rstrip()


def _with_intervals(axis: str, name: str, groups: Sequence[Group], index: int) -> Figure:
    means, widths = zip(*(group.estimates[name] for group in groups), strict=True)
    bars = {"type": "data", "array": widths, "thickness": 1, "width": 3, "color": colour(index)}
    return {axis: means, f"error_{axis}": bars}


def _trace(label: str, index: int) -> Figure:
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "name": escape(label),
        "line": {"color": colour(index), "width": 1.5, "dash": _DASHES[index // len(PALETTE) % len(_DASHES)]},
        "marker": {"color": colour(index), "size": 7, "symbol": _SYMBOLS[index % len(_SYMBOLS)]},
    }
