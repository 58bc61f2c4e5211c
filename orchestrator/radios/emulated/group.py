"""The emulated cells as a kind of radio."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ranloop.agents.emulated.setup import (
    EmulatedSetup,
    Replay,
    ReplayedCqi,
    Traffic,
    emulated_capabilities,
    links_can_change,
)
from ranloop.base.arrays import FloatArray
from ranloop.base.section import Conflict, Line
from ranloop.hw.radio.layout import Layout, SmallCells, hexagonal_layout, listed_layout
from ranloop.hw.radio.nr import Pdsch
from ranloop.hw.radio.propagation import Propagation
from ranloop.hw.radio.urban import PROPAGATIONS, PathLoss
from ranloop.orchestrator.inputs.trace import read_cqi_trace, read_load_trace
from ranloop.orchestrator.radios.emulated import overview, rules
from ranloop.orchestrator.radios.emulated.air import is_networked, provide_air
from ranloop.orchestrator.radios.emulated.links import interference_of
from ranloop.orchestrator.radios.emulated.replay import dealt_series, replay_of
from ranloop.orchestrator.radios.emulated.section import Emulated
from ranloop.orchestrator.radios.group import AgentSpec, Features, Medium, Placement, RadioContext, RadioGroup

_LATER_KEYS = (
    "hot_spots", "retransmission_ttis", "wrap_around", "indoor_share", "snr_db", "link_gains", "link_offset_db",
    "ue_antennas", "contiguous",
)  # fmt: skip


class EmulatedGroup(RadioGroup):
    key = "emulated"

    def __init__(self, section: Emulated, context: RadioContext) -> None:
        super().__init__(context)
        self._section = section

    @property
    def cell_names(self) -> list[str]:
        return self._section.cell_names

    def agent_specs(self, first_cell: int) -> list[AgentSpec]:
        emulated = self._section
        return [
            AgentSpec(
                name=f"emu-{k}",
                capabilities=emulated_capabilities(
                    end - first, emulated.ues_per_cell, self.context.controllers, self.context.numerology,
                    emulated.contiguous, emulated.least_rbs, self._revision,
                ),
                cells=slice(first_cell + first, first_cell + end),
                key=self.key,
                driver="emulated",
                launch=emulated.launch == "local",
            )
            for k, (first, end) in enumerate(pairwise(self._shares))
        ]  # fmt: skip

    def extend(self, layout: Layout) -> Layout:
        return replace(self._layout, stations=layout.stations + self._layout.stations)

    def setup(self, spec: AgentSpec, address: str, features: Features) -> EmulatedSetup:
        emulated, context, numerology = self._section, self.context, self.context.numerology
        traffic = Traffic(
            pattern=emulated.traffic,
            load_mbps=self._load_mbps,
            packet_bits=8 * emulated.packet_bytes,
            buffer_bits=8000 * emulated.buffer_kb,
            on_ttis=numerology.ttis_per_s * emulated.on_time,
            off_ttis=numerology.ttis_per_s * emulated.off_time,
            hot_spots=[spot.message() for spot in emulated.hot_spots],
            slices=[(each.ues, each.load_mbps) for each in context.slices],
        )
        return EmulatedSetup(
            seed=context.seed,
            rbs=context.rbs,
            carrier_ghz=context.carrier_ghz,
            layout=self._layout.for_rb_width(numerology.rb_hz),
            shares=self._shares,
            share=int(spec.name.removeprefix("emu-")),
            air_path=address,
            ues_per_cell=emulated.ues_per_cell,
            traffic=traffic,
            mac=emulated.mac,
            shadowing_db=emulated.shadowing_db,
            speed_kmh=emulated.speed_kmh,
            fading=emulated.fading,
            interferers=emulated.interferers,
            features=features,
            cqi=self._cqi,
            retransmission_ttis=emulated.retransmission_ttis,
            indoor_share=emulated.indoor_share,
            penetration_db=emulated.penetration_db,
            path_loss=self._path_loss,
            snr_db=emulated.snr_db,
            link_gains=[gain.message(emulated.cell_names) for gain in emulated.link_gains],
            numerology=numerology,
            pdsch=Pdsch(**emulated.nr.model_dump()),
            link_offset_db=emulated.link_offset_db,
            ue_antennas=emulated.ue_antennas,
            contiguous=emulated.contiguous,
            least_rbs=emulated.least_rbs,
        )

    @property
    def interference(self) -> FloatArray | None:
        return interference_of(self._section.snr_db) if self._section.snr_db else None

    @property
    def propagation(self) -> type[Propagation]:
        return PROPAGATIONS[self._path_loss]

    def flood_keys(self, load_mbps: float) -> dict[str, object]:
        keys: dict[str, object] = {
            "emulated.load_mbps": load_mbps,
            "emulated.trace": None,
            "emulated.traffic": "constant",
        }
        return keys if self._section.cells else {}

    def load_errors(self) -> Iterator[Conflict]:
        return rules.load_errors(self._section)

    def conflicts(self) -> Iterator[Conflict]:
        faults = list(rules.conflicts(self._section, self.context))
        yield from faults
        if self._section.hot_spots and self._section.cells and not faults:  # or there may be no layout
            yield from rules.stray_hot_spots(self._section, self._layout)

    def overview(self) -> list[Iterable[Line]]:
        return overview.parts(self._section, self.context)

    @property
    def input_files(self) -> list[Path]:
        emulated = self._section
        files = [file for log in (emulated.trace, emulated.cqi_trace) if log for file in log.files]
        return [*files, emulated.site_list.file] if emulated.site_list else files

    @property
    def unused_keys(self) -> dict[str, str]:
        return dict(rules.unused_keys(self._section, self.context))

    @property
    def changeable_keys(self) -> tuple[str, ...]:
        emulated = self._section
        keys = ["emulated.trace.scale" if emulated.trace else "emulated.load_mbps", "emulated.hot_spots"]
        if links_can_change(self.context.controllers, replayed=emulated.cqi_trace is not None):
            keys += ["emulated.link_gains", "emulated.snr_db" if emulated.snr_db else "emulated.penetration_db"]
        return (*keys, "slices.*.load_mbps") if emulated.cells else ()

    def read_inputs(self) -> None:
        _ = self._load_mbps, self._cqi

    def ports(self, placement: Placement) -> dict[str, str]:
        return {"control.air_port": placement.bind} if is_networked(placement) else {}

    def resume_obstacle(self, placement: Placement) -> str | None:
        outlived_the_air = is_networked(placement) and not all(spec.launch for spec in placement.specs)
        return "its agents are on an air that has ended" if outlived_the_air else None

    def open_medium(self, placement: Placement, earlier: Mapping[str, Any]) -> AbstractContextManager[Medium]:
        return provide_air(placement, earlier.get("air_file")) if placement.specs else nullcontext(Medium())

    @property
    def _revision(self) -> int:
        """An agent of the first release serves any config that sets none of the later keys."""
        emulated = self._section
        later = any(emulated.sets(key) for key in _LATER_KEYS) or emulated.mac == "best_subband"
        reworked = {"joint", "power"}.intersection(self.context.controllers)
        other_model = self.context.standard != "lte" or self._path_loss != "m2135"
        return 2 if later or reworked or other_model or self.context.slices else 1

    @property
    def _path_loss(self) -> PathLoss:
        return self._section.path_loss_under(self.context.standard)

    @cached_property
    def _layout(self) -> Layout:
        emulated, small, context = self._section, self._section.small_cells, self.context
        if listed := emulated.site_list:
            return listed_layout(listed.listing.cells, context.preset, listed.range_expansion_db)
        if not emulated.sites:
            return Layout((), emulated.site_distance_m, emulated.sectors)
        small_cells = SmallCells(small.kind, small.per_hexagon, small.range_expansion_db) if small else None
        return hexagonal_layout(
            emulated.sites, emulated.site_distance_m, context.preset, small_cells, context.seed, emulated.sectors,
            emulated.wrap_around,
        )  # fmt: skip

    @cached_property
    def _shares(self) -> list[int]:
        """Where each agent's cells begin, and the end. A site stays whole unless agents outnumber sites."""
        emulated = self._section
        if not emulated.cells:
            return []
        sites, agents = emulated.site_starts, min(emulated.agents, emulated.cells)
        starts = sites if agents <= len(sites) else range(emulated.cells)
        return [*(starts[len(starts) * agent // agents] for agent in range(agents)), emulated.cells]

    @cached_property
    def _load_mbps(self) -> Replay:
        emulated = self._section
        trace, names = emulated.trace, emulated.cell_names
        if trace is None or not names:
            return Replay.pack([(np.array([1]), np.array([emulated.load_mbps]))])
        series, _ = dealt_series(trace, read_load_trace(trace, names), names)
        return replay_of(trace, series, emulated.takers(trace), self.context.numerology.ttis_per_s)

    @cached_property
    def _cqi(self) -> ReplayedCqi | None:
        emulated = self._section
        trace, names = emulated.cqi_trace, emulated.cell_names
        if trace is None or not names:
            return None
        series, _ = dealt_series(trace, read_cqi_trace(trace, names), names)
        replay = replay_of(trace, series, emulated.takers(trace), self.context.numerology.ttis_per_s)
        return ReplayedCqi(replay, trace.interference)
