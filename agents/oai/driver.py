"""Opens the OpenAirInterface cell that a Setup asks for."""

import msgspec

from ranloop.agents.oai.radio import OaiRadio
from ranloop.agents.oai.setup import OaiSetup
from ranloop.agents.protocol.messages import Setup
from ranloop.agents.radio import Radio


def open_radio(setup: Setup) -> Radio:
    return OaiRadio(msgspec.convert(setup.radio, OaiSetup), setup.run)
