"""A study's plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from plotly.subplots import make_subplots

from ranloop.orchestrator.report.page import COLOUR_SCALE, PALETTE, Figure
from ranloop.orchestrator.study.config import Rate
from ranloop.orchestrator.study.results import PolicyResult, SinrMaps, StudyResults, keeps_up

MAP_COLUMNS = 4
_TITLES = {
    "rb_power_w": ("RB-dependent power", "W per hexagon"),
    "power_ratio": ("RB power relative to the reference", "times"),
    "carried_mbps": ("Carried load", "Mbit/s per hexagon"),
    "sinr_p5_db": ("5th-percentile SINR", "dB"),
    "sinr_mean_db": ("Mean SINR", "dB"),
}
_FAMILY_STYLES = {
    "coordinated": (PALETTE[0], "circle"),
    "first_fit": (PALETTE[1], "square"),
    "random": (PALETTE[4], "diamond"),
    "reuse": (PALETTE[2], "triangle-up"),
    "ffr": (PALETTE[3], "triangle-down"),
}
_SIZE_STYLES = [(PALETTE[0], "circle"), (PALETTE[6], "square"), (PALETTE[5], "diamond"), (PALETTE[7], "star")]
_DASHES = ("solid", "dash", "dot", "dashdot")


def against_load(results: StudyResults, policies: Sequence[PolicyResult], name: str) -> Figure:
    """One figure of each policy, with its confidence interval. A marker is hollow where traffic is dropped."""
    title, unit = _TITLES[name]
    traces = []
    for policy in policies:
        points = [point for point in results["points"] if point["policy"] == policy["name"]]
        colour, symbol, dash = _style(policy, results["policies"])
        widths = [point[f"{name}_ci95"] for point in points]
        traces.append(
            {
                "type": "scatter",
                "mode": "lines+markers",
                "name": policy["label"],
                "x": [point["load_mbps"] for point in points],
                "y": [point[name] for point in points],
                "error_y": {"array": widths, "thickness": 1, "width": 2, "color": colour},
                "line": {"color": colour, "dash": dash, "width": 1.5},
                "marker": {
                    "symbol": symbol,
                    "size": 7,
                    "color": [colour if keeps_up(point) else "white" for point in points],
                    "line": {"color": colour, "width": 1.5},
                },
                "hovertemplate": f"%{{y:.2f}} {unit} at %{{x}} Mbit/s",
            }
        )
    layout = {
        "title": {"text": title},
        "showlegend": True,
        "xaxis": {"title": {"text": "Offered load, Mbit/s per hexagon"}, "rangemode": "tozero"},
        "yaxis": {"title": {"text": unit}, "rangemode": "normal" if unit == "dB" else "tozero"},
    }
    return {"data": traces, "layout": layout}


def _style(policy: PolicyResult, everyone: Sequence[PolicyResult]) -> tuple[str, str, str]:
    """The same in every plot of a page."""
    sizes = sorted({each["size"] or 0 for each in everyone if each["family"] == policy["family"]})
    rank = sizes.index(policy["size"] or 0)
    if policy["family"] != "coordinated":
        return *_FAMILY_STYLES[policy["family"]], _DASHES[rank % len(_DASHES)]
    return *_SIZE_STYLES[(len(sizes) - 1 - rank) % len(_SIZE_STYLES)], "solid" if policy["placement"] else "dash"


def power_ratios(results: StudyResults, policies: Sequence[PolicyResult], published: dict[str, float]) -> Figure:
    figure = against_load(results, policies, "power_ratio")
    labels = {policy["name"]: policy["label"] for policy in policies}
    figure["data"] += [
        {
            "type": "scatter",
            "mode": "lines",
            "name": f"{labels[name]}, published peak",
            "x": [0, max(point["load_mbps"] for point in results["points"])],
            "y": [ratio, ratio],
            "line": {"color": _FAMILY_STYLES[name][0], "dash": "dot", "width": 1.5},
        }
        for name, ratio in published.items()
    ]
    return figure


def sinr_map(maps: SinrMaps, policy: PolicyResult, rate: Rate) -> Figure:
    """Its scale is the range over which SINR changes the rate, and so is the same for every policy."""
    axis_m = maps["axis_m"]
    traces: list[Figure] = [
        {
            "type": "heatmap",
            "x": axis_m,
            "y": axis_m,
            "z": np.array(maps["sinr_db"][policy["name"]], np.float32),
            "zmin": rate.min_sinr_db,
            "zmax": rate.max_sinr_db,
            "colorbar": {"title": {"text": f"SINR at {maps['load_mbps']:g} Mbit/s, dB"}},
            "hoverongaps": False,
            "hovertemplate": "%{z:.1f} dB at (%{x:.0f}, %{y:.0f}) m<extra></extra>",
        }
    ]
    for macro, size in ((True, 5), (False, 2)):
        cells = [cell for cell in maps["cells"] if (cell["kind"] == "macro") == macro]
        places = {"x": [cell["x_m"] for cell in cells], "y": [cell["y_m"] for cell in cells]}
        marker = {"color": "black", "size": size, "line": {"width": 0}}
        traces.append({"type": "scatter", "mode": "markers", **places, "marker": marker, "hoverinfo": "skip"})
    ends = [axis_m[0], axis_m[-1]]
    layout = {
        "title": {"text": policy["label"]},
        "xaxis": {"title": {"text": "East, m"}, "range": ends},
        "yaxis": {"title": {"text": "North, m"}, "range": ends, "scaleanchor": "x"},
    }
    return {"data": traces, "layout": layout}


def sinr_maps(maps: SinrMaps, policies: Sequence[PolicyResult], rate: Rate) -> Any:
    """Every policy's map in a grid, with one colour bar."""
    rows = -(-len(policies) // MAP_COLUMNS)
    titles = [policy["label"] for policy in policies]
    figure = make_subplots(
        rows, MAP_COLUMNS, subplot_titles=titles, horizontal_spacing=0.01, vertical_spacing=0.12 / rows
    )
    for index, policy in enumerate(policies):
        row, column = index // MAP_COLUMNS + 1, index % MAP_COLUMNS + 1
        figure.add_traces(sinr_map(maps, policy, rate)["data"], row, column)
        figure.update_yaxes(scaleanchor=f"x{index + 1 if index else ''}", row=row, col=column)
    figure.update_traces(coloraxis="coloraxis", selector="heatmap")
    axis_m = maps["axis_m"]
    hidden = {"visible": False, "range": [axis_m[0], axis_m[-1]], "constrain": "domain"}
    scale = {"colorscale": COLOUR_SCALE, "cmin": rate.min_sinr_db, "cmax": rate.max_sinr_db}
    bar = {"title": "SINR, dB", "lenmode": "pixels", "len": 260, "thickness": 14, "y": 1, "yanchor": "top"}
    figure.update_xaxes(hidden).update_yaxes(hidden).update_annotations(font_size=13)
    return figure.update_layout(showlegend=False, coloraxis=scale | {"colorbar": bar}, margin={"l": 0, "t": 30, "b": 0})
