"""The radio's part of a summary, and the table of UEs. Both leave out the warm-up."""

import sqlite3
from collections import defaultdict
from typing import Any, NamedTuple

from ranloop.orchestrator.telemetry.distributions import (
    DELAY_PERCENTS,
    SPREAD_PERCENTS,
    Distribution,
    packet_delays_ms,
    sinr_db,
)
from ranloop.orchestrator.telemetry.settling import unsettled_figures
from ranloop.orchestrator.telemetry.tally import Ratios, Tally

NO_SLICE = "(none)"


class Ue(NamedTuple):
    """Means over the time for which it was there."""

    cell: int
    rnti: int
    slice: str | None  # the one that it spent the most time in
    seconds: float
    offered_mbps: float | None
    carried_mbps: float | None
    used_rbs: float | None
    packets: int
    packet_delay_ms: float | None


def radio_figures(store: sqlite3.Connection, tally: Tally) -> dict[str, Any]:
    steps = [tally.steps[step] for step in sorted(tally.steps)]
    whole, unsettled = Ratios.pooled(steps), unsettled_figures(steps)
    of = defaultdict(lambda: None, {name: rounded(whole.value(name)) for name in whole.sums})
    meters = defaultdict(list)
    for (source, _), sums in sorted(tally.meters.items()):
        meters[source].append(sums)
    return {
        "settled": None if unsettled is None else not unsettled,
        "unsettled": unsettled or {},
        **{name: of[name] for name in ("offered_mbps", "carried_mbps", "dropped_mbps", "queue_delay_ms")},
        **_service(packet_delays_ms(store), throughputs_mbps(tally), whole.value("undelivered_share")),
        "block_error_rate": of["block_error_rate"],
        "rbs": {
            "requested": of["request_rbs"],
            "mask": of["mask_rbs"],
            "used": of["used_rbs"],
            "overflow": of["overflow_rbs"],
        },
        "power_w": {"total": of["power_w"], "rb_part": of["rb_power_w"], "source": "modelled"},
        "measured_power_w": {
            source: {"mean": rounded(Ratios.pooled(cells).value("power_w")), "cells": len(cells)}
            for source, cells in meters.items()
        },
        "sinr_db": sinr_db(store).figures(SPREAD_PERCENTS),
        "slices": {name: _slice(store, tally, index) for index, name in slice_names(store, tally).items()},
    }


def slice_names(store: sqlite3.Connection, tally: Tally) -> dict[int, str]:
    """By index. Where there are slices, the UEs that are in none make one more, -1."""
    names = dict(store.execute("SELECT slice, name FROM slices ORDER BY slice"))
    return names | {-1: NO_SLICE} if names and any(in_slice < 0 for *_, in_slice in tally.ues) else names


def throughputs_mbps(tally: Tally, in_slice: int | None = None) -> Distribution:
    ues = _by_ue(tally, in_slice).values()
    rates_mbps = (Ratios.pooled(parts.values()).value("carried_mbps") for parts in ues)
    return Distribution((mbps, 1) for mbps in rates_mbps if mbps is not None)


def ue_table(store: sqlite3.Connection, tally: Tally, slot_s: float) -> list[Ue]:
    names, table = dict(store.execute("SELECT slice, name FROM slices")), []
    for (cell, rnti), parts in sorted(_by_ue(tally).items()):
        whole, ttis = Ratios.pooled(parts.values()), {in_slice: _ttis(sums) for in_slice, sums in parts.items()}
        offered, carried, rbs = (rounded(whole.value(name)) for name in ("offered_mbps", "carried_mbps", "used_rbs"))
        name, seconds = names.get(max(ttis, key=ttis.__getitem__)), round(sum(ttis.values()) * slot_s, 6)
        packets, delay_ms = int(whole.sums["packet_delay_ms"][1]), rounded(whole.value("packet_delay_ms"))
        table.append(Ue(cell, rnti, name, seconds, offered, carried, rbs, packets, delay_ms))
    return table


def rounded(value: float | None) -> float | None:
    """Also hides the order of a sum, which differs with how cells are spread over agents."""
    return None if value is None else round(value, 6)


def _service(delays_ms: Distribution, rates_mbps: Distribution, undelivered_share: float | None) -> dict[str, Any]:
    return {
        "packet_delay_ms": delays_ms.figures(DELAY_PERCENTS),
        "packets": {
            "delivered": delays_ms.count or None,
            "mean_delay_ms": rounded(delays_ms.mean),
            "max_delay_ms": delays_ms.largest,
            # Below 0 where more was waiting at the end of the warm-up than at the end of the run.
            "undelivered_share": None if undelivered_share is None else rounded(max(0.0, undelivered_share)),
        },
        "ue_throughput_mbps": rates_mbps.figures(SPREAD_PERCENTS),
        "ues": {
            "count": rates_mbps.count or None,
            "mean_mbps": rounded(rates_mbps.mean),
            "fairness": rounded(rates_mbps.fairness),
        },
    }


def _slice(store: sqlite3.Connection, tally: Tally, index: int) -> dict[str, Any]:
    ours = Ratios.pooled(sums for (*_, in_slice), sums in tally.ues.items() if in_slice == index)
    totals = {name: above for name, (above, below) in ours.sums.items() if below}
    all_rbs = sum(sums.sums["used_rbs"][0] for sums in tally.ues.values())
    offered, carried = totals.get("offered_mbps"), totals.get("carried_mbps")
    undelivered_share = 1 - carried / offered if offered and carried is not None else None
    figures = _service(packet_delays_ms(store, index), throughputs_mbps(tally, index), undelivered_share)
    if figures["packets"]["delivered"] is None:  # a radio may give each UE's mean, and no slice for a packet
        figures["packets"]["mean_delay_ms"] = rounded(ours.value("packet_delay_ms"))
    per_cell = {
        name: rounded(totals[name] / tally.measured_ttis) if name in totals and tally.measured_ttis else None
        for name in ("offered_mbps", "carried_mbps", "used_rbs")
    }
    rb_share = rounded(totals["used_rbs"] / all_rbs) if all_rbs and "used_rbs" in totals else None
    return {**per_cell, "rb_share": rb_share, **figures}


def _by_ue(tally: Tally, only_slice: int | None = None) -> dict[tuple[int, int], dict[int, Ratios]]:
    """By cell and RNTI, and then by slice."""
    ues: dict[tuple[int, int], dict[int, Ratios]] = defaultdict(dict)
    for (cell, rnti, in_slice), sums in tally.ues.items():
        if only_slice in (None, in_slice):
            ues[cell, rnti][in_slice] = sums
    return ues


def _ttis(sums: Ratios) -> float:
    return max(sums.sums[name][1] for name in ("offered_mbps", "carried_mbps", "used_rbs"))
