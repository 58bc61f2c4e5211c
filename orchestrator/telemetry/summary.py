"""summary.json. It is worked out from the store alone, so a killed run has one too."""

import sqlite3
from collections import Counter
from typing import Any

from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.distributions import CURVE_PERCENTS, Distribution, packet_delays_ms, sinr_db
from ranloop.orchestrator.telemetry.influx.progress import export_counts
from ranloop.orchestrator.telemetry.latency import Latencies
from ranloop.orchestrator.telemetry.radio_figures import radio_figures, rounded, throughputs_mbps
from ranloop.orchestrator.telemetry.store import read_facts, slot_s
from ranloop.orchestrator.telemetry.tally import SERIES, ControllerTally, Ratios, Tally

FORMAT = 1
RUNNING_TOTALS = frozenset({"qpu_spent_s", "hybrid_spent_s"})  # metrics whose mean would say nothing
Summary = dict[str, Any]


def summarise(store: sqlite3.Connection, influx: Influx | None, tally: Tally | None = None) -> Summary:
    """`tally` is one that has caught up with the store."""
    facts, tally = read_facts(store), tally or Tally.of(store)
    agents = _agents(store, facts)
    reached = max((agent["ttis_reached"] for agent in agents.values() if not agent["own_clock"]), default=0)
    ttis = facts.get("ttis", reached)
    # Even a radio that died was expected to report to the end. One with its own clock sets its own count.
    expected = sum(
        a["cells"] * (a["ttis_reached"] if a["own_clock"] else max(ttis, a["ttis_reached"])) for a in agents.values()
    )
    received = sum(agent["cells"] * agent["reports_received"] for agent in agents.values())

    paced = any(not agent["own_clock"] for agent in agents.values())
    # Real radios alone have as many periods as they closed, and those of the time that all were away at the end.
    unled_ttis = 0 if paced else min((agent.get("ttis_away", 0) for agent in agents.values()), default=0)
    controllers, pooled = {}, {series: Latencies() for series in SERIES}
    for name, period_ttis in facts["period_ttis"].items():
        counted, measures = tally.controllers[name], tally.measures.get(name, Ratios())
        # Periods that passed while nothing reached the orchestrator have no rows, and count all the same.
        periods = max(0, ttis - 1) // period_ttis if paced else 0
        periods = max(periods, unled_ttis // period_ttis + counted.newest_period + 1)
        controllers[name] = _controller(counted, periods, len(agents), facts.get(f"counts {name}", {}))
        controllers[name]["labels"] = facts.get(f"labels {name}", {})
        # Powers of a few microwatts would not survive rounding to decimals.
        controllers[name]["radio"] = {key: float(f"{measures.value(key):.9g}") for key in sorted(measures.sums)}
        for series, latencies in counted.latencies.items():
            pooled[series].add(latencies)
    return {
        "format": FORMAT,
        "run": facts["run"],
        "status": facts.get("status", "unfinished"),
        "error": facts.get("error"),
        "clock": facts["clock"],
        "busy_poll": facts.get("busy_poll"),
        "seed": facts["seed"],
        "policy": facts["policy"],
        "cells": sum(agent["cells"] for agent in agents.values()),
        "radios": dict(store.execute("SELECT radio, count(*) FROM cells GROUP BY radio")),
        "ttis": ttis,
        "slot_ms": 1000 * slot_s(facts),
        "warmup_s": rounded(facts.get("warmup_ttis", 0) * slot_s(facts)),
        "wall_s": facts.get("wall_s"),
        "reports": {"expected": expected, "received": received, "lost": expected - received},
        **_latency_figures(pooled),
        "deadline_misses": sum(controller["deadline_misses"] for controller in controllers.values()),
        "overruns": sum(agent.get("overruns", 0) for agent in agents.values()),
        "mask_violations": tally.mask_violations,
        "sampled_share": rounded(tally.sampled_ttis / expected if expected else None),
        **radio_figures(store, tally),
        "controllers": controllers,
        "agents": agents,
        "influx": export_counts(store, influx),
        "hashes": facts.get("hashes"),
        "live_changes": facts.get("live_changes", []),
        "distributions": distributions(store, tally),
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


def _controller(tally: ControllerTally, periods: int, agents: int, counts: dict[str, int]) -> dict[str, Any]:
    plans, causes = Counter(dict(sorted(tally.outcomes.items()))), tally.miss_causes(periods)
    plans["lost"] += max(0, periods * agents - plans.total())
    totals = {name: last for name, last in tally.newest_metrics.items() if name in RUNNING_TOTALS}
    return {
        "periods": periods,
        "decisions": tally.decisions,
        "fallbacks": sum(tally.fallbacks.values()),
        "fallback_reasons": dict(sorted(tally.fallbacks.items())),
        "failed_fallbacks": counts.get("failed_fallbacks", 0),
        "trimmed_masks": counts.get("trimmed_masks", 0),
        "deadline_misses": sum(causes.values()),
        "miss_causes": causes,
        "plans": {"applied": 0, "late": 0, **plans},
        **_latency_figures(tally.latencies),
        "effect_delay_ttis": Distribution(tally.effect_delays.items()).figures({"p50": 50, "p99": 99, "max": 100}),
        "metrics": tally.metrics | totals,
    }


def _latency_figures(series: dict[str, Latencies]) -> dict[str, Any]:
    return {
        "loop_latency_us": series["loop"].figures(),
        "actuation_latency_us": series["actuation"].figures(),
        "stages_us": {kind: series[kind].figures() for kind in ("wait", "solve", "send", "transport")},
    }


def distributions(store: sqlite3.Connection, tally: Tally) -> dict[str, list[float]]:
    loop = tally.controllers["masks"].latencies["loop"] if "masks" in tally.controllers else Latencies()
    return {
        "percents": list(CURVE_PERCENTS),
        "packet_delay_ms": packet_delays_ms(store).percentiles(CURVE_PERCENTS),
        "ue_throughput_mbps": throughputs_mbps(tally).percentiles(CURVE_PERCENTS),
        "sinr_db": sinr_db(store).percentiles(CURVE_PERCENTS),
        "loop_latency_us": [round(us, 1) for us in loop.percentiles_us(CURVE_PERCENTS)],
    }
