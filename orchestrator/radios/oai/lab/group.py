"""OpenAirInterface cells that the lab starts, and that their agents attach to."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from ranloop.agents.oai.setup import OaiSetup
from ranloop.base.arrays import FloatArray
from ranloop.base.errors import InputError
from ranloop.base.section import Conflict, Line
from ranloop.hw.radio.layout import Layout
from ranloop.orchestrator.radios.emulated.links import interference_of
from ranloop.orchestrator.radios.group import AgentSpec, Features, Medium, Placement, RadioContext, RadioGroup
from ranloop.orchestrator.radios.oai.group import OaiGroup
from ranloop.orchestrator.radios.oai.lab import rules
from ranloop.orchestrator.radios.oai.lab.section import OaiLab
from ranloop.orchestrator.radios.oai.section import OaiCell

if TYPE_CHECKING:
    from ranloop.orchestrator.radios.oai.lab.plan import Conditions, Planner

_CHANGEABLE = ("load_mbps", "uplink_load_mbps", "hot_spots", "trace", "snr_db", "link_gains", "uplink_snr_db")
_LONE_SPACING_M = 500.0


class LabGroup(OaiGroup):
    _simulated = True

    def __init__(self, cells: Sequence[OaiCell], lab: OaiLab, context: RadioContext) -> None:
        super().__init__(cells, context)
        self._lab = lab

    def setup(self, spec: AgentSpec, address: str, features: Features) -> OaiSetup:
        return replace(super().setup(spec, address, features), launch=None, traffic_log=self.cell_of(spec).traffic_file)

    def conflicts(self) -> Iterator[Conflict]:
        yield from super().conflicts()
        yield from rules.conflicts(self._lab, self.cells, self.context)

    def overview(self) -> list[Iterable[Line]]:
        return [*super().overview(), rules.overview(self._planner)]

    @property
    def interference(self) -> FloatArray:
        return interference_of(self._planner.budget.snr_db.tolist())

    @property
    def input_files(self) -> list[Path]:
        return self._lab.trace.files if self._lab.trace else []

    @property
    def unused_keys(self) -> dict[str, str]:
        return super().unused_keys | dict(rules.unused_keys(self._lab))

    @property
    def changeable_keys(self) -> tuple[str, ...]:
        return (*super().changeable_keys, *(f"oai_lab.{key}" for key in _CHANGEABLE), "slices.*.load_mbps")

    def flood_keys(self, load_mbps: float) -> dict[str, object]:
        if self.context.standard == "nr":
            raise InputError("oai_lab: its NR UEs report no CQI to probe with; its own gains give the matrix")
        return {"oai_lab.load_mbps": load_mbps, "oai_lab.trace": None, "oai_lab.traffic": "constant"}

    def read_inputs(self) -> None:
        _ = self._planner.conditions

    def resume_obstacle(self, placement: Placement) -> str | None:
        return "its lab ended with it"

    def open_medium(self, placement: Placement, earlier: Mapping[str, Any]) -> AbstractContextManager[Medium]:
        from ranloop.orchestrator.radios.oai.lab.medium import open_lab

        def conditions_of(changed: RadioGroup) -> "Conditions":
            assert isinstance(changed, LabGroup)
            return changed._planner.conditions

        return open_lab(self._planner, placement.logs or Path("logs"), conditions_of)

    @cached_property
    def _planner(self) -> "Planner":
        # It brings in the channel emulator's compiler, which a command that only reads a config can do without.
        from ranloop.orchestrator.radios.oai.lab.plan import Planner

        places = {complex(cell.x_m, cell.y_m) for cell in self.cells}
        spacing_m = min((abs(a - b) for a in places for b in places - {a}), default=_LONE_SPACING_M)
        sectors = 1 if all(cell.azimuth_deg is None for cell in self.cells) else 3
        return Planner(self._lab, self.cells, self.extend(Layout((), spacing_m, sectors)), self.context)

    def _start_conflicts(self, cell: OaiCell) -> Iterator[Conflict]:
        if given := [key for key in ("host", "keep", "work_dir") if getattr(cell, key)]:
            yield (
                "oai oai_lab",
                f"oai: {cell.name} is part of oai_lab, which starts and ends it on this machine; "
                f"remove its {', '.join(given)}",
            )

    def _origin(self, cell: OaiCell) -> str:
        return "started by the lab with " + (cell.config or "OAI's own config")
