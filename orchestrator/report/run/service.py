"""What the UEs got: packet delays, throughputs, and the tables of UEs and slices."""

import sqlite3

import numpy as np

from ranloop.orchestrator.report.comparison import flatten
from ranloop.orchestrator.report.curves import Curve, distribution_figures
from ranloop.orchestrator.report.output import Table
from ranloop.orchestrator.report.page import Figure, Html, charts, folded, paragraph, section, table
from ranloop.orchestrator.report.run.digest import Digest
from ranloop.orchestrator.report.run.timeline import Timeline
from ranloop.orchestrator.telemetry.distributions import CURVE_PERCENTS, packet_delays_ms
from ranloop.orchestrator.telemetry.radio_figures import Ue, slice_names, throughputs_mbps, ue_table
from ranloop.orchestrator.telemetry.store import slot_s
from ranloop.orchestrator.telemetry.summary import Summary
from ranloop.orchestrator.telemetry.summary_text import number, slice_table
from ranloop.orchestrator.telemetry.tally import Tally

_MOST_UES = 500
_UE_HEAD = ("Cell", "RNTI", "Slice", "There for, s", "Offered, Mbit/s", "Carried", "RBs", "Packets", "Mean delay, ms")


def service_figures(store: sqlite3.Connection, tally: Tally, digest: Digest, timeline: Timeline) -> dict[str, Figure]:
    delays, rates = [], []
    for tint, (index, name) in enumerate([(None, "all"), *slice_names(store, tally).items()]):
        delays.append(Curve(name, CURVE_PERCENTS, packet_delays_ms(store, index).percentiles(CURVE_PERCENTS), tint))
        rates.append(Curve(name, CURVE_PERCENTS, throughputs_mbps(tally, index).percentiles(CURVE_PERCENTS), tint))
    figures = distribution_figures("packet_delay_ms", delays) | distribution_figures("ue_throughput_mbps", rates)
    if len((steps := digest.delays).times_s()):
        lines = [
            timeline.line("mean", steps, steps.means("mean_ms"), 0),
            timeline.line("p99 of the worst cell", steps, steps.largest("p99_ms"), 1),
            timeline.line("worst packet", steps, steps.largest("max_ms"), 1, width=0.8, dash="dot"),
        ]
        figures["packet-delay-over-time"] = timeline.figure("Packet delay over time", "ms", lines, log=True)
    lines = [
        timeline.line(name, steps, means, tint)
        for tint, (name, steps) in enumerate(digest.slices.items(), 1)
        if not np.isnan(means := steps.means("carried_mbps")).all()
    ]
    return figures | (
        {"slice-throughput": timeline.figure("Mean UE throughput by slice", "Mbit/s", lines)} if lines else {}
    )


def service_tables(store: sqlite3.Connection, tally: Tally, digest: Digest, summary: Summary) -> dict[str, Table]:
    tables = {}
    if ues := ue_table(store, tally, slot_s(digest.facts)):
        names = [digest.cells[ue.cell][0] for ue in ues]
        exact = [(name, *ue) for name, ue in zip(names, ues, strict=True)]
        tables["ues"] = Table([_UE_HEAD, *map(_ue_row, names, ues)], [("cell_name", *Ue._fields), *exact])
    if slices := [{"slice": name, **flatten(each)} for name, each in summary["slices"].items()]:
        tables["slices"] = Table(slice_table(summary), [list(slices[0]), *(list(each.values()) for each in slices)])
    return tables


def service_section(figures: dict[str, Figure], tables: dict[str, Table]) -> Html:
    if not figures and not tables:
        return Html()
    parts = [table(tables["slices"].shown[0], tables["slices"].shown[1:])] if "slices" in tables else []
    parts.append(charts(figures.values(), 360))
    if "ues" in tables:
        head, *rows = tables["ues"].shown
        carried = tables["ues"].exact[0].index("carried_mbps")
        rates_mbps = [row[carried] or 0 for row in tables["ues"].exact[1:]]
        slowest = [rows[index] for index in np.argsort(rates_mbps, kind="stable")[:_MOST_UES]]
        some = f"These are the first {_MOST_UES}; `ranloop report --table ues --out ues.csv` writes all."
        caption = [paragraph(some, class_="caption")] * (len(rows) > _MOST_UES)
        parts.append(folded(f"Each UE, the slowest first ({len(rows):,})", *caption, table(head, slowest)))
    return section("UEs and packets", *parts)


def _ue_row(cell: str, ue: Ue) -> tuple[str, ...]:
    means = number(ue.offered_mbps, 3), number(ue.carried_mbps, 3), number(ue.used_rbs, 2)
    return (
        cell,
        str(ue.rnti),
        ue.slice or "",
        f"{ue.seconds:g}",
        *means,
        f"{ue.packets:,}",
        number(ue.packet_delay_ms, 1),
    )
