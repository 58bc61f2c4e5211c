"""A study's plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ranloop.orchestrator.report.page import COLOUR_SCALE, PALETTE
from ranloop.orchestrator.study.config import Rate
from ranloop.orchestrator.study.results import PolicyResult, SinrMaps, StudyResults, keeps_up

MAP_COLUMNS = 4
_TITLES = {
    "rb_power_w": ("RB-dependent power", "W per hexagon"),
    "power_ratio": ("RB-dependent power over the reference's", "times"),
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


def against_load(results: StudyResults, policies: Sequence[PolicyResult], name: str) -> Any:
    """One figure of each policy, with its confidence interval. A marker is hollow where traffic is dropped."""
    title, unit = _TITLES[name]
    figure = go.Figure()
    for policy in policies:
        points = [point for point in results["points"] if point["policy"] == policy["name"]]
        colour, symbol, dash = _style(policy, results["policies"])
        figure.add_scatter(
            name=policy["label"],
            x=[point["load_mbps"] for point in points],
            y=[point[name] for point in points],
            error_y={"array": [point[f"{name}_ci95"] for point in points], "thickness": 1, "width": 2},
            mode="lines+markers",
            line={"color": colour, "dash": dash, "width": 2},
            marker={
                "symbol": symbol,
                "size": 8,
                "color": [colour if keeps_up(point) else "white" for point in points],
                "line": {"color": colour, "width": 1.5},
            },
            error_y_color=colour,
            hovertemplate=f"%{{y:.2f}} {unit} at %{{x}} Mbit/s",
        )
    return figure.update_layout(
        title=title,
        showlegend=True,
        xaxis={"title": "Offered load, Mbit/s per hexagon", "rangemode": "tozero"},
        yaxis={"title": unit, "rangemode": "normal" if unit == "dB" else "tozero"},
    )


def _style(policy: PolicyResult, everyone: Sequence[PolicyResult]) -> tuple[str, str, str]:
    """The same in every plot of a page."""
    sizes = sorted({each["size"] or 0 for each in everyone if each["family"] == policy["family"]})
    rank = sizes.index(policy["size"] or 0)
    if policy["family"] != "coordinated":
        return *_FAMILY_STYLES[policy["family"]], _DASHES[rank % len(_DASHES)]
    return *_SIZE_STYLES[(len(sizes) - 1 - rank) % len(_SIZE_STYLES)], "solid" if policy["placement"] else "dash"


def power_ratios(results: StudyResults, policies: Sequence[PolicyResult], published: dict[str, float]) -> Any:
    figure = against_load(results, policies, "power_ratio")
    for name, ratio in published.items():
        colour = _FAMILY_STYLES[name][0]
        label = {"text": f"published, {ratio:g}", "font": {"color": colour, "size": 12}, "textposition": "end"}
        figure.add_hline(ratio, line={"color": colour, "dash": "dot", "width": 1.5}, label=label)
    return figure


def sinr_maps(maps: SinrMaps, policies: Sequence[PolicyResult], rate: Rate) -> Any:
    """All on one scale: the range over which SINR changes the rate."""
    figure = make_subplots(
        rows=-(-len(policies) // MAP_COLUMNS),
        cols=MAP_COLUMNS,
        subplot_titles=[policy["label"] for policy in policies],
        horizontal_spacing=0.01,
        vertical_spacing=0.12 / -(-len(policies) // MAP_COLUMNS),
    )
    axis_m, cells = maps["axis_m"], maps["cells"]
    for index, policy in enumerate(policies):
        place = {"row": index // MAP_COLUMNS + 1, "col": index % MAP_COLUMNS + 1}
        figure.add_heatmap(
            x=axis_m,
            y=axis_m,
            z=np.array(maps["sinr_db"][policy["name"]], np.float32),
            coloraxis="coloraxis",
            hoverongaps=False,
            hovertemplate="%{z:.1f} dB at (%{x:.0f}, %{y:.0f}) m<extra></extra>",
            **place,
        )
        figure.add_scatter(
            x=[cell["x_m"] for cell in cells],
            y=[cell["y_m"] for cell in cells],
            mode="markers",
            marker={"color": "black", "size": [5 if cell["kind"] == "macro" else 2 for cell in cells]},
            marker_line_width=0,
            hoverinfo="skip",
            **place,
        )
        figure.update_yaxes(scaleanchor=f"x{index + 1 if index else ''}", **place)
    hidden = {"visible": False, "range": [axis_m[0], axis_m[-1]], "constrain": "domain"}
    scale = {"colorscale": COLOUR_SCALE, "cmin": rate.min_sinr_db, "cmax": rate.max_sinr_db}
    bar = {"title": "SINR, dB", "lenmode": "pixels", "len": 260, "thickness": 14, "y": 1, "yanchor": "top"}
    figure.update_xaxes(hidden).update_yaxes(hidden).update_annotations(font_size=13)
    return figure.update_layout(showlegend=False, coloraxis=scale | {"colorbar": bar}, margin={"l": 0, "t": 30, "b": 0})
