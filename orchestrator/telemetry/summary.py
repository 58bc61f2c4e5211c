"""summary.json. It is worked out from the store alone, so a killed run has one too."""

import sqlite3
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.influx.progress import export_counts
from ranloop.orchestrator.telemetry.latency import SERIES, Latencies, read_latencies
from ranloop.orchestrator.telemetry.store import IN_TIME, mean, read_facts, slot_s

FORMAT = 1
RUNNING_TOTALS = frozenset({"qpu_spent_s", "hybrid_spent_s"})  # metrics whose mean would say nothing
Summary = dict[str, Any]


def summarise(store: sqlite3.Connection, influx: Influx | None) -> Summary:
    facts = read_facts(store)
    agents = _agents(store, facts)
    reached = max((agent["ttis_reached"] for agent in agents.values() if not agent["own_clock"]), default=0)
    ttis = facts.get("ttis", reached)
    # Even a radio that died was expected to report to the end. One with its own clock sets its own count.
    expected = sum(
        a["cells"] * (a["ttis_reached"] if a["own_clock"] else max(ttis, a["ttis_reached"])) for a in agents.values()
    )
    received = sum(agent["cells"] * agent["reports_received"] for agent in agents.values())

    pooled: dict[str, Latencies] = defaultdict(Latencies)
    paced = any(not agent["own_clock"] for agent in agents.values())
    # Real radios alone have as many periods as they closed, and those of the time that all were away at the end.
    unled_ttis = 0 if paced else min((agent.get("ttis_away", 0) for agent in agents.values()), default=0)
    controllers = {
        name: _controller(
            store, name, max(0, ttis - 1) // period_ttis if paced else 0, unled_ttis // period_ttis, len(agents), pooled
        )
        for name, period_ttis in facts["period_ttis"].items()
    }
    for name, controller in controllers.items():
        controller["labels"] = facts.get(f"labels {name}", {})
        controller["radio"] = _measures(store, name)
    return {
        "format": FORMAT,
        "run": facts["run"],
        "status": facts.get("status", "unfinished"),
        "error": facts.get("error"),
        "clock": facts["clock"],
        "seed": facts["seed"],
        "policy": facts["policy"],
        "cells": sum(agent["cells"] for agent in agents.values()),
        "radios": dict(store.execute("SELECT radio, count(*) FROM cells GROUP BY radio")),
        "ttis": ttis,
        "slot_ms": 1000 * slot_s(facts),
        "wall_s": facts.get("wall_s"),
        "reports": {"expected": expected, "received": received, "lost": expected - received},
        **_latency_figures(pooled),
        "deadline_misses": sum(controller["deadline_misses"] for controller in controllers.values()),
        "overruns": sum(agent.get("overruns", 0) for agent in agents.values()),
        **_radio(store, expected),
        "sinr_db": _sinr(store),
        "controllers": controllers,
        "agents": agents,
        "influx": export_counts(store, influx),
    }


def _agents(store: sqlite3.Connection, facts: dict[str, Any]) -> dict[str, dict[str, Any]]:
    agents = {
        name: {
            "radio": radio,
            "cells": cells,
            "own_clock": name in facts["own_clock"],
            "ttis_reached": 0,
            "reports_received": 0,
        }
        for name, radio, cells in store.execute(
            "SELECT agent, radio, count(*) FROM cells GROUP BY agent ORDER BY min(cell)"
        )
    }
    for name, counter, value in store.execute("SELECT agent, name, value FROM counters"):
        if name in agents and counter not in ("radio", "cells", "own_clock"):
            agents[name][counter] = value
    return agents


def _controller(
    store: sqlite3.Connection, name: str, periods: int, unled: int, agents: int, pooled: dict[str, Latencies]
) -> dict[str, Any]:
    decisions, last = store.execute(
        "SELECT count(*), max(period) FROM decisions WHERE controller = ?", (name,)
    ).fetchone()
    # Periods that passed while nothing reached the orchestrator have no rows, and count all the same.
    periods = max(periods, unled + (0 if last is None else last + 1))
    reasons = dict(
        store.execute(
            "SELECT fallback, count(*) FROM decisions WHERE controller = ? AND fallback NOT NULL GROUP BY 1",
            (name,),
        )
    )
    plans = Counter(
        dict(store.execute("SELECT outcome, count(*) FROM latencies WHERE controller = ? GROUP BY 1", (name,)))
    )
    plans["lost"] += max(0, periods * agents - plans.total())
    (on_time,) = store.execute(
        f"""SELECT count(*) FROM (
            SELECT period FROM latencies WHERE controller = :name AND outcome IN {IN_TIME}
            GROUP BY period HAVING count(*) = :agents
            INTERSECT SELECT period FROM decisions WHERE controller = :name AND fallback IS NULL)""",
        {"name": name, "agents": agents},
    ).fetchone()
    series = {kind: read_latencies(store, kind, name) for kind in SERIES}
    for kind, latencies in series.items():
        pooled[kind].add(latencies)
    return {
        "periods": periods,
        "decisions": decisions,
        "fallbacks": sum(reasons.values()),
        "fallback_reasons": reasons,
        "deadline_misses": periods - on_time,
        "plans": {"applied": 0, "late": 0, **plans},
        **_latency_figures(series),
        "metrics": _metrics(store, name),
    }


def _latency_figures(series: dict[str, Latencies]) -> dict[str, Any]:
    return {
        "loop_latency_us": series["loop"].figures(),
        "actuation_latency_us": series["actuation"].figures(),
        "stages_us": {kind: series[kind].figures() for kind in ("wait", "solve", "send", "transport")},
    }


def _radio(store: sqlite3.Connection, cell_ttis: int) -> dict[str, Any]:
    names = (
        "offered_mbps",
        "carried_mbps",
        "dropped_mbps",
        "power_w",
        "rb_power_w",
        "request_rbs",
        "mask_rbs",
        "used_rbs",
    )
    *means, delay_ms, errors, violations, sampled = store.execute(
        f"""SELECT {", ".join(map(mean, names))},
            sum(backlog_kbit * ttis * (carried_mbps NOT NULL)) / sum(carried_mbps * ttis * (backlog_kbit NOT NULL)),
            1.0 * sum(failed_blocks) / sum(blocks), total(mask_violations), total(ttis) FROM samples"""
    ).fetchone()
    of = dict(zip(names, map(_rounded, means), strict=True))
    return {
        "mask_violations": int(violations),
        "sampled_share": _rounded(sampled / cell_ttis if cell_ttis else None),
        **{name: of[name] for name in names[:3]},
        "queue_delay_ms": _rounded(delay_ms),
        "block_error_rate": _rounded(errors),
        "rbs": {"requested": of["request_rbs"], "mask": of["mask_rbs"], "used": of["used_rbs"]},
        "power_w": {"total": of["power_w"], "rb_part": of["rb_power_w"], "source": "modelled"},
        "measured_power_w": {
            source: {"mean": _rounded(watts), "cells": cells}
            for source, watts, cells in store.execute(
                f"SELECT source, {mean('power_w')}, count(DISTINCT cell) FROM meters GROUP BY source"
            )
        },
    }


def _metrics(store: sqlite3.Connection, controller: str) -> dict[str, float]:
    # A controller may write the largest float for "none". Scaled by a power of two, a sum of those does not overflow.
    query = """SELECT key, iif(max(abs(value)) < 1e280, avg(value), avg(value / :scale) * :scale)
        FROM decisions, json_each(metrics) WHERE controller = :controller GROUP BY key"""
    metrics = dict(store.execute(query, {"controller": controller, "scale": 2.0**64}))
    newest = """SELECT value FROM decisions, json_each(metrics) WHERE controller = ? AND key = ?
        ORDER BY decisions.id DESC LIMIT 1"""
    totals = RUNNING_TOTALS & metrics.keys()
    return metrics | {name: store.execute(newest, (controller, name)).fetchone()[0] for name in totals}


def _measures(store: sqlite3.Connection, source: str) -> dict[str, float | None]:
    query = """SELECT key, sum(value * ttis) / sum(ttis) FROM measures, json_each(figures)
        WHERE source = ? GROUP BY key"""
    # Powers of a few microwatts would not survive rounding to decimals.
    return {name: float(f"{value:.9g}") for name, value in store.execute(query, (source,))}


def _sinr(store: sqlite3.Connection) -> dict[str, float | None]:
    shares = {"p5": 0.05, "p50": 0.5, "p95": 0.95}
    rows = store.execute("SELECT tenth_db, count FROM sinr ORDER BY tenth_db").fetchall()
    if not rows:
        return dict.fromkeys(shares)
    tenths, counts = np.array(rows).T
    below = np.cumsum(counts)
    return {name: float(tenths[np.searchsorted(below, share * below[-1])] / 10) for name, share in shares.items()}


def _rounded(value: float | None) -> float | None:
    """Also hides the order of a sum, which differs with how cells are spread over agents."""
    return None if value is None else round(value, 6)
