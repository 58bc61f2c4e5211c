"""Checks of the `oai_lab` section that span several keys, and what it was understood to mean."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ranloop.base.message_text import listed, quoted
from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.radios.group import RadioContext
from ranloop.orchestrator.radios.oai.lab.section import OaiLab
from ranloop.orchestrator.radios.oai.section import OaiCell

if TYPE_CHECKING:
    from ranloop.orchestrator.radios.oai.lab.plan import Planner

_MOST_CELLS = 64


def conflicts(lab: OaiLab, cells: Sequence[OaiCell], context: RadioContext) -> Iterator[Conflict]:
    count, ues = len(cells), len(cells) * lab.ues_per_cell
    if not 0 < count <= _MOST_CELLS:
        yield "oai_lab oai", f"oai_lab runs the cells of oai, and there are {count}; list from 1 to {_MOST_CELLS}"
        return
    for key in ("load_mbps", "uplink_load_mbps"):
        if isinstance(loads := getattr(lab, key), list) and len(loads) != count:
            yield (
                f"oai_lab.{key} oai",
                f"oai_lab.{key} has {len(loads)} loads; give one, or one for each of {count} cells",
            )
    for key in ("snr_db", "uplink_snr_db", "delay_us"):
        rows = getattr(lab, key)
        if isinstance(rows, list) and (len(rows) not in (count, ues) or any(len(row) != count for row in rows)):
            per_ue = f", or for each of the {ues} UEs" * (ues > count)
            yield (
                f"oai_lab.{key} oai",
                f"oai_lab.{key} does not fit the lab; give it a row for each of the {count} cells{per_ue}, "
                "and a value for each cell in every row",
            )
    if lab.ue_places_m is not None and len(lab.ue_places_m) != ues:
        yield (
            "oai_lab.ue_places_m",
            f"oai_lab.ue_places_m has {len(lab.ue_places_m)} places; give each of {ues} UEs one",
        )
    names = [cell.name for cell in cells]
    for gain in lab.link_gains:
        if unknown := next((name for name in (gain.cell, gain.ues_of) if name not in (None, *names)), None):
            yield "oai_lab.link_gains", f"oai_lab.link_gains: {quoted(unknown)} is no cell; use {listed(names, most=4)}"
        if gain.ue is not None and gain.ue >= lab.ues_per_cell:
            yield "oai_lab.link_gains", f"oai_lab.link_gains: a cell has no UE {gain.ue}; count them from 0"
    if context.standard == "nr" and lab.ues_per_cell > 1:
        yield (
            "oai_lab.ues_per_cell radio.standard",
            "oai_lab.ues_per_cell: without a core network, OAI's gNB serves one UE; make it 1",
        )
    if (sliced := sum(each.ues for each in context.slices)) > lab.ues_per_cell:
        yield "slices oai_lab.ues_per_cell", f"slices: they have {sliced} UEs; raise oai_lab.ues_per_cell to that"


def unused_keys(lab: OaiLab) -> Iterator[tuple[str, str]]:
    if lab.trace:
        yield "oai_lab.load_mbps", "oai_lab.trace sets the load; vary oai_lab.trace.scale"
    if lab.snr_db is not None:
        for key in ("ue_places_m", "shadowing_db"):
            yield f"oai_lab.{key}", "oai_lab.snr_db takes the place of the geometry; remove that"
    if not lab.fading:
        yield "oai_lab.speed_kmh", "the links do not fade; set oai_lab.fading"


def overview(planner: "Planner") -> Iterator[Line]:
    lab, budget = planner.lab, planner.budget
    fading = f"{lab.fading} fading at {lab.speed_kmh:g} km/h" if lab.fading else "no fading"
    yield "Lab", f"{len(budget.snr_db)} OAI UEs, through the channel emulator with {fading}"
    _ = planner.conditions
    loads = " and ".join(f"{load:g}" for load in np.atleast_1d(lab.load_mbps))
    yield "", f"{lab.traffic} UDP traffic, {f'from {lab.trace.files[0]}' if lab.trace else f'{loads} Mbit/s per cell'}"
    for ue, (snr_db, serves) in enumerate(zip(budget.snr_db, budget.serves, strict=True)):
        cell, rank = divmod(ue, lab.ues_per_cell)
        own_db = snr_db[serves][0]
        other = f", and the next cell at {snr_db[~serves].max() - own_db:+.1f} dB" if len(snr_db) > 1 else ""
        yield "", f"UE {rank} of {planner.cells[cell].name} has an SNR of {own_db:.1f} dB{other}"
