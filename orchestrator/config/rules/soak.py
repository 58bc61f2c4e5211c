"""Which faults a testbed can be given."""

from collections.abc import Iterator

from ranloop.base.message_text import listed
from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.soak import LOSSY, OF_MODEMS, FaultKind


def conflicts(config: Config) -> Iterator[Conflict]:
    soak = config.soak
    named = [("soak.faults", fault.kind) for fault in soak.faults]
    for key, kind in named + [("soak.draw_from", kind) for kind in soak.draw_from or ()]:
        if obstacle := fault_obstacle(kind, config):
            yield key, f"{key}: {kind} {obstacle}"
    for fault in soak.faults:
        if fault.agent is not None and fault.agent >= len(config.agent_specs):
            last = len(config.agent_specs) - 1
            yield "soak.faults emulated.agents", f"soak.faults: there is no agent {fault.agent}; use 0 to {last}"
        elif fault.kind in OF_MODEMS and config.oai_lab and fault.agent not in (None, *(agents := lab_agents(config))):
            yield (
                "soak.faults oai",
                f"soak.faults: {fault.kind} needs a cell of oai_lab, and agent {fault.agent} has none; "
                f"use {listed([str(agent) for agent in agents], 'or', most=4)}",
            )
        if fault.ue is not None and fault.kind != "kill_ue":
            yield "soak.faults", f"soak.faults: {fault.kind} takes no ue; remove it, or use kill_ue"
        elif fault.ue is not None and config.oai_lab and fault.ue >= config.oai_lab.ues_per_cell:
            yield "soak.faults oai_lab.ues_per_cell", f"soak.faults: a cell has no UE {fault.ue}; count them from 0"


def overview(config: Config) -> Iterator[Line]:
    soak = config.soak
    if soak.faults or soak.draw_every:
        drawn = f", and one drawn about every {soak.draw_every:g} s" if soak.draw_every else ""
        yield "Soak", f"{len(soak.faults)} faults on a schedule{drawn}"


def unused(config: Config, command: str) -> Iterator[tuple[str, str]]:
    if command != "soak":
        yield "soak", "only `ranloop soak` makes faults and applies limits"


def lab_agents(config: Config) -> list[int]:
    """The numbers of the agents whose modems ranloop can kill and start again."""
    return [number for number, spec in enumerate(config.agent_specs) if config.oai_lab and spec.key == "oai"]


def fault_obstacle(kind: FaultKind, config: Config) -> str | None:
    if kind in OF_MODEMS and not lab_agents(config):
        return "needs modems that ranloop starts itself; add oai_lab, as in configs/soak-oai.yaml"
    if kind == "kill_ue" and config.radio.standard == "nr":
        return "cannot be undone in NR, where a gNB without a core network admits one UE, once; use kill_enb"
    if kind in LOSSY and config.clock == "lockstep":
        return "loses reports, which ends a lockstep run; use the realtime clock"
    if kind == "kill_orchestrator" and not all(spec.paced for spec in config.agent_specs):
        return "would take a lab's real cells down with it; leave it out, or the real cells"
    if kind == "influx_down" and not (config.influx and config.influx.url.startswith("http://")):
        return "needs a server to take away; set influx.url to one that speaks plain http"
    in_worker = (
        config.scheduler.policy not in ("first_fit", "reuse", "ffr", "local") and not config.scheduler.solves_inline
    )
    if kind in ("hang_solver", "crash_solver") and not in_worker:
        return "needs a solver in a process of its own; use the coordinated policy, with scheduler.inline: false"
    return None
