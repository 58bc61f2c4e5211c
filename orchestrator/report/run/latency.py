"""The latency part of a run's page."""

from collections.abc import Iterator

import numpy as np

from ranloop.orchestrator.report.output import Table
from ranloop.orchestrator.report.page import (
    Figure,
    Html,
    chart,
    colour,
    columns,
    escape,
    paragraph,
    rounded,
    section,
    table,
)
from ranloop.orchestrator.report.run.digest import STAGES, Digest
from ranloop.orchestrator.report.run.timeline import Timeline, line, log_axis
from ranloop.orchestrator.telemetry.latency import Latencies
from ranloop.orchestrator.telemetry.store import IN_TIME
from ranloop.orchestrator.telemetry.summary import Summary
from ranloop.orchestrator.telemetry.summary_text import describe_misses, number

_OUTCOMES = (*IN_TIME, "late", "skipped", "refused", "lost")
_TAIL_TICKS = {1: "0%", 2: "50%", 10: "90%", 100: "99%", 1e3: "99.9%", 1e4: "99.99%", 1e5: "99.999%", 1e6: "99.9999%"}
_STAGE_COLOURS = ("#c6d4e1", "#26456e", "#5b8db8", "#e3b778", "#e4e4e4")  # apart from the controllers'


def latency_figures(digest: Digest, timeline: Timeline) -> dict[str, Figure]:
    return {
        "latency-percentiles": _tails(digest),
        "latency-stages": _stages(digest),
        "latency-over-time": _over_time(digest, timeline),
    }


def latency_section(figures: dict[str, Figure], counts: Table, timeline: Timeline) -> Html:
    return section(
        "Latency",
        paragraph(
            "On each agent's own clock, from sending the report that closes a period to receiving the plan (loop), "
            "and to the first TTI under it (actuation). "
            "Only an applied plan has an actuation, and a lost one has no latency at all, so read the counts too."
        ),
        table(counts.shown[0], counts.shown[1:]),
        columns(chart(figures["latency-percentiles"], 400), chart(figures["latency-stages"], 400)),
        chart(figures["latency-over-time"], 480 if timeline.names() else 400),
        paragraph(
            "A solid line is the mean of each step, and a dotted one its worst. Crosses mark plans that were late, "
            "skipped, refused or lost." + timeline.caption(),
            class_="caption",
        ),
    )


def latency_table(summary: Summary) -> Table:
    controllers, keys = summary["controllers"], ("p50", "p99", "p999", "max")
    outcomes = [
        outcome
        for outcome in _OUTCOMES
        if outcome in ("applied", "late", "lost") or any(each["plans"].get(outcome) for each in controllers.values())
    ]
    shown = [
        ["Controller", "Loop, median (ms)", "p99", "p99.9", "Max", "Deadlines missed", "Plans applied", *outcomes[1:]]
    ]
    exact = [["controller", *(f"loop_latency_us.{key}" for key in keys), "periods", "deadline_misses"]]
    exact[0] += [f"plans.{outcome}" for outcome in outcomes]
    for name, each in controllers.items():
        times_us, plans = (
            [each["loop_latency_us"][key] for key in keys],
            [each["plans"].get(key, 0) for key in outcomes],
        )
        causes = describe_misses(each)
        missed = f"{each['deadline_misses']:,} of {each['periods']:,}" + f" ({causes})" * bool(causes)
        shown.append([name, *map(_milliseconds, times_us), missed, *(f"{count:,}" for count in plans)])
        exact.append([name, *times_us, each["periods"], each["deadline_misses"], *plans])
    return Table(shown, exact)


def _milliseconds(time_us: float | None) -> str:
    """To the three digits that the histograms hold."""
    return "n/a" if time_us is None else number(time_us / 1000, sum(time_us < limit for limit in (1e3, 1e4, 1e5)))


def _tails(digest: Digest) -> Figure:
    lines = []
    for tint, (name, controller) in enumerate(digest.controllers.items()):
        lines += [_tail(name, controller.loop, tint) | {"legendgroup": name}]
        lines += [_tail(f"{name}: actuation", controller.actuation, tint, dash="dot") | _beside(name)]
    ticks = {"tickvals": list(_TAIL_TICKS), "ticktext": list(_TAIL_TICKS.values())}
    layout = {
        "title": {"text": "Percentiles: loop, and actuation dotted"},
        "xaxis": {"type": "log", "title": {"text": "Share of plans that came sooner"}, **ticks},
        "yaxis": log_axis("ms", lines),
        "showlegend": True,
    }
    return {"data": lines, "layout": layout}


def _tail(name: str, tail: Latencies, tint: int, **style: str) -> Figure:
    one_in = np.geomspace(1, tail.count, 150) if tail.count else np.empty(0)
    percents = 100 * (1 - 1 / one_in)
    percents[-1:] = 100  # so that the line ends at the worst
    hint = {"customdata": rounded(percents), "hovertemplate": "%{customdata:.6~g}% within %{y:.3~r} ms"}
    return line(name, one_in, np.array(tail.percentiles_us(percents.tolist())) / 1000, tint, **style) | hint


def _beside(name: str) -> Figure:
    """A trace that comes and goes with its controller's entry in the legend."""
    return {"legendgroup": name, "showlegend": False}


def _stages(digest: Digest) -> Figure:
    """Means, since those add up to the loop's and percentiles do not."""
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": stage,
            "y": [escape(name) for name in digest.controllers],
            "x": rounded([controller.plans.mean(stage) / 1000 for controller in digest.controllers.values()]),
            "width": min(0.6, 0.25 * len(digest.controllers)),
            "marker": {"color": tint},
            "hovertemplate": "%{x:.3~r} ms",
        }
        for stage, tint in zip(STAGES, _STAGE_COLOURS, strict=True)
    ]
    layout = {
        "title": {"text": "Where the time goes, on average"},
        "barmode": "stack",
        "hovermode": "y unified",
        "xaxis": {"title": {"text": "ms"}},
        "yaxis": {"range": [len(digest.controllers) - 0.5, -0.5], "type": "category"},
        "legend": {"traceorder": "normal"},
    }
    return {"data": bars, "layout": layout}


def _over_time(digest: Digest, timeline: Timeline) -> Figure:
    figure = timeline.figure("Loop latency over time", "ms", list(_traces(digest, timeline)), log=True)
    if names := timeline.names():
        figure["layout"] |= {"annotations": names, "margin": {"t": 115}}
        figure["layout"]["title"] |= {"y": 0.97, "yanchor": "top"}
    return figure


def _traces(digest: Digest, timeline: Timeline) -> Iterator[Figure]:
    for tint, (name, controller) in enumerate(digest.controllers.items()):
        plans = controller.plans
        yield timeline.line(name, plans, plans.means("loop_us") / 1000, tint) | {"legendgroup": name}
        worst = timeline.line(f"{name}: worst", plans, plans.largest("loop_us") / 1000, tint, width=0.8, dash="dot")
        yield worst | _beside(name) | {"opacity": 0.7}
        missed = plans.sums("missed")
        if missed.any():
            yield _beside(name) | {
                "type": "scatter",
                "mode": "markers",
                "name": escape(f"{name}: missed"),
                "x": rounded(plans.times_s()[missed > 0] / timeline.unit_s),
                "y": [0.015 + 0.022 * tint] * np.count_nonzero(missed),
                "yaxis": "y2",
                "marker": {"symbol": "x-thin-open", "size": 5, "color": colour(tint)},
                "text": [f"{count:,.0f} plans" for count in missed[missed > 0]],
                "hoverinfo": "x+text+name",
            }
