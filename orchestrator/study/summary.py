"""A study in words and one table, for the terminal and for the page."""

from ranloop.orchestrator.study.config import StudyConfig
from ranloop.orchestrator.study.results import KEEPS_UP, StudyResults


def setting(config: StudyConfig, results: StudyResults) -> str:
    return (
        f"Simulated, with modelled power: {results['cells']} cells in {results['hexagons']} hexagons, "
        f"{config.radio.rbs} RBs. Figures are means over the central {results['measured_hexagons']} hexagons "
        f"and {config.snapshots} snapshot{'s' * (config.snapshots > 1)}."
    )


def published_ratios(config: StudyConfig) -> dict[str, float]:
    given = config.published.model_dump(exclude_none=True)
    return {name: ratio for name, ratio in given.items() if name in config.policies}


def headline(config: StudyConfig, results: StudyResults) -> tuple[list[str], list[list[str]]]:
    """A table's head and rows."""
    published = published_ratios(config)
    head = ["Policy", "Keeps up to, Mbit/s", "Peak power ratio", "at, Mbit/s", *["Published"] * bool(published)]
    rows = [
        [
            policy["label"],
            shown(policy["highest_load_mbps"], "g"),
            shown(policy["peak_power_ratio"], ".2f"),
            shown(policy["peak_at_mbps"], "g"),
            shown(published.get(policy["name"]), "g"),
        ][: len(head)]
        for policy in results["policies"]
    ]
    return head, rows


def legend(results: StudyResults) -> str:
    reference = next(policy["label"] for policy in results["policies"] if policy["name"] == results["reference"])
    return (
        f"A policy keeps up when it carries {KEEPS_UP:.0%} of the offered load. The ratio is of its RB-dependent "
        f"power to that of the reference, “{reference}”; its peak is over the loads that both keep up with."
    )


def doubts(results: StudyResults) -> list[str]:
    unconverged = sum(point["unconverged"] for point in results["points"])
    if not unconverged:
        return []
    return [
        f"{unconverged} of {len(results['samples'])} steady states did not converge, and count with their last "
        "iteration; samples.csv marks them. Raise iterations.most or iterations.tolerance."
    ]


def shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def describe_study(config: StudyConfig, results: StudyResults) -> str:
    head, rows = headline(config, results)
    widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
    table = "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in (head, *rows)
    )
    return "\n\n".join([f"{config.title}\n{setting(config, results)}", table, legend(results), *doubts(results)])
