"""What the lab's process is told: all that it starts, and what may change while it runs."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ranloop.agents.emulated.setup import EmulatedSetup, Replay, Traffic
from ranloop.agents.oai.setup import OaiLaunch
from ranloop.base.errors import InputError
from ranloop.hw.channel.emulator import ChannelSettings
from ranloop.hw.channel.fading import Fading
from ranloop.hw.oai.compiler import MODEMS, find_build
from ranloop.hw.radio.fading import doppler_hz
from ranloop.hw.radio.layout import Layout
from ranloop.hw.radio.urban import PROPAGATIONS
from ranloop.orchestrator.inputs.trace import read_load_trace
from ranloop.orchestrator.radios.emulated.replay import dealt_series, replay_of
from ranloop.orchestrator.radios.group import RadioContext
from ranloop.orchestrator.radios.oai.lab.links import LinkBudget, link_budget
from ranloop.orchestrator.radios.oai.lab.modems import Modems, modems_of
from ranloop.orchestrator.radios.oai.lab.section import OaiLab
from ranloop.orchestrator.radios.oai.section import OaiCell


@dataclass(frozen=True, slots=True)
class Conditions:
    """The part that can change during a run."""

    budget: LinkBudget
    downlink: EmulatedSetup  # of an emulator with the same cells and UEs, whose traffic they are offered
    uplink: EmulatedSetup


@dataclass(frozen=True, slots=True)
class CellPlan:
    name: str
    launch: OaiLaunch
    ring: Path
    traffic_log: Path
    start_timeout_s: float


@dataclass(frozen=True, slots=True)
class LabPlan:
    cells: list[CellPlan]
    modems: Modems
    channel: ChannelSettings
    conditions: Conditions
    ue_arguments: list[str]
    attach_timeout_s: float
    folder: Path  # for the modems to work in; removed afterwards
    logs: Path


class Planner:
    def __init__(self, lab: OaiLab, cells: Sequence[OaiCell], layout: Layout, context: RadioContext) -> None:
        self.lab, self.cells, self._layout, self.context = lab, cells, layout, context

    @cached_property
    def budget(self) -> LinkBudget:
        context = self.context
        model = PROPAGATIONS["tr38901" if context.standard == "nr" else "m2135"]
        propagation = model(self._layout, context.rbs, context.carrier_ghz, context.numerology.rb_hz)
        return link_budget(self.lab, propagation, context.seed)

    @cached_property
    def conditions(self) -> Conditions:
        lab, context, names = self.lab, self.context, [cell.name for cell in self.cells]
        load, ttis_per_s = _steady(lab.load_mbps), context.numerology.ttis_per_s
        if trace := lab.trace:
            series, _ = dealt_series(trace, read_load_trace(trace, names), names)
            load = replay_of(trace, series, len(names) * (lab.ues_per_cell if trace.per == "ue" else 1), ttis_per_s)
        traffic = Traffic(
            pattern=lab.traffic,
            load_mbps=load,
            packet_bits=8 * lab.packet_bytes,
            buffer_bits=8000 * lab.buffer_kb,
            on_ttis=ttis_per_s * lab.on_time,
            off_ttis=ttis_per_s * lab.off_time,
            hot_spots=[spot.message() for spot in lab.hot_spots],
            slices=[(each.ues, each.load_mbps) for each in context.slices],
        )
        downlink = EmulatedSetup(
            context.seed, context.rbs, context.carrier_ghz, self._layout, shares=[*range(len(names) + 1)], share=0,
            ues_per_cell=lab.ues_per_cell, traffic=traffic, numerology=context.numerology,
            # Of no account for the traffic:
            air_path="", mac="round_robin", shadowing_db=0, speed_kmh=0, fading=False, interferers=1,
        )  # fmt: skip
        upwards = replace(traffic, load_mbps=_steady(lab.uplink_load_mbps), hot_spots=[], slices=[])
        return Conditions(self.budget, downlink, replace(downlink, seed=downlink.seed + 1, traffic=upwards))

    def plan(self, folder: Path, logs: Path) -> LabPlan:
        """Looks at the build, and raises InputError for what is missing there."""
        lab, context, modems = self.lab, self.context, self._modems(None)
        modems.program(modems.ue_program)
        cells = [self._cell_plan(index, cell, folder) for index, cell in enumerate(self.cells)]
        rate_hz = modems.rate_hz(self.cells[0].arguments)
        channel = ChannelSettings(
            rate_hz,
            rate_hz // context.numerology.ttis_per_s,
            Fading(lab.fading, doppler_hz(lab.speed_kmh, context.carrier_ghz)) if lab.fading else None,
            context.seed,
            lab.stall_timeout,
            frame_offsets=[modems.frame_offset(index) for index in range(len(cells))],
        )
        return LabPlan(cells, modems, channel, self.conditions, lab.ue_arguments, lab.attach_timeout, folder, logs)

    def _cell_plan(self, index: int, cell: OaiCell, folder: Path) -> CellPlan:
        modems = self._modems(cell.build_dir)
        weakest_db = float(self.budget.uplink_snr_db[self.budget.serves[:, index], index].min())
        arguments = [*modems.cell_arguments(index, weakest_db), *cell.arguments]
        launch = OaiLaunch(
            str(modems.build), str(modems.cell_config(cell.config)), arguments,
            cell.wrapper, cell.scheduler, cell.plugin, str(folder / cell.name),
        )  # fmt: skip
        ring, traffic_log = (Path(file).expanduser() for file in (cell.ring_file, cell.traffic_file))
        return CellPlan(cell.name, launch, ring, traffic_log, cell.start_timeout)

    def _modems(self, build_dir: str | None) -> Modems:
        standard = self.context.standard
        named = build_dir or self.lab.build_dir or os.environ.get("OAI_BUILD_DIR") or self.cells[0].build_dir
        if not named:
            raise InputError(
                "oai_lab: needs a build of OpenAirInterface; "
                f"set OAI_BUILD_DIR or oai_lab.build_dir to the folder that holds {MODEMS[standard].program}"
            )
        return modems_of(self.context)(find_build(Path(named).expanduser(), standard), self.context)


def _steady(load_mbps: float | list[float]) -> Replay:
    return Replay.pack([(np.array([1]), np.array([each])) for each in np.atleast_1d(load_mbps)])
