"""Kinds of radio whose config is a list of cells, each with an agent of its own."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Generic, Literal, TypeVar

from pydantic import AfterValidator, Field

from ranloop.agents.protocol.messages import Capabilities
from ranloop.base.section import Conflict, Section
from ranloop.hw.radio.layout import Layout, Station
from ranloop.hw.radio.power import PRESETS
from ranloop.orchestrator.radios.group import AgentSpec, RadioContext, RadioGroup


def _name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,63}", name) or re.fullmatch(r"(cell|emu)-[0-9]+", name):
        raise ValueError("is no name for a real cell; use letters, digits, - and _, as in enb-0")
    return name


class RadioCell(Section):
    name: Annotated[str, AfterValidator(_name)]
    """The name of the cell, and of its agent."""
    host: str | None = None
    """Which of lab.hosts the radio and its agent are on. This machine if absent."""
    launch: Literal["local", "manual"] = "local"
    """Whether ranloop starts the agent, or waits for your own `ranloop agent` command."""
    x_m: float = Field(0.0, ge=-1e8, le=1e8)
    """Metres east of the first emulated site, or a site list's own x. For the interference matrix."""
    y_m: float = Field(0.0, ge=-1e8, le=1e8)
    """Metres north, likewise."""
    azimuth_deg: float | None = Field(None, ge=-360, le=360)
    """Where a sector antenna points, anticlockwise from east. Omnidirectional if absent."""


Cell = TypeVar("Cell", bound=RadioCell)


class CellGroup(RadioGroup, Generic[Cell]):
    driver: ClassVar[str]

    def __init__(self, cells: Sequence[Cell], context: RadioContext) -> None:
        super().__init__(context)
        self.cells = cells

    @abstractmethod
    def capabilities(self, cell: Cell) -> Capabilities: ...

    def cell_of(self, spec: AgentSpec) -> Cell:
        return next(cell for cell in self.cells if cell.name == spec.name)

    @property
    def cell_names(self) -> list[str]:
        return [cell.name for cell in self.cells]

    def agent_specs(self, first_cell: int) -> list[AgentSpec]:
        return [
            AgentSpec(
                cell.name,
                self.capabilities(cell),
                slice(k, k + 1),
                self.key,
                self.driver,
                cell.host,
                cell.launch == "local",
            )
            for k, cell in enumerate(self.cells, first_cell)
        ]

    def extend(self, layout: Layout) -> Layout:
        power = PRESETS[self.context.preset, "macro"]
        own = (Station(cell.name, "macro", cell.x_m, cell.y_m, cell.azimuth_deg, power) for cell in self.cells)
        return replace(layout, stations=(*layout.stations, *own))

    def conflicts(self) -> Iterator[Conflict]:
        key = self.key
        for index, cell in enumerate(self.cells):
            if cell.name in self.cell_names[:index]:
                yield key, f"{key}: two cells are named {cell.name}; give each its own name"
            if cell.host is not None and cell.host not in self.context.hosts:
                yield f"{key} lab.hosts", f"{key}: the host of {cell.name} is not in lab.hosts; add it there"
