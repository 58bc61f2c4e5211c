"""A radio's Sample as columns of the store, with power and queue delay worked out."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ranloop.agents.protocol.arrays import unpack
from ranloop.agents.protocol.messages import Sample
from ranloop.hw.radio.layout import Station

SAMPLE_COLUMNS = (
    "request_rbs", "mask_rbs", "used_rbs", "offered_mbps", "carried_mbps", "dropped_mbps", "backlog_kbit",
    "queue_delay_ms", "sinr_db", "blocks", "failed_blocks", "power_w", "rb_power_w", "mask_violations", "overflow_rbs",
)  # fmt: skip


def sample_columns(sample: Sample, stations: Sequence[Station]) -> list[list[float]]:
    """In the order of SAMPLE_COLUMNS. What the radio does not know is NaN, which SQLite stores as NULL."""
    unknown = np.full(len(stations), np.nan)
    given = {name: unpack(column).real.astype(float) for name, column in sample.columns.items() if _by_cell(name)}
    if any(column.shape != unknown.shape for column in given.values()):
        raise ValueError("a column is not one number for each cell")
    if any(np.isinf(given[name]).any() for name in SAMPLE_COLUMNS if name in given):
        raise ValueError("a figure is infinite")
    if np.isnan(given.get("mask_violations", unknown)).any():
        raise ValueError("mask violations are not counted")

    base_w = [station.power.base_w for station in stations]
    if "power.drawn_w" in given:  # under a power plan, an RB counts by its share of the nominal power
        given["rb_power_w"] = given["power.drawn_w"] - base_w
    else:
        given["rb_power_w"] = given.get("used_rbs", unknown) * [station.power.per_rb_w for station in stations]
    given["power_w"] = given["rb_power_w"] + base_w
    carried_mbps = given.get("carried_mbps", unknown)
    # Little's law. Kilobits over megabits a second are milliseconds.
    given["queue_delay_ms"] = given.get("backlog_kbit", unknown) / np.where(carried_mbps > 0, carried_mbps, np.nan)
    return [given.get(name, unknown).tolist() for name in SAMPLE_COLUMNS]


def further_figures(sample: Sample) -> dict[tuple[str, int], dict[str, float]]:
    """The columns named SOURCE.FIGURE, by source and the agent's cell, without what is not known."""
    figures: dict[tuple[str, int], dict[str, float]] = defaultdict(dict)
    for name, column in sample.columns.items():
        source, dot, figure = name.partition(".")
        if dot:
            for cell, value in enumerate(unpack(column).real.tolist()):
                if math.isfinite(value):
                    figures[source, cell][figure] = float(value)
    return figures


def _by_cell(name: str) -> bool:
    return "." in name or not (name == "packet_delays" or name.startswith("ue_"))
