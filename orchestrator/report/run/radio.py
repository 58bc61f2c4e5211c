"""The radio part of a run's page: load, power, SINR, masks and the map."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.orchestrator.report.page import (
    COLOUR_SCALE,
    Figure,
    Html,
    chart,
    columns,
    escape,
    paragraph,
    rounded,
    section,
)
from ranloop.orchestrator.report.run.digest import Digest
from ranloop.orchestrator.report.run.steps import Steps, ratio
from ranloop.orchestrator.report.run.timeline import Timeline, line

_HEIGHT_PX = 300
_COLOUR_BAR = {"thickness": 14, "outlinewidth": 0}


def radio_section(digest: Digest, timeline: Timeline, sinr_counts: Sequence[tuple[float, int]]) -> Html:
    if not any(len(steps.times_s()) for steps in digest.radios.values()):
        return section("Radio", paragraph("No cell has sent a sample yet."))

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
    figures = (
        timeline.figure("Load per cell", "Mbit/s", lines(offered_mbps="offered", carried_mbps="carried")),
        timeline.figure("Queue delay", "ms", lines(delay_ms="mean")),
        timeline.figure("Power per cell" + ", modelled" * (not digest.meters), "W", power),
        timeline.figure("Power per cell for RBs, modelled", "W", lines(rb_power_w="for RBs")),
        timeline.figure("RBs per cell", "RBs", lines(mask_rbs="in the mask", used_rbs="used")),
        sinr,
    )
    thinned = f"The plots over time and the map average an evenly spread {digest.sample_share:.1%} of the samples."
    return section(
        "Radio",
        *[paragraph(thinned, class_="caption")] * (digest.sample_share < 1),
        columns(*(chart(each, _HEIGHT_PX) for each in figures), chart(_sinr(sinr_counts)), chart(_map(digest))),
    )


def _means(steps: Steps, name: str) -> FloatArray:
    return ratio(steps.sums("backlog_kbit"), steps.sums("drained_mbps")) if name == "delay_ms" else steps.means(name)


def masks_section(digest: Digest, timeline: Timeline) -> Html:
    if not digest.mask_plans:
        return section("Masks", paragraph("No masks have been sent."))
    names = [escape(name) for name, *_ in digest.cells]
    shares = 100 * digest.mask_counts / digest.mask_plans
    by_cell = _heat("Plans that give a cell each RB", "RB", "", shares, "%", 100)
    by_cell["data"][0] |= {"y": names, "hovertemplate": "%{y} has RB %{x} in %{z}% of plans<extra></extra>"}
    by_cell["layout"]["yaxis"] |= {"autorange": "reversed", "type": "category", "tickfont": {"size": 11}}
    sharing = np.array([digest.sharing.means(str(rb)) for rb in range(digest.facts["rbs"])])
    over_time = _heat("Cells that share each RB", f"Time ({timeline.unit})", "RB", sharing, "Cells", sharing.max())
    over_time["data"][0] |= {"x": rounded(digest.sharing.times_s() / timeline.unit_s)}
    over_time["data"][0] |= {"hovertemplate": "%{z} cells have RB %{y} at %{x}<extra></extra>"}
    return section("Masks", columns(chart(by_cell), chart(over_time)))


def _heat(title: str, across: str, up: str, values: FloatArray, unit: str, most: float) -> Figure:
    heat = {"type": "heatmap", "z": values.round(1).tolist(), "zmin": 0, "zmax": float(most)}
    heat |= {"colorscale": COLOUR_SCALE, "colorbar": {"title": {"text": unit}, **_COLOUR_BAR}}
    axes = {"xaxis": {"title": {"text": across}}, "yaxis": {"title": {"text": up}}}
    return {"data": [heat], "layout": {"title": {"text": title}, **axes}}


def _sinr(sinr_counts: Sequence[tuple[float, int]]) -> Figure:
    levels_db, counts = np.array(sinr_counts, float).reshape(-1, 2).T
    below = line("UEs", levels_db, 100 * np.cumsum(counts) / max(1, counts.sum()), 0)
    below["hovertemplate"] = "%{y:.1f}% at or below %{x} dB<extra></extra>"
    axes: Figure = {
        "xaxis": {"title": {"text": "SINR (dB)"}},
        "yaxis": {"title": {"text": "% at or below"}, "range": [0, 101]},
    }
    if counts.sum():  # a few UEs beside a mast would stretch the axis
        least_db, most_db = levels_db[np.searchsorted(np.cumsum(counts), np.array([0.001, 0.999]) * counts.sum())]
        axes["xaxis"]["autorangeoptions"] = {"clipmin": float(least_db - 2), "clipmax": float(most_db + 2)}
    return {"data": [below], "layout": {"title": {"text": "SINR of served UEs"}, **axes}}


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
    used_rbs, sinr_db = (ratio(*digest.cell_sums[name]) for name in ("used_rbs", "sinr_db"))
    hints = [
        f"{escape(name)} ({escape(radio)})<br>" + f"{rbs:.1f} RBs, {level_db:.1f} dB".replace("nan", "n/a")
        for name, radio, rbs, level_db in zip(names, radios, used_rbs, sinr_db, strict=True)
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
