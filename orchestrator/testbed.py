"""A config with its files read: the cells, and which agent carries them."""

import math
from functools import cached_property

from msgspec import Struct

from ranloop.base.arrays import FloatArray
from ranloop.hw.radio.coefficients import interference_matrix
from ranloop.hw.radio.layout import Layout, Station
from ranloop.hw.radio.propagation import Propagation
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.inputs.matrix import read_interference
from ranloop.orchestrator.radios.group import AgentSpec, Features


class Testbed:
    """The network that a config describes: its stations, their agents, and what all of their radios can do.

    Controllers and a run's processes are made from it. Making one reads the config's files, and starts nothing.
    """

    __test__ = False  # pytest would take it for a class of tests

    def __init__(self, config: Config) -> None:
        self.config = config
        self.groups, self.specs = config.radio_groups, config.agent_specs
        self.layout = Layout((), 0.0)
        for group in self.groups:
            self.layout = group.extend(self.layout)
            group.read_inputs()
        self.layout = self.layout.for_rb_width(config.radio.numerology.rb_hz)
        self.stations: tuple[Station, ...] = self.layout.stations
        self.slot_ns = config.slot_ns
        asked = config.radio.numerology.group_rbs(config.radio.rbs) if config.scheduler.groups else 1
        self.group_rbs = math.lcm(asked, *(spec.capabilities.group_rbs for spec in self.specs))
        scheduler = config.scheduler
        self._given_interference = read_interference(
            scheduler.interference, scheduler.interference_unit, config.cell_names
        )

    @cached_property
    def interference(self) -> FloatArray:
        """[cell, cell], linear; the row disturbs the column."""
        if self._given_interference is not None:
            return self._given_interference
        radio = self.config.radio
        propagation = next(filter(None, (group.propagation for group in self.groups)), Propagation)
        matrix, first = interference_matrix(propagation(self.layout, radio.rbs, radio.carrier_ghz)), 0
        for group in self.groups:
            own = slice(first, first := first + len(group.cell_names))
            if (known := group.interference) is not None:
                matrix[own, own] = known
        return matrix

    def radio_setup(self, spec: AgentSpec, address: str, features: Features | None = None) -> Struct:
        """`address` is that of the medium which its cells share with the others of their kind."""
        return next(group for group in self.groups if group.key == spec.key).setup(spec, address, features or {})
