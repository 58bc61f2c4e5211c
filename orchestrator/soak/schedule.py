"""Which faults a soak makes, and when."""

from typing import get_args

import numpy as np

from ranloop.orchestrator.config.rules.soak import fault_obstacle, lab_agents
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.soak import OF_MODEMS, Fault, FaultKind

# An agent catches up on every TTI that it was frozen for, so a long freeze is an overload and not a pause.
_LONGEST_S = {"freeze_agent": 0.5, "freeze_orchestrator": 0.5}
_USUAL_LONGEST_S = 3.0
_OF_ONE_AGENT = ("kill_agent", "freeze_agent", "delay", "loss", "partition")


def schedule(config: Config, has_faketime: bool) -> list[Fault]:
    soak = config.soak
    faults = list(soak.faults)
    if soak.draw_every:
        possible: list[FaultKind] = [kind for kind in get_args(FaultKind) if not fault_obstacle(kind, config)]
        kinds = soak.draw_from or [kind for kind in possible if has_faketime or kind != "clock_step"]
        rng = np.random.default_rng(config.seed)
        deck: list[FaultKind] = []
        # One in each slot and none in the last, so that the run has time to recover from each.
        for slot in range(1, int(config.duration / soak.draw_every) - 1):
            # Dealt from a shuffled deck, so that every kind comes before any comes again.
            deck = deck or [kinds[index] for index in rng.permutation(len(kinds))]
            kind = deck.pop()
            faults.append(
                Fault(
                    kind=kind,
                    at=round((slot + rng.uniform(0, 0.3)) * soak.draw_every, 3),
                    lasts=round(rng.uniform(0.2, 1) * _LONGEST_S.get(kind, _USUAL_LONGEST_S), 3),
                    agent=_drawn_agent(kind, config, rng),
                    ue=int(rng.integers(lab.ues_per_cell)) if kind == "kill_ue" and (lab := config.oai_lab) else None,
                )
            )
    faults.sort(key=lambda fault: fault.at)
    return _one_at_a_time(faults, config) if config.clock == "lockstep" else faults


def ends_on_a_tti(fault: Fault, config: Config) -> bool:
    """A fault of the link slows a lockstep run without stopping it, so its length can count radio time."""
    return config.clock == "lockstep" and fault.kind in ("delay", "loss")


def _drawn_agent(kind: FaultKind, config: Config, rng: np.random.Generator) -> int | None:
    if kind in OF_MODEMS:
        return int(rng.choice(lab_agents(config)))
    return int(rng.integers(len(config.agent_specs))) if kind in _OF_ONE_AGENT else None


def _one_at_a_time(faults: list[Fault], config: Config) -> list[Fault]:
    """A fault that ends on a TTI puts off the next of its kind until then."""
    free_s: dict[FaultKind, float] = {}
    timed = []
    for fault in faults:
        at_s = max(fault.at, free_s.get(fault.kind, 0))
        if ends_on_a_tti(fault, config):
            free_s[fault.kind] = at_s + fault.lasts
        timed.append(fault.model_copy(update={"at": at_s}))
    return sorted(timed, key=lambda fault: fault.at)
