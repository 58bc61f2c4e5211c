"""Opens the emulated cells that a Setup asks for."""

import msgspec

from ranloop.agents.emulated.enb import open_emulated
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.protocol.messages import Setup
from ranloop.agents.radio import Radio


def open_radio(setup: Setup) -> Radio:
    # Nobody times a simulation's radios, and an environment opens new ones for every episode.
    return open_emulated(msgspec.convert(setup.radio, EmulatedSetup), setup.lockstep, warm_up=setup.silence_ns > 0)
