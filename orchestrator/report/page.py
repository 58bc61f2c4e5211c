"""The shell of every HTML page: one file that needs no network. Text is escaped unless it is already `Html`."""

import html
import math
import re
from collections.abc import Iterable, Sequence
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

# Okabe and Ito's colours, which stay apart in every common colour blindness. Their yellow is too pale for lines.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#808080")
COLOUR_SCALE = "Viridis"

_AXIS: dict[str, Any] = {
    "gridcolor": "#e8eaed",
    "linecolor": "#9aa0a6",
    "zeroline": False,
    "ticks": "outside",
    "automargin": True,
}
_AXIS |= {"tickcolor": "#9aa0a6", "title": {"font": {"size": 12}, "standoff": 8}}
_THEME = {
    "colorway": PALETTE,
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#202124"},
    "title": {"x": 0, "xref": "paper", "font": {"size": 14, "weight": 600}},
    "margin": {"l": 60, "r": 15, "t": 45, "b": 50},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
    "legend": {"orientation": "h", "x": 0, "y": 0, "yref": "container", "yanchor": "bottom"},
    "hoverlabel": {"namelength": -1},
}
_LOG_TICKS = [digit * 10.0**power for power in range(-3, 7) for digit in (1, 2, 5)]

Figure = dict[str, Any]  # or a trace, or any other part of one


class Html(str):
    """Markup that is safe as it stands."""


def escape(content: object) -> Html:
    """Also for a user's words inside a figure, where plotly reads some tags."""
    return content if isinstance(content, Html) else Html(html.escape(str(content), quote=False))


def element(tag: str, *children: object, **attributes: str) -> Html:
    """An attribute's name loses a last underscore, so `class_` is `class`."""
    written = "".join(f' {name.rstrip("_")}="{html.escape(value)}"' for name, value in attributes.items())
    return Html(f"<{tag}{written}>{''.join(map(escape, children))}</{tag}>")


def paragraph(*children: object, **attributes: str) -> Html:
    return element("p", *children, **attributes)


def warning(*children: object) -> Html:
    return element("p", *children, class_="warning")


def section(title: str, *children: object) -> Html:
    return element("section", element("h2", title), *children, id=re.sub(r"\W+", "-", title.lower()).strip("-"))


def columns(*children: object) -> Html:
    """Side by side where the window is wide enough."""
    return element("div", *children, class_="columns")


def folded(summary: str, *children: object) -> Html:
    return element("details", element("summary", summary), *children)


def table(head: Sequence[object], rows: Iterable[Sequence[object]], *, words: bool = False) -> Html:
    """The first column names a row, and the others are aligned as numbers unless they are `words`."""
    heading = element("thead", element("tr", *(element("th", cell) for cell in head)))
    body = element("tbody", *(element("tr", *(element("td", cell) for cell in row)) for row in rows))
    return element("div", element("table", heading, body), class_="table words" if words else "table")


def chart(figure: Any, height_px: int = 440) -> Html:
    """A plotly figure, or its dict, in the pages' theme."""
    plain = figure if isinstance(figure, dict) else figure.to_dict()
    layout = plain.get("layout", {}) | {"template": {"layout": _THEME}, "height": height_px}
    # A < in the data could end the script element.
    data = Html(to_json_plotly({"data": plain["data"], "layout": layout}).replace("<", "\\u003c"))
    script = element("script", data, type="application/json")
    return element("div", script, class_="chart", style=f"height: {height_px}px")


def charts(figures: Iterable[Figure], height_px: int) -> Html:
    return columns(*(chart(figure, height_px) for figure in figures))


def log_ticks(values: Sequence[float]) -> Figure:
    """A log axis with plain numbers for ticks, as many as suit the span of these positive values."""
    span = max(values) / min(values) if values else 1
    ticks = _LOG_TICKS if span < 2000 else _LOG_TICKS[::3]
    marked = {"tickvals": ticks, "ticktext": [f"{tick:,g}" for tick in ticks]} if span > 8 else {}
    return {"type": "log", "minorloglabels": "complete", **marked}


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def rounded(values: ArrayLike) -> list[float | None]:
    """To seven digits, which keeps a page small. NaN becomes None, where a line has a gap."""
    return [float(f"{value:.7g}") if math.isfinite(value) else None for value in np.asarray(values, float).tolist()]


def content(title: str, *children: object, version: str = "") -> Html:
    """A page whose content has a `version` keeps asking its server for a newer one."""
    return element("main", element("h1", title), *children, **{"data-version": version})


def page(title: str, *children: object, version: str = "") -> str:
    template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    shown = content(title, *children, version=version)
    return template.substitute(title=escape(title), content=shown, plotly=get_plotlyjs())
