"""Kinds of radio from outside ranloop, which the config's `radios` list names."""

import inspect
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from ranloop.agents.external.setup import ExternalSetup
from ranloop.agents.protocol.messages import Capabilities
from ranloop.agents.radio import CellSetup, Radio
from ranloop.base.classes import fault_in, find_class, registered
from ranloop.base.errors import InputError
from ranloop.base.message_text import closest, listed, quoted
from ranloop.base.section import Conflict, Line, Section
from ranloop.orchestrator.radios.cell import CellGroup, RadioCell
from ranloop.orchestrator.radios.group import AgentSpec, Features

ENTRY_POINTS = "ranloop.radios"


class RadioKind(Section):
    """A kind of radio of your own. Its fields are its config keys, which are checked and then sent to its agent."""

    def capabilities(self, cell: CellSetup) -> Capabilities:
        """What the radio can do. It is asked before anything starts, and must touch no device."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `capabilities`")

    def open(self, cell: CellSetup) -> Radio:
        """Makes the driver, in the agent's process."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `open`")


class ExternalCell(RadioCell):
    use: str
    """Its kind: a subclass of ranloop.RadioKind as module:Class, or the name of its entry point."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The keys of that kind."""


class ExternalGroup(CellGroup[ExternalCell]):
    key, driver = "radios", "external"

    def capabilities(self, cell: ExternalCell) -> Capabilities:
        kind, start = self._kind(cell), f"radios: {cell.use}"
        try:
            can = kind.capabilities(self._cell_setup(cell))
        except Exception as error:
            raise InputError(f"{start}: {fault_in(error, inspect.getfile(type(kind)))}") from None
        if not isinstance(can, Capabilities) or can.cells != 1 or can.slot_ns < 1 or can.group_rbs < 1:
            raise InputError(
                f"{start}: its capabilities are {can!r}; return a ranloop.Capabilities with cells=1, "
                "and with slot_ns and group_rbs of at least 1"
            )
        return can

    def setup(self, spec: AgentSpec, address: str, features: Features) -> ExternalSetup:
        cell = self.cell_of(spec)
        kind = self._kind(cell)
        reference = f"{type(kind).__module__}:{type(kind).__qualname__}"
        return ExternalSetup(reference, list(self.context.python_path), cell.options, self._cell_setup(cell))

    def load_errors(self) -> Iterator[Conflict]:
        for cell in self.cells:
            try:
                self.capabilities(cell)
            except InputError as error:
                yield "radios", str(error)

    def overview(self) -> list[Iterable[Line]]:
        return [self._describe(cell) for cell in self.cells]

    @property
    def input_files(self) -> list[Path]:
        return [Path(inspect.getfile(type(self._kind(cell)))) for cell in self.cells]

    def _describe(self, cell: ExternalCell) -> Iterator[Line]:
        can = self.capabilities(cell)
        yield "Radio", f"{cell.name} on {cell.host or 'this machine'}: {can.radio}, from {cell.use}"
        yield "", f"with slots of {can.slot_ns / 1e6:g} ms, and masks in groups of {can.group_rbs} RBs"

    def _cell_setup(self, cell: ExternalCell) -> CellSetup:
        return CellSetup(cell.name, self.context.rbs, self.context.seed)

    def _kind(self, cell: ExternalCell) -> RadioKind:
        kind = _find_kind(cell.use, self.context.python_path)
        try:
            return kind.model_validate(cell.options)
        except ValidationError as error:
            first = error.errors()[0]
            key, cause = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
            if first["type"] == "extra_forbidden":
                near = closest(key, kind.model_fields)
                known = f"did you mean {near}?" if near else f"it has {listed(list(kind.model_fields)) or 'none'}"
                cause = f"is not a key of {cell.use}; {known}"
            raise InputError(f"radios: {cell.name}: options.{key}: {cause}") from None


@cache
def _find_kind(use: str, python_path: tuple[str, ...]) -> type[RadioKind]:
    reference = use if ":" in use else registered(ENTRY_POINTS).get(use)
    if reference is None:
        installed = listed(list(registered(ENTRY_POINTS))) or "none"
        raise InputError(f"radios: {quoted(use)} is no installed kind of radio ({installed}); write module:Class")
    kind = find_class(reference, python_path, "radios")
    if not issubclass(kind, RadioKind):
        raise InputError(f"radios: {use}: is no subclass of ranloop.RadioKind; make it one")
    return kind
