"""Which radio a set-up asks for. Each package here with a `driver.py` is a kind, imported only when it is needed."""

from importlib import import_module
from pathlib import Path

import msgspec

from ranloop.agents.protocol.messages import Setup
from ranloop.agents.radio import Radio
from ranloop.base.errors import InputError

KINDS = tuple(sorted(path.parent.name for path in Path(__file__).parent.glob("*/driver.py")))


def open_radio(setup: Setup) -> Radio:
    kind, fix = setup.radio.get("kind"), "install the orchestrator's release on its host"
    if kind not in KINDS:
        raise InputError(f"this agent has no driver for radios of kind {kind!r}; {fix}")
    try:
        radio: Radio = import_module(f"{__package__}.{kind}.driver").open_radio(setup)
    except msgspec.ValidationError as error:
        raise InputError(f"this agent cannot read the set-up of its radio: {error}; {fix}") from None
    return radio
