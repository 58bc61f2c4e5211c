"""The radio part of a run's page: load, power, SINR, masks and the map."""

import sqlite3
from itertools import cycle

import numpy as np

from ranloop.base.arrays import AnyArray, FloatArray
from ranloop.orchestrator.report.curves import Curve, distribution_figures
from ranloop.orchestrator.report.page import (
    COLOUR_SCALE,
    Figure,
    Html,
    chart,
    charts,
    columns,
    escape,
    paragraph,
    rounded,
    section,
)
from ranloop.orchestrator.report.run.digest import Digest
from ranloop.orchestrator.report.run.steps import Steps, ratio
from ranloop.orchestrator.report.run.timeline import Timeline, line
from ranloop.orchestrator.telemetry.distributions import CURVE_PERCENTS, sinr_db
from ranloop.orchestrator.telemetry.store import slot_s

_COLOUR_BAR = {"thickness": 14, "outlinewidth": 0}


def radio_figures(store: sqlite3.Connection, digest: Digest, timeline: Timeline) -> dict[str, Figure]:
    if not any(len(steps.times_s()) for steps in digest.radios.values()):
        return {}

    def lines(**labels: str) -> list[Figure]:
        known = [
            (f"{label} ({radio})" if len(digest.radios) > 1 else label, steps, values)
            for radio, steps in digest.radios.items()
            for name, label in labels.items()
            if not np.isnan(values := _means(steps, name)).all()
        ]
        return [timeline.line(*each, tint) for tint, each in enumerate(known)]

    power = lines(power_w="modelled")
    for source, steps in digest.meters.items():
        power.append(timeline.line(f"measured by {source.upper()}", steps, steps.means("power_w"), len(power)))
    sinr = timeline.figure("Mean SINR of cells", "dB", lines(sinr_db="mean"))
    sinr["layout"]["yaxis"]["rangemode"] = "normal"
    overflows = any(steps.mean("overflow_rbs") > 0 for steps in digest.radios.values())
    rbs = lines(mask_rbs="in the mask", used_rbs="used", **{"overflow_rbs": "used as overflow"} if overflows else {})
    served = Curve("UEs", CURVE_PERCENTS, sinr_db(store).percentiles(CURVE_PERCENTS))
    return {
        "load": timeline.figure("Load per cell", "Mbit/s", lines(offered_mbps="offered", carried_mbps="carried")),
        "queue-delay": timeline.figure("Queue delay", "ms", lines(delay_ms="mean")),
        "power": timeline.figure("Power per cell" + ", modelled" * (not digest.meters), "W", power),
        "rb-power": timeline.figure("Power per cell for RBs, modelled", "W", lines(rb_power_w="for RBs")),
        "rbs": timeline.figure("RBs per cell", "RBs", rbs),
        "sinr-over-time": sinr,
        **distribution_figures("sinr_db", [served]),
        "map": _map(digest),
    }


def radio_section(figures: dict[str, Figure], digest: Digest, timeline: Timeline) -> Html:
    if not figures:
        return section("Radio", paragraph("No cell has sent a sample yet."))
    thinned = f"The plots over time and the map average an evenly spread {digest.sample_share:.1%} of the samples."
    caption = thinned * (digest.sample_share < 1) + timeline.caption()
    plots = (chart(figure, 440 if name in ("sinr", "map") else 300) for name, figure in figures.items())
    return section("Radio", *[paragraph(caption, class_="caption")] * bool(caption), columns(*plots))


def _means(steps: Steps, name: str) -> FloatArray:
    return ratio(steps.sums("backlog_kbit"), steps.sums("drained_mbps")) if name == "delay_ms" else steps.means(name)


def mask_figures(store: sqlite3.Connection, digest: Digest, timeline: Timeline, end_tti: int) -> dict[str, Figure]:
    if (masks := digest.in_force.masks(store, end_tti)) is None:
        return {}
    names = [escape(name) for name, *_ in digest.cells]
    by_cell = _heat("Share of the time that a cell had each RB", "RB", "", 100 * masks.shares, "%", 100)
    by_cell["data"][0] |= {"y": names, "hovertemplate": "%{y} had RB %{x} for %{z}% of the time<extra></extra>"}
    by_cell["layout"]["yaxis"] |= {"autorange": "reversed", "type": "category", "tickfont": {"size": 11}}
    times_s = masks.ttis * slot_s(digest.facts)
    if not any(agent not in digest.facts["own_clock"] for agent in digest.in_force.cells):
        # Real radios alone set the pace, and may run slower than the time axis.
        plans = digest.controllers["masks"].plans
        closed_s = (plans.means("period") + 1) * digest.facts["period_ttis"]["masks"] * slot_s(digest.facts)
        times_s = times_s + np.interp(times_s, closed_s, plans.times_s() - closed_s)
    sharing = masks.sharing.T
    over_time = _heat("Cells that share each RB", f"Time ({timeline.unit})", "RB", sharing, "Cells", sharing.max())
    over_time["data"][0] |= {"x": rounded(times_s / timeline.unit_s)}
    over_time["data"][0] |= {"hovertemplate": "%{z} cells had RB %{y} at %{x}<extra></extra>"}
    return {"masks": by_cell, "masks-over-time": over_time}


def masks_section(figures: dict[str, Figure]) -> Html:
    if not figures:
        return section("Masks", paragraph("No masks have been in force."))
    caption = (
        "The masks that were in force, at up to 1,024 evenly spread TTIs. Before a cell's first plan, and once a plan "
        "has expired, that is the whole band. Overflow is not part of a mask."
    )
    return section("Masks", charts(figures.values(), 440), paragraph(caption, class_="caption"))


def _heat(title: str, across: str, up: str, values: AnyArray, unit: str, most: float) -> Figure:
    heat = {"type": "heatmap", "z": values.round(1).tolist(), "zmin": 0, "zmax": float(most)}
    heat |= {"colorscale": COLOUR_SCALE, "colorbar": {"title": {"text": unit}, **_COLOUR_BAR}}
    axes = {"xaxis": {"title": {"text": across}}, "yaxis": {"title": {"text": up}}}
    return {"data": [heat], "layout": {"title": {"text": title}, **axes}}


def _map(digest: Digest) -> Figure:
    names, radios, *geometry = zip(*digest.cells, strict=True)
    x_m, y_m, azimuths_deg = np.array(geometry, float)
    masts = np.nan_to_num(np.column_stack([x_m, y_m]))
    distinct = np.unique(masts, axis=0)
    apart_m = np.linalg.norm(distinct[1:] - distinct[0], axis=1).min() if len(distinct) > 1 else 500
    # A sector is drawn a little way along its beam, or three would hide each other.
    angles = np.radians(azimuths_deg)
    places = masts + 0.25 * apart_m * np.nan_to_num(np.column_stack([np.cos(angles), np.sin(angles)]))
    beams = np.stack([masts, places, np.full_like(masts, np.nan)], axis=1).reshape(-1, 2)
    used_rbs, levels_db = (ratio(*digest.cell_sums[name]) for name in ("used_rbs", "sinr_db"))
    hints = [
        f"{escape(name)} ({escape(radio)})<br>" + f"{rbs:.1f} RBs, {level_db:.1f} dB".replace("nan", "n/a")
        for name, radio, rbs, level_db in zip(names, radios, used_rbs, levels_db, strict=True)
    ]
    symbols = dict(zip(dict.fromkeys(radios), cycle(("circle", "diamond", "square", "cross"))))
    legend = ", ".join(f"{symbol}: {escape(radio)}" for radio, symbol in symbols.items())
    marker = {
        "color": rounded(used_rbs),
        "colorscale": COLOUR_SCALE,
        "size": max(6, min(24, 110 / len(names) ** 0.5)),
        "symbol": [symbols[radio] for radio in radios],
        "colorbar": {"title": {"text": "RBs used"}, **_COLOUR_BAR},
    }
    cells = {"type": "scatter", "mode": "markers", "x": rounded(places[:, 0]), "y": rounded(places[:, 1])}
    layout = {
        "title": {"text": f"Cells ({legend})" if len(symbols) > 1 else "Cells"},
        "showlegend": False,
        "xaxis": {"title": {"text": "m"}},
        "yaxis": {"title": {"text": "m"}, "scaleanchor": "x"},
    }
    spokes = line("", beams[:, 0], beams[:, 1], 7) | {"hoverinfo": "skip"}
    return {"data": [spokes, cells | {"marker": marker, "text": hints, "hoverinfo": "text"}], "layout": layout}
