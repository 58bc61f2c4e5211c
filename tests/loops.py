"""A testbed's loop in lockstep within one process: its radios and controllers, without sockets."""

import math
import tempfile

import numpy as np

from ranloop.agents.emulated.enb import open_emulated
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.controllers.catalog import enabled_controllers
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.testbed import Testbed


class Loop:
    def __init__(self, keys, config=None):
        self.testbed = testbed = Testbed(load_config(config, [f"{key}={value}" for key, value in keys.items()]))
        self.controllers = {each.name: each for each in enabled_controllers(testbed)}
        features = {name: dict(each.emulation) for name, each in self.controllers.items() if each.emulation is not None}
        with tempfile.NamedTemporaryFile() as air:
            self.setups = [testbed.radio_setup(spec, air.name, features) for spec in testbed.specs]
            self.radios = [open_emulated(setup, lockstep=True) for setup in self.setups]
        for controller in self.controllers.values():
            controller.prepare()
        self.tti, self.decisions, self._loads = 0, {}, []

    def observe(self, name):
        return np.concatenate([radio.observe(name) for radio in self.radios])

    def apply(self, arrays):
        for radio, spec in zip(self.radios, self.testbed.specs, strict=True):
            radio.apply(1, {name: array[spec.cells] for name, array in arrays.items()})

    def run(self, ttis, decide=True):
        """The columns [cell] of one sample over the next `ttis`."""
        for _ in range(ttis):
            self._loads.append([radio.step(self.tti).load for radio in self.radios])
            self.tti += 1
            due = [each for each in self.controllers.values() if decide and self.tti % each.period_ttis == 0]
            self.decisions |= {each.name: each.decide(self._observation(each)) for each in due}
            for each in due:
                self.apply(self.decisions[each.name].arrays)
        parts = [radio.sample(ttis)[0] for radio in self.radios]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _observation(self, controller):
        ttis = controller.period_ttis
        loads = zip(*self._loads[-ttis:], strict=True)
        windows = [np.frombuffer(b"".join(agent), "<u2").reshape(ttis, 2, -1) for agent in loads]
        arrays = {name: self.observe(name) for name in controller.observes}
        return Observation(self.tti // ttis - 1, self.tti, self.testbed.config.radio.rbs, windows, arrays, math.inf)
