"""Distributions drawn over one another, as papers show them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranloop.orchestrator.report.page import Figure, colour, escape, log_ticks, rounded


class _Kind(NamedTuple):
    name: str  # of its figure
    title: str
    unit: str
    counted: str
    tail: bool  # what matters is how often it is large
    scale: float = 1


# By their keys in a summary.
KINDS = {
    "packet_delay_ms": _Kind("packet-delay", "Packet delay", "ms", "packets", tail=True),
    "ue_throughput_mbps": _Kind("ue-throughput", "UE throughput", "Mbit/s", "UEs", tail=False),
    "sinr_db": _Kind("sinr", "SINR of served UEs", "dB", "samples", tail=False),
    "loop_latency_us": _Kind("loop-latency", "Loop latency of the scheduler", "ms", "plans", tail=True, scale=1e-3),
}
_WIDEST_LINEAR_SPAN = 100


class Curve(NamedTuple):
    label: str
    percents: Sequence[float]
    values: Sequence[float]  # the percentiles
    tint: int = 0
    dash: str = "solid"


def distribution_figures(key: str, curves: Sequence[Curve]) -> dict[str, Figure]:
    """One figure by its name, or none if no curve has samples."""
    kind, curves = KINDS[key], [curve for curve in curves if curve.values]
    if not curves:
        return {}
    side = "above" if kind.tail else "at or below"
    traces: list[Figure] = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": escape(curve.label),
            "x": rounded(kind.scale * np.array(curve.values)),
            "y": rounded(100 - np.array(curve.percents) if kind.tail else curve.percents),
            "line": {"color": colour(curve.tint), "width": 1.5, "dash": curve.dash},
            "hovertemplate": f"%{{y}}% {side} %{{x:.3~r}} {kind.unit}",
        }
        for curve in curves
    ]
    values = [value for trace in traces for value in trace["x"]]
    across: Figure = {"title": {"text": kind.unit}, "rangemode": "normal" if kind.unit == "dB" else "tozero"}
    up: Figure = {"title": {"text": f"% of {kind.counted} {side}"}, "range": [0, 101]}
    if kind.tail:
        up = {"title": up["title"], "type": "log", "tickvals": [0.1, 1, 10, 100], "ticktext": ["0.1", "1", "10", "100"]}
        if 0 < min(values) < max(values) / _WIDEST_LINEAR_SPAN:
            across = {"title": across["title"], **log_ticks(values)}
    layout = {"title": {"text": kind.title}, "xaxis": across, "yaxis": up, "showlegend": len(curves) > 1}
    return {kind.name: {"data": traces, "layout": layout}}
