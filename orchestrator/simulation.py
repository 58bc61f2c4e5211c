"""A testbed's loop in lockstep within one process: its radios and controllers, without sockets or a store."""

import math
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice

import numpy as np

from ranloop.agents.changes import Changes
from ranloop.agents.drivers import open_radio
from ranloop.agents.protocol.messages import Setup
from ranloop.agents.protocol.sockets import NEVER_NS
from ranloop.agents.protocol.vocabulary import OPTIONAL_PLANS, has_ue_axis, radio_observations
from ranloop.agents.radio import Radio
from ranloop.base.arrays import AnyArray
from ranloop.base.errors import InputError
from ranloop.orchestrator.control.radio_stages import RadioSetups, changes_for
from ranloop.orchestrator.controllers.catalog import enabled_controllers, features_of
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation, addressed
from ranloop.orchestrator.controllers.period_figures import PeriodFigures
from ranloop.orchestrator.controllers.user import Given
from ranloop.orchestrator.radios.group import Placement
from ranloop.orchestrator.testbed import Testbed

_LOAD = np.dtype("<u2")


class _Loop:
    """One controller, and the life of its plans as agents/plans.py has it."""

    def __init__(self, controller: Controller, testbed: Testbed) -> None:
        self.period_ttis = controller.period_ttis
        self.observed = radio_observations(controller.observes, controller.plans)
        self.figures = PeriodFigures(controller.observes, self.period_ttis, testbed.config.slot_s, testbed.stations)
        self.delayed: deque[tuple[int, dict[str, AnyArray]]] = deque()  # each with its first TTI
        self.in_force: frozenset[str] = frozenset()
        self.applied_tti = 0
        self.has_held = False  # only after an empty plan can one grow old


class Simulation:
    """It gives the radio results of a lockstep run of the same config. A controller's exception is not caught."""

    def __init__(self, testbed: Testbed, classes: Mapping[str, Given] | None = None, driven: str = "") -> None:
        """The caller decides for the controller that is named `driven`, with `observations` and `submit`."""
        config = testbed.config
        self.testbed, self.tti = testbed, 0
        self.controllers = {each.name: each for each in enabled_controllers(testbed, classes)}
        self.observations: dict[str, Observation] = {}  # the newest of each controller
        self.decisions: dict[str, Decision] = {}  # likewise
        self.radios: list[Radio] = []
        self._changes: list[Changes] = []
        self._open_radios()
        self._loops = {name: _Loop(each, testbed) for name, each in self.controllers.items()}
        periods = [each.period_ttis for each in self.controllers.values()]
        self._common_ttis = math.gcd(*periods)
        self._stepped = [(radio, deque[bytes](maxlen=max(periods))) for radio in self.radios]
        self._delay_ttis, self._hold_ttis = config.control.plan_delay_ttis, config.ttis_in(config.control.hold)
        self._driven, self._rbs = driven, config.radio.rbs
        self._overflowing = tuple("overflow" in radio.capabilities.obeys for radio in self.radios)
        self._ues = max(radio.capabilities.ues for radio in self.radios)
        self._sampled_tti = self._ticket = 0
        self._due_tti = 0  # when a delayed plan, an old plan or a radio's change next needs looking after
        for controller in self.controllers.values():
            controller.prepare()

    def advance(self, ttis: int, decide: bool = True) -> None:
        for tti in range(self.tti, self.tti + ttis):
            if tti >= self._due_tti:
                self._catch_up()
            for radio, loads in self._stepped:
                done = radio.step(tti)
                assert done is not None  # its neighbours are at most one TTI behind
                loads.append(done.load)
            self.tti = tti + 1
            if self.tti % self._common_ttis == 0 and decide:
                self._decide()

    def submit(self, name: str, arrays: dict[str, AnyArray]) -> None:
        """A controller's plan for its newest observation."""
        loop = self._loops[name]
        if not arrays:
            loop.has_held, self._due_tti = True, self.tti
        elif self._delay_ttis:
            delayed = {name: array.copy() for name, array in addressed(arrays, self.observations[name]).items()}
            loop.delayed.append((self.tti + self._delay_ttis, delayed))
            self._due_tti = min(self._due_tti, loop.delayed[0][0])
        else:
            self._put_in_force(loop, addressed(arrays, self.observations[name]))

    def observation(self, name: str) -> Observation:
        """Of a controller's period so far. It closes the period, so it may be asked for only once."""
        loop = self._loops[name]
        period, ttis = divmod(self.tti - 1, loop.period_ttis)
        windows, arrays = [], {}
        for _, loads in self._stepped:
            joined = b"".join(islice(loads, len(loads) - ttis - 1, None)) if ttis else loads[-1]
            windows.append(np.ndarray((ttis + 1, 2, len(loads[0]) // 4), _LOAD, joined))
        # The caller of a driven controller keeps nothing, so a lone radio's arrays need no copy.
        observe = self.radios[0].observe if name == self._driven and len(self.radios) == 1 else self.observe
        for observed in loop.observed:
            arrays[observed] = observe(observed)
        loop.figures.add_to(arrays)
        return Observation(period, self.tti, self._rbs, windows, arrays, math.inf, self._overflowing)

    def observe(self, name: str) -> AnyArray:
        if len(self.radios) == 1:
            return self.radios[0].observe(name).copy()
        parts = [radio.observe(name) for radio in self.radios]
        if has_ue_axis(name):
            parts = [
                np.pad(part, [(0, 0), (0, self._ues - part.shape[1])]) if part.shape[1] < self._ues else part
                for part in parts
            ]
        return np.concatenate(parts)

    def apply(self, arrays: dict[str, AnyArray]) -> None:
        """At once, and for good."""
        self._ticket += 1
        if len(self.radios) == 1 and OPTIONAL_PLANS.isdisjoint(arrays):
            self.radios[0].apply(self._ticket, arrays)
            return
        for radio, spec in zip(self.radios, self.testbed.specs, strict=True):
            can = radio.capabilities
            share = {
                name: array[spec.cells, : can.ues] if has_ue_axis(name) else array[spec.cells]
                for name, array in arrays.items()
                if name in can.obeys or name not in OPTIONAL_PLANS
            }
            radio.apply(self._ticket, share)

    def sample(self) -> dict[str, AnyArray]:
        """The radios' columns over the TTIs since the last call, joined over the agents, and their `ue_sinr_db`."""
        ttis, self._sampled_tti = self.tti - self._sampled_tti, self.tti
        samples = [radio.sample(ttis) for radio in self.radios]
        parts = [columns | {"ue_sinr_db": ue_sinr_db} for columns, ue_sinr_db in samples]
        for part, spec in zip(parts, self.testbed.specs, strict=True):
            if "packet_delays" in part:
                part["packet_delays"][:, 0] += spec.cells.start
        common = [name for name in parts[0] if all(name in part for part in parts)]
        return {name: np.concatenate([part[name] for part in parts]) for name in common}

    def close(self) -> None:
        for controller in self.controllers.values():
            controller.close()
        for radio in self.radios:
            radio.close()

    def _decide(self) -> None:
        due = []
        for name, loop in self._loops.items():  # all see the same moment, before any plan
            if self.tti % loop.period_ttis == 0:
                self.observations[name] = self.observation(name)
                if name != self._driven:
                    due.append(name)
        for name in due:
            self.decisions[name] = self.controllers[name].decide(self.observations[name])
            self.submit(name, self.decisions[name].arrays)

    def _put_in_force(self, loop: _Loop, arrays: dict[str, AnyArray]) -> None:
        self.apply(arrays)
        loop.applied_tti = self.tti
        if loop.in_force != arrays.keys():
            self._release(loop.in_force.difference(arrays))
            loop.in_force = frozenset(arrays)

    def _release(self, names: frozenset[str]) -> None:
        for radio in self.radios:
            radio.release(names)

    def _catch_up(self) -> None:
        due_ttis = [NEVER_NS]
        for loop in self._loops.values():
            if loop.delayed and loop.delayed[0][0] <= self.tti:
                self._put_in_force(loop, loop.delayed.popleft()[1])
            due_ttis += [loop.delayed[0][0]] if loop.delayed else []
            if loop.has_held and loop.in_force:
                if self.tti >= (expires_tti := loop.applied_tti + loop.period_ttis + self._hold_ttis):
                    self._release(loop.in_force)
                    loop.in_force = frozenset()
                else:
                    due_ttis.append(expires_tti)
        for changes in self._changes:
            if self.tti >= changes.due_tti:
                changes.make(self.tti)
            due_ttis.append(changes.due_tti)
        self._due_tti = min(due_ttis)

    def _open_radios(self) -> None:
        testbed, features = self.testbed, features_of(self.controllers.values())
        for spec in testbed.specs:
            if not spec.paced:
                raise InputError(f"{spec.described} keeps its own time, and cannot be stepped; leave it out")
        with ExitStack() as stack:  # a shared file is needed only until all have mapped it
            for group in testbed.groups:
                specs = [replace(spec, host=None) for spec in testbed.specs if spec.key == group.key]
                here = Placement(specs, lambda _, url: url, "", False, False)
                setups = RadioSetups(
                    group, specs, stack.enter_context(group.open_medium(here, {})).address_from, features
                )
                stages = setups.stages(testbed.config)
                for name, setup in setups.first.items():
                    self.radios.append(radio := open_radio(Setup("", True, 0, 1, 0, 0, (), setup)))
                    self._changes.append(Changes(radio, setup, changes_for(name, stages)))
