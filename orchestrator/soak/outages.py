"""How long each fault kept the loop from working."""

import math
import sqlite3
from typing import Any, NamedTuple

from ranloop.orchestrator.config.sections.soak import LOSSY
from ranloop.orchestrator.soak.tcp_proxy import RETRANSMISSION_S

# After these, the loop is back only when a new process has said that it is ready.
_AWAITED_EVENTS = {
    "kill_agent": ("agent_ready",),
    "kill_orchestrator": ("agent_ready", "solver_ready"),
    "crash_solver": ("solver_ready",),
}
_UNSEEN_BY_THE_LOOP = ("influx_down", "full_disk", "clock_step", "kill_ue")
# What a killed orchestrator had counted but not yet handed to its recorder, and what agents had yet to acknowledge.
_IN_FLIGHT_S = 0.3


class Outage(NamedTuple):
    """In seconds from the start, on the clock of the store's rows."""

    kind: str
    agent: int | None
    began_s: float
    reconnected_s: float  # infinite if it never was
    name: str

    @property
    def loses_reports(self) -> bool:
        return self.kind in LOSSY


def fault_name(fault: dict[str, Any]) -> str:
    """With its time on the clock of the config."""
    return f"{fault['kind']} at {round(fault.get('radio_s', fault['at_s']), 3):.10g} s"


def outages(store: sqlite3.Connection, facts: dict[str, Any], agents: list[str]) -> list[Outage]:
    """Faults that the loop must not feel have none."""
    found = []
    solvers = [name for (name,) in store.execute("SELECT DISTINCT subject FROM events WHERE kind = 'solver_ready'")]
    for fault in facts.get("faults", []):
        kind, agent, began_s = fault["kind"], fault["agent"], fault["at_s"]
        if kind in _UNSEEN_BY_THE_LOOP:
            continue
        back_s = began_s + fault["for_s"] + RETRANSMISSION_S * (kind == "loss")
        subjects = {
            "agent_ready": agents if agent is None else [agents[agent]],
            "solver_ready": solvers,
        }
        for event in _AWAITED_EVENTS.get(kind, ()) if facts["clock"] != "lockstep" else ():
            back_s = max([back_s, *(_next_s(store, facts, event, subject, began_s) for subject in subjects[event])])
        if kind == "hang_solver" and _next_s(store, facts, "solver_restarted", "masks", began_s) < back_s:
            back_s = max(back_s, _next_s(store, facts, "solver_ready", "masks", began_s))
        if kind == "kill_enb":  # one that never came back fails a check of its own
            back_s = fault.get("attached_s", max(back_s, facts.get("wall_s") or 0))
        found.append(Outage(kind, agent, began_s - _IN_FLIGHT_S, back_s, fault_name(fault)))
    return found


def _next_s(store: sqlite3.Connection, facts: dict[str, Any], event: str, subject: str, after_s: float) -> float:
    query = "SELECT min(time_ns) FROM events WHERE kind = ? AND subject = ? AND time_ns > ?"
    (time_ns,) = store.execute(query, (event, subject, facts["started_ns"] + round(after_s * 1e9))).fetchone()
    return math.inf if time_ns is None else float(time_ns - facts["started_ns"]) / 1e9
