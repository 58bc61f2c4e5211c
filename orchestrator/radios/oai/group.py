"""OpenAirInterface cells as a kind of radio."""

from collections.abc import Iterable, Iterator

from msgspec import convert
from msgspec.structs import replace

from ranloop.agents.oai.setup import OaiLaunch, OaiSetup, OaiUplink, oai_capabilities
from ranloop.agents.protocol.messages import Capabilities
from ranloop.base.section import Conflict, Line
from ranloop.hw.oai.compiler import MODEMS
from ranloop.hw.oai.order import UES
from ranloop.orchestrator.radios.cell import CellGroup
from ranloop.orchestrator.radios.group import AgentSpec, Features
from ranloop.orchestrator.radios.oai.section import OaiCell

_BANDS_RBS = (6, 25, 50, 100)  # OAI's scheduler codes no grant for LTE's other two
_LTE_TDD = "DSUUD"
_FOR_STARTING = ("arguments", "wrapper", "scheduler", "plugin", "work_dir", "keep")
_SHORTEST_LEASE_S = 0.1  # or a pause of the agent would open the band


class OaiGroup(CellGroup[OaiCell]):
    key = driver = "oai"
    _simulated = False  # its base stations are known to have no radio to keep up with

    def capabilities(self, cell: OaiCell) -> Capabilities:
        context = self.context
        can = oai_capabilities(context.rbs, context.standard, context.scs_khz, context.tdd or "")
        # An agent of the first release still serves an FDD eNB without slices, though with OAI's link adaptation.
        return can if context.standard == "nr" or context.tdd or context.slices else replace(can, revision=1)

    def setup(self, spec: AgentSpec, address: str, features: Features) -> OaiSetup:
        cell, launch = self.cell_of(spec), None
        if cell.build_dir and cell.config:
            launch = OaiLaunch(
                cell.build_dir, cell.config, cell.arguments, cell.wrapper, cell.scheduler, cell.plugin, cell.work_dir
            )
        lease_ns = round(1e9 * max(self.context.hold_s, _SHORTEST_LEASE_S))
        return OaiSetup(
            cell.name,
            self.context.rbs,
            cell.ring_file,
            lease_ns,
            cell.start_timeout,
            launch,
            cell.keep,
            standard=self.context.standard,
            scs_khz=self.context.scs_khz,
            tdd=self.context.tdd or "",
            outer_loop=cell.link_adaptation == "outer_loop",
            wake_agent=self._simulated if cell.wake_agent is None else cell.wake_agent,
            slices=[(each.ues, each.share) for each in self.context.slices],
            uplink=convert(features.get("uplink", {}), OaiUplink),
        )

    def conflicts(self) -> Iterator[Conflict]:
        yield from super().conflicts()
        lte, tdd = self.cells and self.context.standard == "lte", self.context.tdd
        if lte and (rbs := self.context.rbs) not in _BANDS_RBS:
            yield (
                "radio.rbs radio.preset oai",
                f"radio.rbs is {rbs}, but an OAI eNB has 6, 25, 50 or 100 RBs; make it the N_RB_DL of yours",
            )
        if lte and tdd not in (None, _LTE_TDD, 2 * _LTE_TDD):
            yield "radio.tdd oai", f"radio.tdd is {tdd}, but an OAI eNB serves only {_LTE_TDD}, its tdd_config 1"
        if self.cells and len(self.context.slices) > UES:
            yield "slices oai", f"slices: an OAI cell takes at most {UES}; use fewer"
        for index, cell in enumerate(self.cells):
            for earlier in self.cells[:index]:
                if earlier.name != cell.name and (earlier.host, earlier.ring_file) == (cell.host, cell.ring_file):
                    yield "oai", f"oai: {earlier.name} and {cell.name} have one ring; give each its own"
            yield from self._start_conflicts(cell)

    def _start_conflicts(self, cell: OaiCell) -> Iterator[Conflict]:
        if (cell.build_dir is None) != (cell.config is None):
            yield "oai", f"oai: to start {cell.name}, give both build_dir and config; to attach to it, neither"
        elif cell.build_dir is None and (given := [key for key in _FOR_STARTING if getattr(cell, key)]):
            yield (
                "oai",
                f"oai: {cell.name} is attached to, so nothing would use its {', '.join(given)}; "
                "remove that, or add build_dir and config",
            )

    def overview(self) -> list[Iterable[Line]]:
        return [self._describe(cell) for cell in self.cells]

    def _origin(self, cell: OaiCell) -> str:
        return f"started from {cell.build_dir} with {cell.config}" if cell.build_dir else f"found at {cell.ring_file}"

    def _describe(self, cell: OaiCell) -> Iterator[Line]:
        how = self._origin(cell)
        modem = MODEMS[self.context.standard].name
        yield "Real cell", f"{cell.name} on {cell.host or 'this machine'}: an OAI {modem}, {how}"
        can = self.capabilities(cell)
        shape = f"of one run of at least {can.least_rbs}" if can.contiguous else f"in groups of {can.group_rbs}"
        yield "", f"at ({cell.x_m:g} m, {cell.y_m:g} m), with masks {shape} RBs"
