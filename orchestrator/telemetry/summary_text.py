"""A summary in words, for the terminal."""

from collections.abc import Iterator
from typing import Any

from ranloop.orchestrator.telemetry.saved import with_every_key
from ranloop.orchestrator.telemetry.summary import Summary

_DROPPED = ("malformed", "oversized", "replayed", "premature", "flooding", "misshapen_samples")
_LINE_CHARACTERS = 90
_MOST_FIGURES = 40
_MISS_CAUSES = {
    "fallback": "by a fallback",
    "late": "by a late plan",
    "refused": "by a refused plan",
    "skipped": "by a late report",
    "lost": "by a lost report or plan",
}
_SETTLING = {
    "carried_mbps": ("the carried load", "Mbit/s"),
    "rb_power_w": ("RB power", "W"),
    "queue_delay_ms": ("queue delay", "ms"),
}
# Any run ends with a few TTIs' packets on their way. More than this much of the offered load is a queue.
_IN_FLIGHT_MS, _LEAST_UNDELIVERED_SHARE = 20, 0.001


def describe_run(summary: Summary) -> str:
    summary = with_every_key(summary)
    rows = [*totals(summary)]
    if summary["slices"]:
        rows += [("", ""), *_slices(summary)]
    for name, controller in summary["controllers"].items():
        rows += [("", ""), *_controller(name, controller)]
    if remarks := [("Note", note) for note in notes(summary)]:
        rows += [("", ""), *remarks]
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
    if summary["warmup_s"]:
        yield "Warm-up", f"{summary['warmup_s']:g} s, left out of the radio figures but not of the counts"
    yield from _radio(summary)
    reports, influx = summary["reports"], summary["influx"]
    yield "Reports", f"{reports['received']:,} received, {reports['lost']:,} lost"
    yield "Mask violations", f"{summary['mask_violations']:,}"
    if any(influx.values()):
        yield "InfluxDB", ", ".join(f"{count:,} {state}" for state, count in influx.items())


def notes(summary: Summary) -> Iterator[str]:
    if summary["clock"] == "lockstep":
        yield "in lockstep the radio waits for each plan, so these latencies are not a real-time loop's"
    if summary["busy_poll"]:
        yield "these latencies are with busy polling, which keeps a core busy; control.busy_poll: false turns it off"
    yield from doubts(summary)
    if summary["influx"]["pending"]:
        yield "`ranloop export` sends InfluxDB the pending points"


def doubts(summary: Summary) -> Iterator[str]:
    """What a reader should know before trusting the figures."""
    agents = summary["agents"].values()
    agent_ttis = max(1, sum(agent.get("ttis_run", 0) for agent in agents))
    if len(summary["radios"]) > 1:
        yield "each figure is of the cells whose radios report it; a real one may know no offered load or SINR"
    if summary["overruns"]:
        worst_ms = max(agent.get("worst_lag_us", 0) for agent in agents) / 1000
        yield f"{summary['overruns'] / agent_ttis:.2%} of TTIs began a TTI or more late (at worst {worst_ms:.1f} ms)"
    if inexact := sum(agent.get("air_inexact_ttis", 0) for agent in agents):
        yield f"{inexact / agent_ttis:.2%} of TTIs met a neighbour's RBs of another TTI, since agents were out of step"
    yield from _radio_doubts(summary)
    for name, controller in summary["controllers"].items():
        if failed := controller["failed_fallbacks"]:
            yield f"the fallback of {name} raised an error in {failed:,} periods, so no plan was sent; see the events"
        if trimmed := controller["trimmed_masks"]:
            yield f"{trimmed:,} of the masks were trimmed to what the radios can obey; see the events"
    if (share := summary["sampled_share"]) is not None and share < 0.9999:
        yield f"the radio figures cover {share:.2%} of the run"
    if dropped := sum(agent.get(name, 0) for agent in agents for name in _DROPPED):
        yield f"{dropped:,} bad messages from agents were dropped"
    if failures := sum(agent.get("meter_failures", 0) for agent in agents):
        yield f"{failures:,} readings of a meter failed, and measured power leaves those intervals out"


def leaves_packets_out(summary: Summary) -> bool:
    """Whether packets were dropped or left waiting, which the delay percentiles do not show."""
    share = summary["packets"]["undelivered_share"] or 0
    measured_ms = summary["ttis"] * summary["slot_ms"] - 1000 * summary["warmup_s"]
    queued = share > _LEAST_UNDELIVERED_SHARE and share * measured_ms > _IN_FLIGHT_MS
    return summary["packets"]["delivered"] is not None and bool(summary["dropped_mbps"] or queued)


def describe_misses(controller: dict[str, Any]) -> str:
    causes = controller["miss_causes"]
    return ", ".join(f"{causes[cause]:,} {words}" for cause, words in _MISS_CAUSES.items() if cause in causes)


def slice_table(summary: Summary) -> list[list[str]]:
    """The first row is the head. Loads are per cell."""
    head = ["Slice", "UEs", "Offered, Mbit/s", "Carried", "UE p5", "Share of RBs", "Mean delay, ms", "p99"]
    return [head] + [
        [
            name,
            number(each["ues"]["count"], 0),
            *(number(each[key], 2) for key in ("offered_mbps", "carried_mbps")),
            number(each["ue_throughput_mbps"]["p5"], 3),
            "n/a" if each["rb_share"] is None else f"{each['rb_share']:.1%}",
            number(each["packets"]["mean_delay_ms"], 1),
            number(each["packet_delay_ms"]["p99"], 1),
        ]
        for name, each in summary["slices"].items()
    ]


def _slices(summary: Summary) -> Iterator[tuple[str, str]]:
    rows = slice_table(summary)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for index, (name, *cells) in enumerate(rows):
        yield "  " * bool(index) + name, "  ".join(map(str.rjust, cells, widths[1:]))


def _radio_doubts(summary: Summary) -> Iterator[str]:
    if summary["warmup_s"] and summary["rbs"]["used"] is None and summary["carried_mbps"] is None:
        yield "no sample came after the warm-up, so there are no radio figures"
    if changes := [
        "{0} is {whole:.3g} {1} overall and {second_half:.3g} in the second half".format(*_SETTLING[name], **values)
        for name, values in summary["unsettled"].items()
    ]:
        advice = "raise warmup and duration, unless the load changes on purpose or is more than the cells can carry"
        yield f"the figures had not settled ({'; '.join(changes)}); {advice}"
    if leaves_packets_out(summary):
        offered_mbps = summary["offered_mbps"]
        dropped = (summary["dropped_mbps"] or 0) / offered_mbps if offered_mbps else 0
        shares = {"dropped": dropped, "never delivered": (summary["packets"]["undelivered_share"] or 0) - dropped}
        fates = [f"{100 * share:.3g}% of the load was {fate}" for fate, share in shares.items() if share > 1e-6]
        yield f"packet delays are of delivered packets alone: {' and '.join(fates) or 'some were dropped'}"


def _radio(summary: Summary) -> Iterator[tuple[str, str]]:
    power, rbs, sinr = summary["power_w"], summary["rbs"], summary["sinr_db"]
    carried, offered = number(summary["carried_mbps"], 2), number(summary["offered_mbps"], 2)
    dropped = f", {number(summary['dropped_mbps'], 2)} dropped" if summary["dropped_mbps"] else ""
    yield (
        "Load per cell",
        f"{carried} Mbit/s carried of {offered} offered{dropped}",
    )
    if ues := summary["ues"]["count"]:
        p5, p50 = (number(summary["ue_throughput_mbps"][key], 3) for key in ("p5", "p50"))
        fairness = f"fairness {number(summary['ues']['fairness'], 2)} over {ues:,} UEs"
        yield "UE throughput", f"{p5} Mbit/s at the 5th percentile, {p50} at the median; {fairness}"
    if summary["packets"]["delivered"]:
        p50, p95, p99, p999 = (number(delay_ms, 1) for delay_ms in summary["packet_delay_ms"].values())
        yield "Packet delay", f"{p50} ms at the median, {p95} at p95, {p99} at p99, {p999} at p99.9"
    yield "Queue delay", f"{number(summary['queue_delay_ms'], 1)} ms on average"
    overflow = f"; {number(rbs['overflow'], 1)} of them outside it, as overflow" if rbs["overflow"] else ""
    yield "RBs per cell", f"{number(rbs['used'], 1)} used, in a mask of {number(rbs['mask'], 1)}{overflow}"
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
    causes, reasons = describe_misses(controller), controller["fallback_reasons"]
    why = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
    yield (
        name.capitalize() if name.isalpha() and name.islower() else name,
        f"{controller['decisions']:,} decisions, {controller['fallbacks']:,} fallbacks{f' ({why})' * bool(why)}, "
        f"{controller['deadline_misses']:,} deadlines missed{f' ({causes})' * bool(causes)}",
    )
    # There is one for each period and agent.
    plans = {outcome: count for outcome, count in controller["plans"].items() if count or outcome in ("late", "lost")}
    yield "  plans", ", ".join(f"{count:,} {outcome}" for outcome, count in plans.items())
    if controller["effect_delay_ttis"]["max"] is not None:
        p50, p99, most = (number(ttis, 0) for ttis in controller["effect_delay_ttis"].values())
        yield "  in force after", f"{p50} TTI{'s' * (p50 != '1')} at the median, {p99} at p99, {most} at most"
    for key, label in controller["labels"].items():
        yield f"  {key}", label
    for title, means in (("  per plan", controller["metrics"]), ("  per cell", controller["radio"])):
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
