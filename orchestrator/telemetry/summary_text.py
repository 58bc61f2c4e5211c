"""A summary in words, for the terminal."""

from collections.abc import Iterator
from typing import Any

from ranloop.orchestrator.telemetry.summary import Summary

_DROPPED = ("malformed", "oversized", "replayed", "premature", "flooding", "misshapen_samples")
_LINE_CHARACTERS = 90
_MOST_FIGURES = 40


def describe_run(summary: Summary) -> str:
    rows = [*totals(summary)]
    for name, controller in summary["controllers"].items():
        rows += [("", ""), *_controller(name, controller)]
    if notes := [("Note", note) for note in doubts(summary)]:
        rows += [("", ""), *notes]
    lines = (f"  {printable(label):<18} {printable(text)}".rstrip() for label, text in rows)
    return "\n".join([printable(f"Run {summary['run']}"), printable(heading(summary)), "", *lines])


def heading(summary: Summary) -> str:
    radios = " and ".join(f"{count} {radio}" for radio, count in summary["radios"].items())
    agents = len(summary["agents"])
    wall = "" if summary["wall_s"] is None else f" in {summary['wall_s']:,.1f} s"
    return (
        f"{radios} cells in {agents} agent{'s' * (agents != 1)}, {summary['policy']}: "
        f"{summary['ttis']:,} TTIs{wall}, {summary['clock']}, {summary['status']}"
    )


def totals(summary: Summary) -> Iterator[tuple[str, str]]:
    yield from _radio(summary)
    reports, influx = summary["reports"], summary["influx"]
    yield "Reports", f"{reports['received']:,} received, {reports['lost']:,} lost"
    yield "Mask violations", f"{summary['mask_violations']:,}"
    if any(influx.values()):
        yield "InfluxDB", ", ".join(f"{count:,} {state}" for state, count in influx.items())


def doubts(summary: Summary) -> Iterator[str]:
    """What a reader should know before trusting the figures."""
    agents = summary["agents"].values()
    agent_ttis = max(1, sum(agent.get("ttis_run", 0) for agent in agents))
    if summary["clock"] == "lockstep":
        yield "in lockstep the radio waits for each plan, so these latencies are not a real-time loop's"
    if len(summary["radios"]) > 1:
        yield "each figure is of the cells whose radios report it; a real one may know no offered load or SINR"
    if summary["overruns"]:
        worst_ms = max(agent.get("worst_lag_us", 0) for agent in agents) / 1000
        yield f"{summary['overruns'] / agent_ttis:.2%} of TTIs began a TTI or more late (at worst {worst_ms:.1f} ms)"
    if inexact := sum(agent.get("air_inexact_ttis", 0) for agent in agents):
        yield f"{inexact / agent_ttis:.2%} of TTIs met a neighbour's RBs of another TTI, since agents were out of step"
    if (share := summary["sampled_share"]) is not None and share < 0.9999:
        yield f"the radio figures cover {share:.2%} of the run"
    if dropped := sum(agent.get(name, 0) for agent in agents for name in _DROPPED):
        yield f"{dropped:,} bad messages from agents were dropped"
    if failures := sum(agent.get("meter_failures", 0) for agent in agents):
        yield f"{failures:,} readings of a meter failed, and measured power leaves those intervals out"
    if summary["influx"]["pending"]:
        yield "`ranloop export` sends InfluxDB the pending points"


def _radio(summary: Summary) -> Iterator[tuple[str, str]]:
    power, rbs, sinr = summary["power_w"], summary["rbs"], summary["sinr_db"]
    carried, offered = number(summary["carried_mbps"], 2), number(summary["offered_mbps"], 2)
    dropped = f", {number(summary['dropped_mbps'], 2)} dropped" if summary["dropped_mbps"] else ""
    yield (
        "Load per cell",
        f"{carried} Mbit/s carried of {offered} offered{dropped}",
    )
    yield "Queue delay", f"{number(summary['queue_delay_ms'], 1)} ms on average"
    yield "RBs per cell", f"{number(rbs['used'], 1)} used, in a mask of {number(rbs['mask'], 1)}"
    yield (
        "Power per cell",
        f"{number(power['total'], 1)} W, of which {number(power['rb_part'], 1)} W for RBs ({power['source']})",
    )
    for source, measured in summary["measured_power_w"].items():
        yield "", f"{number(measured['mean'], 1)} W measured by {source.upper()}, on {measured['cells']} cells"
    yield (
        "SINR",
        f"{number(sinr['p5'], 1)} dB at the 5th percentile, {number(sinr['p50'], 1)} dB at the median",
    )


def _controller(name: str, controller: dict[str, Any]) -> Iterator[tuple[str, str]]:
    plans = controller["plans"]
    yield (
        name.capitalize() if name.isalpha() and name.islower() else name,
        f"{controller['decisions']:,} decisions, {controller['fallbacks']:,} fallbacks, "
        f"{controller['deadline_misses']:,} deadlines missed; plans: {plans['late']:,} late, {plans['lost']:,} lost",
    )
    for key, label in controller["labels"].items():
        yield f"  {key}", label
    for title, means in (("  plans", controller["metrics"]), ("  per cell", controller["radio"])):
        for index, line in enumerate(_figure_lines(means)):
            yield "" if index else title, line
    columns = {"p50": "median", "p99": "p99", "p999": "p99.9", "max": "max"}
    yield "  latency in µs", "".join(f"{title:>10}" for title in columns.values())
    stages = {f"    {stage}": figures for stage, figures in controller["stages_us"].items()}
    for label, figures in {
        "  loop": controller["loop_latency_us"],
        **stages,
        "  actuation": controller["actuation_latency_us"],
    }.items():
        yield label, "".join(f"{number(figures[key], 0):>10}" for key in columns)


def _figure_lines(means: dict[str, float]) -> list[str]:
    """Lines break between figures, never inside a name."""
    figures = [f"{name}={mean:.4g}" for name, mean in means.items()]
    if len(figures) > _MOST_FIGURES:
        figures[_MOST_FIGURES:] = [f"and {len(figures) - _MOST_FIGURES:,} more in summary.json"]
    lines = figures[:1]
    for figure in figures[1:]:
        lines[-1] += ","
        if len(lines[-1]) + len(figure) < _LINE_CHARACTERS:
            lines[-1] += f" {figure}"
        else:
            lines.append(figure)
    return lines


def printable(text: str) -> str:
    """A name must not break a line, or command the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def number(value: float | None, digits: int) -> str:
    return "n/a" if value is None else f"{value:,.{digits}f}"
