"""A Simulation from a test's keys."""

from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.simulation import Simulation
from ranloop.orchestrator.testbed import Testbed


class Loop(Simulation):
    def __init__(self, keys, config=None):
        super().__init__(Testbed(load_config(config, [f"{key}={value}" for key, value in keys.items()])))
        features = {name: dict(each.emulation) for name, each in self.controllers.items() if each.emulation is not None}
        self.setups = [self.testbed.radio_setup(spec, "", features) for spec in self.testbed.specs]

    def run(self, ttis, decide=True):
        """The columns of one sample over the next `ttis`."""
        self.advance(ttis, decide)
        return self.sample()
