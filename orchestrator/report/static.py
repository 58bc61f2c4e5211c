"""The pages' figures for print: drawn again with matplotlib, which needs no browser, at a given width."""

import html
import io
import math
import re
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure as PrintFigure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from ranloop.orchestrator.report.page import Figure

_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "grid.color": "#e8eaed",
    "legend.fontsize": 7,
    "legend.frameon": False,
    "text.parse_math": False,  # a name may have a $
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
    "savefig.dpi": 300,
}
_PANEL_IN, _LEAST_PANEL_IN, _LEGEND_ROW_IN, _LETTER_IN = 2.2, 2.3, 0.15, 0.058
_MARGIN_IN, _TITLE_LETTER_IN = 0.5, 0.068
_DASHES = {"dash": "--", "dot": ":", "dashdot": "-.", "longdash": (0, (8, 2)), "longdashdot": (0, (8, 2, 1, 2))}
_SYMBOLS = {"square": "s", "diamond": "D", "triangle-up": "^", "triangle-down": "v", "cross": "P", "x-thin-open": "x"}
_MOST_NAMED_ROWS = 21


def draw(figures: Sequence[Figure], width_in: float, footnote: str = "") -> PrintFigure:
    """Side by side where there is room, and otherwise one below the other."""
    across = min(len(figures), max(1, int(width_in / _LEAST_PANEL_IN)))
    down = math.ceil(len(figures) / across)
    across = math.ceil(len(figures) / down)
    labels = [_legend_labels(figure) for figure in figures]
    # Panels that show the same things share the longest legend.
    longest = labels.index(max(labels, key=len))
    shared = len(figures) > 1 and all(each and set(each) <= set(labels[longest]) for each in labels)
    legend_width_in = width_in if shared else width_in / across
    rows = max(math.ceil(len(each) / _legend_columns(each, legend_width_in)) for each in labels)
    height_in = down * _PANEL_IN + _LEGEND_ROW_IN * (rows * (1 if shared else down) + bool(footnote))
    with _styled():
        sheet = PrintFigure(figsize=(width_in, height_in), layout="constrained")
        body: Any = sheet
        if footnote:
            body = sheet.subfigures(2, 1, squeeze=False, height_ratios=[height_in - _LEGEND_ROW_IN, _LEGEND_ROW_IN])[
                0, 0
            ]
            sheet.text(0.01, 0.03 / height_in, footnote, fontsize=6, va="bottom", wrap=True)
        panels: Any = [body] * len(figures) if shared else body.subfigures(down, across, squeeze=False).ravel()
        for index, (figure, panel, shown) in enumerate(zip(figures, panels, labels, strict=False)):
            axes = panel.add_subplot(down, across, index + 1) if shared else panel.add_subplot()
            _draw(axes, figure)
            letters = int((width_in / across - _MARGIN_IN) / _TITLE_LETTER_IN)
            axes.set_title(textwrap.fill(_text(figure["layout"]["title"]["text"]), letters))
            if shown and (index == longest or not shared):
                columns = _legend_columns(shown, legend_width_in)
                panel.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)
        return sheet


def encoded(sheet: PrintFigure, file_format: str) -> bytes:
    content = io.BytesIO()
    with _styled():
        sheet.savefig(content, format=file_format)
    return content.getvalue()


def _styled() -> AbstractContextManager[None]:
    style: Any = _STYLE
    return mpl.rc_context(style)


def _legend_labels(figure: Figure) -> list[str]:
    shown = figure["layout"].get("showlegend", True)
    return [_text(trace["name"]) for trace in figure["data"] if shown and _in_legend(trace)]


def _in_legend(trace: Figure) -> bool:
    return bool(trace.get("name") and trace.get("showlegend", True) and len(trace.get("x", ())))


def _legend_columns(labels: Sequence[str], width_in: float) -> int:
    return max(1, int(width_in / (0.5 + _LETTER_IN * max(map(len, labels), default=0))))


def _draw(axes: Any, figure: Figure) -> None:
    layout, stacked = figure["layout"], 0.0
    for trace in figure["data"]:
        label = _text(trace["name"]) if _in_legend(trace) else None
        if trace["type"] == "heatmap":
            _heatmap(axes, trace)
        elif trace["type"] == "bar":
            lengths = np.nan_to_num(np.array(trace["x"], float))
            names = [*map(_text, trace["y"])]
            axes.barh(names, lengths, trace["width"], stacked, color=trace["marker"]["color"], label=label)
            stacked = stacked + lengths
        else:
            _scatter(axes, trace, label)
    axes.grid(all(trace["type"] != "heatmap" for trace in figure["data"]))
    for name in "xy":
        _axis(axes, name, layout.get(f"{name}axis", {}))


def _scatter(axes: Any, trace: Figure, label: str | None) -> None:
    named = any(isinstance(value, str) for value in trace["x"])
    across = [*map(_text, trace["x"])] if named else np.array(trace["x"], float)
    up, line, marker = np.array(trace["y"], float), trace.get("line", {}), trace.get("marker", {})
    # The second axis of a plot over time runs from its foot to its top.
    place = {"transform": axes.get_xaxis_transform()} if "yaxis" in trace else {}
    if trace.get("fill"):
        shade = _colour(trace["fillcolor"])
        for start, end in zip(across[::5], across[2::5], strict=True):
            axes.axvspan(start, end, color=shade, linewidth=0.6)
    elif "colorbar" in marker:
        values = np.array(marker["color"], float)
        dots = axes.scatter(across, up, marker["size"] ** 2 / 6, values, zorder=3)
        axes.figure.colorbar(dots, ax=axes, label=marker["colorbar"]["title"]["text"])
    else:
        tint = _colour(line.get("color") or marker["color"])
        for name in "xy":
            if widths := trace.get(f"error_{name}", {}).get("array"):
                bars = {f"{name}err": np.array(widths, float)}
                axes.errorbar(across, up, **bars, fmt="none", ecolor=tint, elinewidth=0.6, capsize=1.5, capthick=0.6)
        look = {
            "color": tint,
            "marker": _SYMBOLS.get(marker.get("symbol"), "o") if "markers" in trace["mode"] else "",
            "markersize": 0.55 * marker.get("size", 6),
        }
        dash = _DASHES.get(line.get("dash"), "-") if "lines" in trace["mode"] else ""
        axes.plot(across, up, label=label, linewidth=0.7 * line.get("width", 1), linestyle=dash, **look, **place)
        if isinstance(marker.get("color"), list):
            hollow = np.array(marker["color"]) == "white"
            axes.plot(np.array(across)[hollow], up[hollow], linestyle="", markerfacecolor="white", **look)


def _heatmap(axes: Any, trace: Figure) -> None:
    values = np.array(trace["z"], float)
    rows, columns = values.shape
    limits = {"vmin": trace["zmin"], "vmax": trace["zmax"]}
    named = any(isinstance(value, str) for value in trace.get("y", ()))
    up = range(rows) if named else trace.get("y", range(rows))
    mesh = axes.pcolormesh(trace.get("x", range(columns)), up, values, **limits, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=trace["colorbar"]["title"]["text"])
    if named:
        step = math.ceil(rows / _MOST_NAMED_ROWS)
        axes.set_yticks(range(0, rows, step), [*map(_text, trace["y"][::step])], fontsize=5 if rows > 12 else 7)


def _axis(axes: Any, name: str, given: Figure) -> None:
    axis, set_limits = getattr(axes, f"{name}axis"), getattr(axes, f"set_{name}lim")
    axis.set_label_text(_text(given.get("title", {}).get("text", "")))
    if given.get("type") == "log":
        getattr(axes, f"set_{name}scale")("log", nonpositive="mask")
        least, most = axis.get_view_interval()
        ticks = zip(given.get("tickvals", ()), given.get("ticktext", ()), strict=True)
        if inside := [(value, text) for value, text in ticks if least <= value <= most]:
            axis.set_ticks(*zip(*inside, strict=True))
        else:
            axis.set_major_locator(MaxNLocator(5))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    elif "range" in given:
        set_limits(given["range"])
    elif "maxallowed" in (ends := given.get("autorangeoptions", {})):
        set_limits(ends["minallowed"], ends["maxallowed"])
    elif given.get("rangemode") == "tozero":
        least, most = axis.get_view_interval()
        lowest = min(0, axis.get_data_interval()[0])
        set_limits(lowest, max(most, most + 0.05 * (least - lowest)))
    if given.get("autorange") == "reversed":
        axis.set_inverted(True)
    if "scaleanchor" in given:
        axes.margins(0.15)
        axes.set_aspect("equal", adjustable="box" if "range" in given else "datalim")


def _text(escaped: str) -> str:
    return html.unescape(escaped)


def _colour(css: str) -> Any:
    if css.startswith("rgba"):
        red, green, blue, alpha = map(float, re.findall(r"[\d.]+", css))
        return red / 255, green / 255, blue / 255, alpha
    return css
