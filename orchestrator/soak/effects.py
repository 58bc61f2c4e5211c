"""Whether a fault did anything. Checks that a run passes under a fault that touched nothing prove nothing."""

import sqlite3
from typing import Any

from ranloop.orchestrator.config.sections.soak import Fault
from ranloop.orchestrator.soak.tcp_proxy import RETRANSMISSION_S
from ranloop.orchestrator.telemetry.store import IN_TIME, slot_s

_FAKETIME_CACHE_S = 1.0


def why_no_effect(store: sqlite3.Connection, facts: dict[str, Any], fault: Fault, made: dict[str, Any]) -> str | None:
    """`made` is the soak's record of the fault."""
    if not made["struck"]:
        tried = {"partition": "nothing was sent", "influx_down": "nothing was sent", "full_disk": "nothing was written"}
        return f"{tried[fault.kind]} while it lasted" if fault.kind in tried else "it found no process"
    if fault.kind == "kill_ue" and made.get("lost_packets") == 0:
        return "no packet was due to or from the UE while it was away"
    if fault.kind == "clock_step" and not (round(fault.step) and fault.lasts >= _FAKETIME_CACHE_S):
        return "a step needs a second, in size and in length, to be seen"
    least_s = {"delay": fault.delay, "loss": RETRANSMISSION_S, "hang_solver": fault.lasts / 2}.get(fault.kind)
    if least_s is not None and not (least_s and _plan_held_up(store, facts, made, least_s)):
        return "it held up no plan"
    return None


def _plan_held_up(store: sqlite3.Connection, facts: dict[str, Any], made: dict[str, Any], least_s: float) -> bool:
    began_ns = facts["started_ns"] + round(1e9 * made["at_s"])
    # A lockstep run stands still at the next period's end until a hung solver is back.
    further_s = max(facts["period_ttis"].values()) * slot_s(facts) * (made["kind"] == "hang_solver")
    query = f"""SELECT 1 FROM latencies WHERE time_ns > :began AND time_ns <= :ended AND agent = coalesce(:agent, agent)
        AND (loop_us >= :least OR outcome NOT IN {IN_TIME} OR EXISTS (SELECT 1 FROM decisions
            WHERE period = latencies.period AND controller = latencies.controller AND fallback NOT NULL)) LIMIT 1"""
    values = {"began": began_ns, "ended": began_ns + round(1e9 * (made["for_s"] + further_s)), "least": 1e6 * least_s}
    return store.execute(query, values | {"agent": made["name"]}).fetchone() is not None
