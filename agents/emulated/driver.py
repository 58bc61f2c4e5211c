"""Opens the emulated cells that a Setup asks for."""

import msgspec

from ranloop.agents.emulated.enb import open_emulated
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.protocol.messages import Setup
from ranloop.agents.radio import Radio


def open_radio(setup: Setup) -> Radio:
    return open_emulated(msgspec.convert(setup.radio, EmulatedSetup), setup.lockstep)
