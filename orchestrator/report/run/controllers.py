"""The controllers' part of a run's page: their counts, their time to decide, and their own metrics over time."""

import numpy as np

from ranloop.orchestrator.report.page import Figure, Html, chart, element, paragraph, section, table
from ranloop.orchestrator.report.run.digest import Digest
from ranloop.orchestrator.report.run.timeline import Timeline
from ranloop.orchestrator.telemetry.summary import RUNNING_TOTALS, Summary

_MOST_PLOTS = 12  # on the page, for each controller


def controller_figures(digest: Digest, timeline: Timeline) -> dict[str, Figure]:
    figures = {}
    for tint, (name, controller) in enumerate(digest.controllers.items()):
        steps = controller.decisions
        lines = [
            timeline.line("mean", steps, steps.means("solve_us") / 1000, tint),
            timeline.line("worst", steps, steps.largest("solve_us") / 1000, tint, width=0.8, dash="dot"),
        ]
        figures[f"{name}-time"] = timeline.figure(f"Time to decide: {name}", "ms", lines, log=True)
        for metric, steps in controller.metrics.items():
            line = timeline.line(metric, steps, steps.means("value"), tint)
            figure = figures[f"{name}.{metric}"] = timeline.figure(f"{name}: {metric}", "", [line])
            figure["layout"]["yaxis"]["rangemode"] = "normal"
    return figures


def controllers_section(digest: Digest, figures: dict[str, Figure], summary: Summary) -> Html:
    parts = []
    for name, controller in summary["controllers"].items():
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in controller["fallback_reasons"].items())
        faults = {"fallbacks that failed": controller["failed_fallbacks"], "masks trimmed": controller["trimmed_masks"]}
        rows = [
            *controller["labels"].items(),
            ("decisions", f"{controller['decisions']:,}"),
            ("fallbacks", reasons or 0),
            *((fault, f"{count:,}") for fault, count in faults.items() if count),
            *(
                (f"{figure}, {'in all' if figure in RUNNING_TOTALS else 'per plan'}", _shown(value))
                for figure, value in controller["metrics"].items()
            ),
            *((f"{figure}, per cell", _shown(value)) for figure, value in controller["radio"].items()),
        ]
        parts.append(
            element("div", table((name, ""), rows), chart(figures[f"{name}-time"], 300), class_="columns aside")
        )
        # The table says all there is about a metric that never changed.
        changing = [key for key, steps in digest.controllers[name].metrics.items() if np.ptp(steps.means("value"))]
        plots = (chart(figures[f"{name}.{metric}"], 240) for metric in changing[:_MOST_PLOTS])
        parts.append(element("div", *plots, class_="columns small"))
        if len(changing) > _MOST_PLOTS:
            more = f"`ranloop report --figure {name}.METRIC --out FILE.png` draws any of the other metrics."
            parts.append(paragraph(more, class_="caption"))
    return section("Controllers", *parts)


def _shown(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
