"""A testbed's loop in lockstep within one process: its radios and controllers, without sockets or a store."""

import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ranloop.agents.drivers import open_radio
from ranloop.agents.protocol.codec import as_map
from ranloop.agents.protocol.messages import Setup
from ranloop.agents.protocol.vocabulary import radio_observations
from ranloop.agents.radio import Radio
from ranloop.base.arrays import AnyArray
from ranloop.base.errors import InputError
from ranloop.orchestrator.controllers.catalog import enabled_controllers
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation, addressed
from ranloop.orchestrator.controllers.period_figures import PeriodFigures
from ranloop.orchestrator.radios.group import Placement
from ranloop.orchestrator.testbed import Testbed


class Simulation:
    """It gives the radio results of a lockstep run of the same config."""

    def __init__(self, testbed: Testbed) -> None:
        self.testbed, self.tti = testbed, 0
        self.controllers = {each.name: each for each in enabled_controllers(testbed)}
        self.decisions: dict[str, Decision] = {}  # the newest of each controller
        self.radios = self._open_radios()
        self._loads: list[list[bytes]] = [[] for _ in self.radios]
        self._longest_ttis = max(each.period_ttis for each in self.controllers.values())
        self._figures = {
            name: PeriodFigures(each.observes, each.period_ttis, testbed.config.slot_s, testbed.stations)
            for name, each in self.controllers.items()
        }
        self._sampled_tti = self._ticket = 0
        for controller in self.controllers.values():
            controller.prepare()

    def advance(self, ttis: int, decide: bool = True) -> None:
        end = self.tti + ttis
        while self.tti < end:
            periods = (each.period_ttis for each in self.controllers.values())
            stop = min(end, *(self.tti - self.tti % period + period for period in periods))
            for tti in range(self.tti, stop):
                for radio, loads in zip(self.radios, self._loads, strict=True):
                    done = radio.step(tti)
                    assert done is not None  # its neighbours are at most one TTI behind
                    loads.append(done.load)
            self.tti = stop
            due = [each for each in self.controllers.values() if decide and stop % each.period_ttis == 0]
            for each, observation in [(each, self._observation(each)) for each in due]:
                self.decisions[each.name] = each.decide(observation)
                self.apply(addressed(self.decisions[each.name].arrays, observation))
            for loads in self._loads:
                del loads[: -self._longest_ttis]

    def observe(self, name: str) -> AnyArray:
        return np.concatenate([radio.observe(name) for radio in self.radios])

    def apply(self, arrays: dict[str, AnyArray]) -> None:
        self._ticket += 1
        for radio, spec in zip(self.radios, self.testbed.specs, strict=True):
            radio.apply(self._ticket, {name: array[spec.cells] for name, array in arrays.items()})

    def sample(self) -> dict[str, AnyArray]:
        """The radios' columns over the TTIs since the last call, joined over the agents."""
        ttis, self._sampled_tti = self.tti - self._sampled_tti, self.tti
        parts = [radio.sample(ttis)[0] for radio in self.radios]
        for part, spec in zip(parts, self.testbed.specs, strict=True):
            if "packet_delays" in part:
                part["packet_delays"][:, 0] += spec.cells.start
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def close(self) -> None:
        for each in (*self.controllers.values(), *self.radios):
            each.close()

    def _open_radios(self) -> list[Radio]:
        testbed, radios = self.testbed, []
        features = {name: dict(each.emulation) for name, each in self.controllers.items() if each.emulation is not None}
        for spec in testbed.specs:
            if not spec.paced:
                raise InputError(f"{spec.described} keeps its own time, and cannot be stepped; leave it out")
        with ExitStack() as stack:  # a shared file is needed only until all have mapped it
            for group in testbed.groups:
                specs = [spec for spec in testbed.specs if spec.key == group.key]
                here = Placement([replace(spec, host=None) for spec in specs], lambda _, url: url, "", False, False)
                address = stack.enter_context(group.open_medium(here, {})).address_from(None)
                for spec in specs:
                    message = as_map(testbed.radio_setup(spec, address, features))
                    radios.append(open_radio(Setup("", True, 0, 1, 0, 0, (), message)))
        return radios

    def _observation(self, controller: Controller) -> Observation:
        ttis, rbs = controller.period_ttis, self.testbed.config.radio.rbs
        windows = [np.frombuffer(b"".join(loads[-ttis:]), "<u2").reshape(ttis, 2, -1) for loads in self._loads]
        arrays = {name: self.observe(name) for name in radio_observations(controller.observes, controller.plans)}
        self._figures[controller.name].add_to(arrays)
        return Observation(self.tti // ttis - 1, self.tti, rbs, windows, arrays, math.inf)
