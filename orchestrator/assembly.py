"""Puts a testbed's parts together: the radios' shared medium, the agents, their links and the control loops."""

import pickle
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from ranloop.agents.protocol.codec import encode
from ranloop.agents.protocol.messages import RadioChange, Setup
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.control.agent_registry import AgentRegistry
from ranloop.orchestrator.control.deciders import Decider, InlineDecider, WorkerDecider
from ranloop.orchestrator.control.event_loop import EventLoop
from ranloop.orchestrator.control.interrupts import Interrupts
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.control.live_changes import LiveChanges, Request
from ranloop.orchestrator.control.loop import ControlLoop, describe_loop
from ranloop.orchestrator.control.radio_stages import RadioSetups, changed_groups, changes_for
from ranloop.orchestrator.control.scenario import Scenario
from ranloop.orchestrator.controllers.catalog import enabled_controllers, features_of
from ranloop.orchestrator.controllers.interface import Controller
from ranloop.orchestrator.controllers.user import Given
from ranloop.orchestrator.launch.cores import Cores, polls_busily
from ranloop.orchestrator.launch.inventory import Inventory
from ranloop.orchestrator.launch.meters import meter_setups
from ranloop.orchestrator.launch.processes import AgentProcesses
from ranloop.orchestrator.radios.group import AgentSpec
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
        self.classes = classes or {}
        self._invite, self._silence_ns = invite, round(config.control.silence_timeout * 1e9)
        for group in self.testbed.groups:
            changed_groups(config, group)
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
        shortest_ttis = min(loop.period_ttis for loop in self.loops)
        self.busy_poll = polls_busily(config, shortest_ttis, len(workers), self.inventory.specs)

    def start(
        self, stack: ExitStack, folder: Path, router: Router, journal: Journal, interrupts: Interrupts,
        requests: SimpleQueue[Request] | None = None,
    ) -> EventLoop:  # fmt: skip
        """Leaving `stack` ends every process that this starts. `requests` are a program's, to change the run."""
        config, inventory = self.config, self.inventory
        earlier = self.earlier.facts if self.earlier else {}
        media = {
            group.key: stack.enter_context(group.open_medium(inventory.placement(group, folder / "logs"), earlier))
            for group in self.testbed.groups
        }
        temporary_files = [path for medium in media.values() for path in medium.temporary_files]
        facts = {name: value for medium in media.values() for name, value in medium.facts.items()}
        journal.facts({"url": router.url, "temporary_files": temporary_files, "busy_poll": self.busy_poll, **facts})
        starting = list(media.values())
        for medium in starting if self._invite else ():
            if medium.waiting_for:
                print(f"waiting for {medium.waiting_for}", file=sys.stderr)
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

        features = features_of(self._controllers)
        setups = {
            group.key: RadioSetups(group, inventory.specs, media[group.key].address_from, features)
            for group in self.testbed.groups
        }
        stages = {key: each.stages(config) for key, each in setups.items()}
        links = [
            self._link(index, spec, setups[spec.key].first[spec.name], changes_for(spec.name, stages[spec.key]))
            for index, spec in enumerate(inventory.specs)
        ]
        registry = AgentRegistry(links, router, journal, self._silence_ns)
        loops = [
            stack.enter_context(closing(self._loop(index, controller, registry, journal)))
            for index, controller in enumerate(self._controllers)
        ]
        scenario, live = Scenario(config, stages, media, registry, journal), None
        if requests is not None:
            make_decider = partial(self._decider, journal=journal, labelled=False)
            live = LiveChanges(requests, config, self.classes, scenario, setups, registry, loops, journal, make_decider)
            stack.callback(live.close)
        stack.enter_context(self.cores.pinning_orchestrator())
        return EventLoop(
            config, self.run, router, registry, loops, journal, interrupts, supervise, scenario, live, self.busy_poll
        )

    def _decider(self, controller: Controller, journal: Journal, labelled: bool = True) -> Decider:
        if controller.inline:
            return InlineDecider(controller, journal, labelled)
        return WorkerDecider(controller, journal, self.cores.of(controller.name), labelled)

    def _loop(self, index: int, controller: Controller, registry: AgentRegistry, journal: Journal) -> ControlLoop:
        config = self.config
        loop = ControlLoop(
            index, controller, self._decider(controller, journal), registry, journal, config.radio.rbs, config.ttis,
            config.clock == "lockstep", config.slot_ns, self.testbed.stations,
        )  # fmt: skip
        if self.earlier:
            loop.closed = self.earlier.periods.get(controller.name, -1)
            loop.counts.update(self.earlier.facts.get(f"counts {controller.name}", {}))
        return loop

    def _link(self, index: int, spec: AgentSpec, radio: dict[str, Any], changes: tuple[RadioChange, ...]) -> Link:
        config = self.config
        setup = Setup(
            run=self.run,
            lockstep=config.clock == "lockstep",
            ttis=config.ttis,
            sample_ttis=config.record.interval_ttis or max(config.scheduler.period_ttis, _SHORTEST_SAMPLE_TTIS),
            hold_ttis=config.ttis_in(config.control.hold),
            silence_ns=self._silence_ns,
            loops=self.loops,
            radio=radio,
            meters=tuple(self._meters[spec.name]),
            busy_poll=self.busy_poll,
            takes_batches=True,
            cores=self.cores.of(spec.name),
            warmup_ttis=config.ttis_in(config.warmup),
            changes=changes,
        )
        needs = {"control.plan_delay_ttis": config.control.plan_delay_ttis, "scenario": changes}
        link = Link(index, spec, encode(setup), tuple(key for key, used in needs.items() if used))
        if self.earlier and spec.name in self.earlier.links:
            link.restore(self.earlier.links[spec.name])
        return link
