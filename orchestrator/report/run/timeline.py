"""Plots over time, on one axis and with the run's warm-up, faults and changes marked."""

from collections.abc import Sequence
from textwrap import shorten
from typing import Any, NamedTuple

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.orchestrator.report.page import Figure, colour, escape, log_ticks, rounded
from ranloop.orchestrator.report.run.digest import Digest
from ranloop.orchestrator.report.run.steps import Steps

_UNITS = ((3 * 3600, "h", 3600), (300, "min", 60), (0, "s", 1))  # from this length in seconds: name, seconds
_MOST_NAMED_MARKS = 40
_GAP_STEPS = 2.5
_GREY, _BLUE, _ORANGE = "95, 99, 104", "86, 180, 233", "230, 159, 0"

Event = tuple[float, str, str, str]  # seconds, kind, subject, detail


class _Mark(NamedTuple):
    at_s: float
    for_s: float
    name: str


class Timeline:
    def __init__(self, digest: Digest, events: Sequence[Event]) -> None:
        self._lockstep = digest.facts["clock"] == "lockstep"
        series = [*digest.radios.values(), *(controller.plans for controller in digest.controllers.values())]
        self._end_s = max(steps.times_s().max(initial=0.001) for steps in series)
        self.unit, self.unit_s = next((name, unit_s) for least_s, name, unit_s in _UNITS if self._end_s >= least_s)
        self._marks = [_Mark(each["at_s"], each["for_s"], _fault_name(each)) for each in digest.facts.get("faults", [])]
        # Without a soak's list, events stand in. They have wall time, which in lockstep is not the radio's.
        if "faults" not in digest.facts and not self._lockstep:
            self._marks = [
                _Mark(at_s, 0, f"{kind} {subject}")
                for at_s, kind, subject, _ in events
                if at_s >= 0 and kind != "scenario"
            ]
        # A scenario's changes have radio time on every clock.
        self._changes = [_Mark(at_s, 0, detail) for at_s, kind, _, detail in events if kind == "scenario"]
        self._warmup = [_Mark(0, digest.warmup_end_s, "warm-up")] * (digest.warmup_end_s > 0)

    def caption(self) -> str:
        """What the marks mean."""
        sentences = {
            " Blue shade is the warm-up.": self._warmup,
            " Grey marks a fault or an event.": self._marks,
            " An orange line marks a change of the scenario.": self._changes,
        }
        return "".join(sentence for sentence, marks in sentences.items() if marks)

    def line(self, name: str, steps: Steps, values: FloatArray, tint: int, **style: Any) -> Figure:
        """Broken where rows are missing."""
        times = steps.times_s() / self.unit_s
        spacings = np.diff(times)
        gaps = 1 + np.flatnonzero(spacings > _GAP_STEPS * np.median(spacings)) if len(spacings) else np.empty(0, int)
        return line(name, np.insert(times, gaps, np.nan), np.insert(values, gaps, np.nan), tint, **style)

    def figure(self, title: str, unit: str, traces: list[Figure], *, log: bool = False, wall: bool = False) -> Figure:
        """`wall` is for what is measured in wall time even in lockstep."""
        # A plain range that grew would undo the zoom on a live page.
        ends = {"minallowed": 0, "maxallowed": float(self._end_s / self.unit_s)}
        layout = {
            "title": {"text": escape(title)},
            "xaxis": {"title": {"text": f"Time ({self.unit})"}, "autorangeoptions": ends},
            "yaxis": log_axis(unit, traces) if log else {"title": {"text": unit}, "rangemode": "tozero"},
            "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
            "showlegend": len(traces) > 1,
        }
        if wall and self._lockstep:
            return {"data": traces, "layout": layout | {"xaxis": {"title": {"text": f"Wall time ({self.unit})"}}}}
        marks = [
            *self._spans(self._warmup, _BLUE, 0.12),
            *self._spans(self._marks, _GREY, 0.16),
            *self._spans(self._changes, _ORANGE, 0.9),
        ]
        return {"data": traces + marks, "layout": layout}

    def names(self) -> list[Figure]:
        """Annotations above a plot, while there is room for them."""
        place = {"y": 1, "yref": "paper", "yanchor": "bottom", "xanchor": "left", "xshift": -6, "textangle": -45}
        look = {"showarrow": False, "font": {"size": 10, "color": f"rgba({_GREY}, 1)"}}
        named = [(mark.at_s, mark.name.split()[0]) for mark in self._marks]
        named += [
            (mark.at_s, shorten(mark.name.removeprefix("emulated."), 24, placeholder="…")) for mark in self._changes
        ]
        few = named if len(named) <= _MOST_NAMED_MARKS else []
        return [{"x": at_s / self.unit_s, "text": escape(name), **place, **look} for at_s, name in few]

    def _spans(self, marks: Sequence[_Mark], rgb: str, opacity: float) -> list[Figure]:
        """One trace for all spans, since hundreds of shapes draw slowly, and one whose points name them."""
        if not marks:
            return []
        few = len(marks) <= _MOST_NAMED_MARKS
        starts, lengths = np.array([mark[:2] for mark in marks]).T / self.unit_s
        corners = np.column_stack([starts, starts, starts + lengths, starts + lengths, starts * np.nan])
        shade = f"rgba({rgb}, {opacity if few else opacity / 3:.2f})"
        both = {"type": "scatter", "yaxis": "y2", "showlegend": False}
        spans = {"x": rounded(corners.ravel()), "y": [0, 1, 1, 0, None] * len(starts), "hoverinfo": "skip"}
        spans |= {"mode": "lines", "fill": "toself", "fillcolor": shade, "line": {"color": shade, "width": 1}}
        hints = [
            escape(f"{name} at {at_s:,.1f} s" + f" for {for_s:.1f} s" * (for_s > 0)) for at_s, for_s, name in marks
        ]
        points = {
            "x": rounded(starts),
            "y": [0.99] * len(starts),
            "text": hints,
            "hoverinfo": "text",
            "mode": "markers",
        }
        points["marker"] = {"symbol": "triangle-down", "size": 6 if few else 3, "color": f"rgba({rgb}, 1)"}
        return [both | spans] if marks is self._warmup else [both | spans, both | points]


def line(name: str, across: FloatArray, up: FloatArray, tint: int, **style: Any) -> Figure:
    look = {"color": colour(tint), "width": 1.5, **style}
    mode = "lines" if len(across) > 1 else "markers"
    return {"type": "scatter", "mode": mode, "name": escape(name), "x": rounded(across), "y": rounded(up), "line": look}


def log_axis(unit: str, traces: Sequence[Figure]) -> Figure:
    """With plain numbers for ticks, as many as suit its span."""
    values = [value for trace in traces if "yaxis" not in trace for value in trace["y"] if value]
    return {"title": {"text": unit}, **log_ticks(values)}


def _fault_name(fault: dict[str, Any]) -> str:
    return str(fault["kind"]) + ("" if fault.get("agent") is None else f" of agent {fault['agent']}")
