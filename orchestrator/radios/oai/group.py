"""OpenAirInterface cells as a kind of radio."""

from collections.abc import Iterable, Iterator

from ranloop.agents.oai.setup import OaiLaunch, OaiSetup, oai_capabilities
from ranloop.agents.protocol.messages import Capabilities
from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.radios.cell import CellGroup
from ranloop.orchestrator.radios.group import AgentSpec, Features
from ranloop.orchestrator.radios.oai.section import OaiCell

_BANDS_RBS = (6, 25, 50, 100)  # OAI's scheduler codes no grant for LTE's other two
_FOR_STARTING = ("arguments", "wrapper", "scheduler", "plugin", "work_dir", "keep")
_SHORTEST_LEASE_S = 0.1  # or a pause of the agent would open the band


class OaiGroup(CellGroup[OaiCell]):
    key = driver = "oai"

    def capabilities(self, cell: OaiCell) -> Capabilities:
        return oai_capabilities(self.context.rbs)

    def setup(self, spec: AgentSpec, address: str, features: Features) -> OaiSetup:
        cell, launch = self.cell_of(spec), None
        if cell.build_dir and cell.config:
            launch = OaiLaunch(
                cell.build_dir, cell.config, cell.arguments, cell.wrapper, cell.scheduler, cell.plugin, cell.work_dir
            )
        lease_ns = round(1e9 * max(self.context.hold_s, _SHORTEST_LEASE_S))
        return OaiSetup(cell.name, self.context.rbs, cell.ring_file, lease_ns, cell.start_timeout, launch, cell.keep)

    def conflicts(self) -> Iterator[Conflict]:
        yield from super().conflicts()
        if self.cells and (rbs := self.context.rbs) not in _BANDS_RBS:
            yield (
                "radio.rbs radio.preset oai",
                f"radio.rbs is {rbs}, but an OAI eNB has 6, 25, 50 or 100 RBs; make it the N_RB_DL of yours",
            )
        for index, cell in enumerate(self.cells):
            for earlier in self.cells[:index]:
                if earlier.name != cell.name and (earlier.host, earlier.ring_file) == (cell.host, cell.ring_file):
                    yield "oai", f"oai: {earlier.name} and {cell.name} have one ring; give each its own"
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

    def _describe(self, cell: OaiCell) -> Iterator[Line]:
        how = f"started from {cell.build_dir} with {cell.config}" if cell.build_dir else f"found at {cell.ring_file}"
        yield "Real cell", f"{cell.name} on {cell.host or 'this machine'}: an OAI eNB, {how}"
        yield (
            "",
            f"at ({cell.x_m:g} m, {cell.y_m:g} m), with masks in groups of {self.capabilities(cell).group_rbs} RBs",
        )
