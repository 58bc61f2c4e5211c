"""Opens the OpenAirInterface cell that a Setup asks for."""

from pathlib import Path
from typing import cast

import msgspec

from ranloop.agents.oai.lab_radio import LabRadio
from ranloop.agents.oai.radio import OaiRadio
from ranloop.agents.oai.setup import OaiSetup
from ranloop.agents.protocol.messages import Setup
from ranloop.agents.radio import Radio


def open_radio(setup: Setup) -> Radio:
    own = msgspec.convert(setup.radio, OaiSetup)
    radio = OaiRadio(own, setup.run)
    return cast(Radio, LabRadio(radio, Path(own.traffic_log))) if own.traffic_log else radio
