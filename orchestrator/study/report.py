"""A study's page."""

from collections.abc import Iterator

from ranloop.orchestrator.config.loader import dump_config
from ranloop.orchestrator.report.page import (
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
from ranloop.orchestrator.study.figures import MAP_COLUMNS, against_load, power_ratios, sinr_maps
from ranloop.orchestrator.study.results import StudyResults
from ranloop.orchestrator.study.summary import doubts, headline, legend, published_ratios, setting, shown

_MAP_ROW_PX = 310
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


def study_page(config: StudyConfig, results: StudyResults) -> str:
    return page(config.title, *_parts(config, results))


def _parts(config: StudyConfig, results: StudyResults) -> Iterator[Html]:
    policies = results["policies"]
    yield paragraph(setting(config, results))
    yield from map(warning, doubts(results))
    yield table(*headline(config, results))
    yield paragraph(legend(results))

    rivals = [each for each in policies if each["family"] != "coordinated" or each["name"] == results["reference"]]
    yield section(
        "Policies",
        paragraph("Bars are 95% confidence intervals over snapshots. A hollow marker does not keep up with its load."),
        columns(
            chart(against_load(results, rivals, "rb_power_w")),
            chart(power_ratios(results, rivals, published_ratios(config))),
            chart(against_load(results, rivals, "carried_mbps")),
            chart(against_load(results, rivals, "sinr_p5_db")),
        ),
    )
    coordinated = [each for each in policies if each["family"] == "coordinated"]
    if len(coordinated) > 1:
        names = ("rb_power_w", "sinr_mean_db", "carried_mbps", "sinr_p5_db")
        yield section(
            "Clusters",
            paragraph("Sizes are in hexagons. Solid lines have inter-cluster placement, and dashed lines have none."),
            columns(*(chart(against_load(results, coordinated, name)) for name in names)),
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

    labels = {policy["name"]: policy["label"] for policy in policies}
    rows = (
        [labels[point["policy"]], *(shown(point[name], form) for name, (_, form) in _NUMBERS.items())]
        for point in results["points"]
    )
    yield section(
        "Details",
        folded("Every point, per hexagon", table(["Policy", *(title for title, _ in _NUMBERS.values())], rows)),
        folded("The config", element("pre", dump_config(config))),
    )
