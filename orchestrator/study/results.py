"""What a study returns: plain data, ready for JSON. Rates and powers are per hexagon."""

from typing import Any, TypedDict

import numpy as np

from ranloop.orchestrator.report.interval import estimate
from ranloop.orchestrator.study.floorplan import Floorplan, Listeners
from ranloop.orchestrator.study.steady import SteadyState

FORMAT = 1
# A policy that carries less than this share of the offered load saves power by dropping traffic.
KEEPS_UP = 0.99

Row = dict[str, Any]


class PolicyResult(TypedDict):
    name: str
    label: str
    family: str
    size: int | None
    placement: bool | None
    highest_load_mbps: float | None  # that it keeps up with
    peak_power_ratio: float | None  # over the loads that both it and the reference keep up with
    peak_at_mbps: float | None


class SinrMaps(TypedDict):
    load_mbps: float
    axis_m: list[float]  # of both x and y
    sinr_db: dict[str, list[list[float | None]]]  # by policy, [y][x]; None outside the network
    cells: list[Row]


class StudyResults(TypedDict):
    format: int
    cells: int
    hexagons: int
    measured_hexagons: int
    reference: str  # the policy that power ratios divide by
    policies: list[PolicyResult]
    points: list[Row]  # by policy and load: means over snapshots, each with its `_ci95`
    samples: list[Row]  # by policy, load and snapshot
    maps: SinrMaps | None


def measure(floorplan: Floorplan, ues: Listeners, state: SteadyState, ue_mbps: float) -> Row:
    """The figures of the central hexagons' cells, and of the UEs within them."""
    hexagons, stations = floorplan.measured_hexagons, floorplan.layout.stations
    cells, inside = floorplan.cells_of[:hexagons].ravel(), ues.hexagon < hexagons
    rb_power_w = sum(stations[cell].power.per_rb_w * state.used_rbs[cell] for cell in cells) / hexagons
    sinr_db, carried_mbps = state.sinr_db[inside], state.carried_mbps[inside]
    figures = {
        "offered_mbps": ue_mbps * inside.sum() / hexagons,
        "carried_mbps": carried_mbps.sum() / hexagons,
        "carried_share": np.mean(carried_mbps / ue_mbps),
        "used_rbs": state.used_rbs[cells].sum() / hexagons,
        "rb_power_w": rb_power_w,
        "power_w": rb_power_w + sum(stations[cell].power.base_w for cell in cells) / hexagons,
        "sinr_p5_db": np.percentile(sinr_db, 5),
        "sinr_p50_db": np.median(sinr_db),
        "sinr_mean_db": sinr_db.mean(),
        "out_of_range_share": np.mean(carried_mbps == 0),
        "small_cell_share": np.isin(state.serving[inside], floorplan.cells_of[:, 1:]).mean(),
        "iterations": state.iterations,
    }
    return {name: float(value) for name, value in figures.items()} | {"converged": state.converged}


def average(samples: list[Row], reference: list[Row]) -> Row:
    """One policy's snapshots at one load. Its power is compared with the reference's, snapshot by snapshot."""
    series = {name: [sample[name] for sample in samples] for name in samples[0] if name != "converged"}
    point: Row = {}
    if all(sample["rb_power_w"] for sample in reference):
        ratios = [ours["rb_power_w"] / other["rb_power_w"] for ours, other in zip(samples, reference, strict=True)]
    else:
        ratios = []
    for name, values in (series | {"power_ratio": ratios}).items():
        point[name], point[f"{name}_ci95"] = estimate(values) if values else (None, None)
    return point | {"unconverged": sum(not sample["converged"] for sample in samples)}


def keeps_up(point: Row) -> bool:
    return bool(point["carried_share"] >= KEEPS_UP)
