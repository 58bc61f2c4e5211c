"""A study's page, and its figures and tables for a paper."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ranloop.orchestrator.config.loader import dump_config
from ranloop.orchestrator.report.output import Contents, Rows, Table
from ranloop.orchestrator.report.page import (
    Figure,
    Html,
    chart,
    columns,
    element,
    folded,
    page,
    paragraph,
    section,
    table,
    warning,
)
from ranloop.orchestrator.study.config import StudyConfig
from ranloop.orchestrator.study.figures import MAP_COLUMNS, against_load, power_ratios, sinr_map, sinr_maps
from ranloop.orchestrator.study.results import StudyResults
from ranloop.orchestrator.study.summary import doubts, headline, legend, published_ratios, setting, shown

_MAP_ROW_PX = 310
_OF_CLUSTERS = {
    "power": "rb_power_w",
    "sinr-mean": "sinr_mean_db",
    "carried-load": "carried_mbps",
    "sinr-p5": "sinr_p5_db",
}
_NUMBERS = {
    "load_mbps": ("Load, Mbit/s", "g"),
    "carried_share": ("Carried", ".1%"),
    "used_rbs": ("RBs", ".1f"),
    "rb_power_w": ("RB power, W", ".1f"),
    "power_ratio": ("Ratio", ".2f"),
    "power_w": ("Total power, W", ".1f"),
    "sinr_p5_db": ("SINR p5, dB", ".1f"),
    "sinr_p50_db": ("Median, dB", ".1f"),
    "out_of_range_share": ("Out of range", ".1%"),
}


def study_contents(config: StudyConfig, results: StudyResults) -> Contents:
    policies = results["policies"]
    rivals = [each for each in policies if each["family"] != "coordinated" or each["name"] == results["reference"]]
    lead = {
        "power": against_load(results, rivals, "rb_power_w"),
        "power-ratio": power_ratios(results, rivals, published_ratios(config)),
        "carried-load": against_load(results, rivals, "carried_mbps"),
        "sinr-p5": against_load(results, rivals, "sinr_p5_db"),
    }
    coordinated = [each for each in policies if each["family"] == "coordinated"]
    clusters = {
        f"clusters-{name}": against_load(results, coordinated, key)
        for name, key in _OF_CLUSTERS.items()
        if len(coordinated) > 1
    }
    figures = lead | clusters
    if maps := results["maps"]:
        figures |= {f"map-{policy['name']}": sinr_map(maps, policy, config.rate) for policy in policies}
    tables = {"summary": _summary_table(config, results), "points": _points_table(results)}
    return Contents(
        lambda: page(config.title, *_parts(config, results, lead, clusters, tables)),
        figures,
        list(lead),
        tables,
        remarks=[setting(config, results), legend(results), *doubts(results)],
    )


def _summary_table(config: StudyConfig, results: StudyResults) -> Table:
    head, rows = headline(config, results)
    return Table([head, *rows], _under_keys(results["policies"]))


def _points_table(results: StudyResults) -> Table:
    labels = {policy["name"]: policy["label"] for policy in results["policies"]}
    rows = [
        [labels[point["policy"]], *(shown(point[name], form) for name, (_, form) in _NUMBERS.items())]
        for point in results["points"]
    ]
    return Table([["Policy", *(title for title, _ in _NUMBERS.values())], *rows], _under_keys(results["points"]))


def _parts(
    config: StudyConfig,
    results: StudyResults,
    lead: dict[str, Figure],
    clusters: dict[str, Figure],
    tables: dict[str, Table],
) -> Iterator[Html]:
    policies = results["policies"]
    summary, points = (table(each.shown[0], each.shown[1:]) for each in (tables["summary"], tables["points"]))
    yield paragraph(setting(config, results))
    yield from map(warning, doubts(results))
    yield summary
    yield paragraph(legend(results))
    yield section(
        "Policies",
        paragraph("Bars are 95% confidence intervals over snapshots. A hollow marker does not keep up with its load."),
        columns(*map(chart, lead.values())),
    )
    if clusters:
        yield section(
            "Clusters",
            paragraph("Sizes are in hexagons. Solid lines have inter-cluster placement, and dashed lines have none."),
            columns(*map(chart, clusters.values())),
        )
    if maps := results["maps"]:
        yield section(
            "SINR maps",
            paragraph(
                f"What a UE would get at each place, in the first snapshot at {maps['load_mbps']:g} Mbit/s per hexagon "
                f"and without shadowing. A map is {2 * maps['axis_m'][-1]:,.0f} m wide, and dots are masts."
            ),
            chart(sinr_maps(maps, policies, config.rate), _MAP_ROW_PX * -(-len(policies) // MAP_COLUMNS)),
        )
    yield section(
        "Details",
        folded("Every point, per hexagon", points),
        folded("The config", element("pre", dump_config(config))),
    )


def _under_keys(rows: Sequence[Mapping[str, Any]]) -> Rows:
    return [list(rows[0]), *(list(row.values()) for row in rows)]
