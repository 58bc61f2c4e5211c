"""Puts a testbed's parts together: the radios' shared medium, the agents, their links and the control loops."""

import pickle
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from ranloop.agents.protocol.codec import as_map, encode
from ranloop.agents.protocol.messages import Setup
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.deciders import Decider, InlineDecider, WorkerDecider
from ranloop.orchestrator.control.event_loop import EventLoop
from ranloop.orchestrator.control.interrupts import Interrupts
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.control.loop import ControlLoop, describe_loop
from ranloop.orchestrator.controllers.catalog import enabled_controllers
from ranloop.orchestrator.controllers.user import Given
from ranloop.orchestrator.launch.cores import Cores
from ranloop.orchestrator.launch.inventory import Inventory
from ranloop.orchestrator.launch.meters import meter_setups
from ranloop.orchestrator.launch.processes import AgentProcesses
from ranloop.orchestrator.radios.group import Medium
from ranloop.orchestrator.telemetry.journal import Journal
from ranloop.orchestrator.telemetry.resumption import Resumption
from ranloop.orchestrator.testbed import Testbed
from ranloop.orchestrator.transport.router import Router

_SHORTEST_SAMPLE_TTIS = 10
_LOOK_EVERY_S = 0.05


class Assembly:
    """Making one reads and checks all that the config names, and starts nothing."""

    def __init__(
        self, config: Config, run: str, invite: bool, earlier: Resumption | None = None,
        classes: Mapping[str, Given] | None = None,
    ) -> None:  # fmt: skip
        """`invite` prints the command for each agent that the user is to start."""
        if config.influx:
            from ranloop.orchestrator.telemetry.influx.credentials import read_token

            read_token(config.influx)
        self.config, self.run, self.earlier = config, run, earlier
        self.testbed = Testbed(config)
        self.inventory = Inventory(config, self.testbed.specs)
        self._invite = invite
        self._meters = meter_setups(config, self.inventory.specs, self.testbed.stations)
        self._controllers = enabled_controllers(self.testbed, classes)
        self.loops = tuple(
            describe_loop(each, self.testbed.slot_ns, config.control.plan_delay_ttis) for each in self._controllers
        )
        workers = [each.name for each in self._controllers if not each.inline]
        for controller in self._controllers:
            if not controller.inline:
                pickle.dumps(controller)  # a user's that cannot be sent to its worker says so before anything starts
        self.cores = Cores(config.control.cores, workers, self.inventory.specs)

    def start(
        self, stack: ExitStack, folder: Path, router: Router, journal: Journal, interrupts: Interrupts
    ) -> EventLoop:
        """Leaving `stack` ends every process that this starts."""
        config, inventory = self.config, self.inventory
        earlier = self.earlier.facts if self.earlier else {}
        media = {
            group.key: stack.enter_context(group.open_medium(inventory.placement(group, folder / "logs"), earlier))
            for group in self.testbed.groups
        }
        temporary_files = [path for medium in media.values() for path in medium.temporary_files]
        facts = {name: value for medium in media.values() for name, value in medium.facts.items()}
        journal.facts({"url": router.url, "temporary_files": temporary_files, **facts})
        starting = list(media.values())
        while (starting := [medium for medium in starting if not medium.ready()]) and not interrupts.count:
            journal.flush()
            time.sleep(_LOOK_EVERY_S)
        processes = stack.enter_context(closing(AgentProcesses(folder / "logs", journal)))
        for spec in () if starting else inventory.specs:
            if spec.launch:
                processes.start(spec.name, inventory.command(spec, router.url))
            elif self._invite:
                print(inventory.invitation(spec, router.url), file=sys.stderr)

        def supervise(restart: bool) -> None:
            for medium in media.values():
                medium.supervise()
            processes.supervise(restart)

        silence_ns, lockstep = round(config.control.silence_timeout * 1e9), config.clock == "lockstep"
        registry = AgentRegistry(self._links(media, silence_ns, lockstep), router, journal, silence_ns)
        loops = []
        for index, controller in enumerate(self._controllers):
            decider: Decider = (
                InlineDecider(controller, journal)
                if controller.inline
                else WorkerDecider(controller, journal, self.cores.of(controller.name))
            )
            stack.callback(decider.close)
            loops.append(
                ControlLoop(
                    index,
                    controller,
                    decider,
                    registry,
                    journal,
                    config.radio.rbs,
                    config.ttis,
                    lockstep,
                    config.slot_ns,
                    self.testbed.stations,
                )
            )
            if self.earlier:
                loops[-1].closed = self.earlier.periods.get(controller.name, -1)
                loops[-1].counts.update(earlier.get(f"counts {controller.name}", {}))
        stack.enter_context(self.cores.pinning_orchestrator())
        return EventLoop(config, self.run, router, registry, loops, journal, interrupts, supervise)

    def _links(self, media: Mapping[str, Medium], silence_ns: int, lockstep: bool) -> list[Link]:
        config = self.config
        features = {each.name: dict(each.emulation) for each in self._controllers if each.emulation is not None}
        needs = ("control.plan_delay_ttis",) if config.control.plan_delay_ttis else ()
        links = []
        for index, spec in enumerate(self.inventory.specs):
            setup = Setup(
                run=self.run,
                lockstep=lockstep,
                ttis=config.ttis,
                sample_ttis=config.record.interval_ttis or max(config.scheduler.period_ttis, _SHORTEST_SAMPLE_TTIS),
                hold_ttis=config.ttis_in(config.control.hold),
                silence_ns=silence_ns,
                loops=self.loops,
                radio=as_map(self.testbed.radio_setup(spec, media[spec.key].address_from(spec.host), features)),
                meters=tuple(self._meters[spec.name]),
                busy_poll=config.control.busy_poll,
                cores=self.cores.of(spec.name),
                warmup_ttis=config.ttis_in(config.warmup),
            )
            links.append(Link(index, spec, encode(setup), needs))
            if self.earlier and spec.name in self.earlier.links:
                links[-1].restore(self.earlier.links[spec.name])
        return links
