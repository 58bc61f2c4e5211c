"""Imports the kind of radio that a Setup names, and opens it."""

import inspect
from typing import Any

import msgspec

from ranloop.agents.external.setup import ExternalSetup
from ranloop.agents.protocol.messages import Setup
from ranloop.agents.radio import Radio
from ranloop.base.classes import fault_in, find_class
from ranloop.base.errors import InputError, RunError


def open_radio(setup: Setup) -> Radio:
    own = msgspec.convert(setup.radio, ExternalSetup)
    kind: Any = find_class(own.use, own.python_path, "radios")
    try:
        configured = kind(**own.options)
        radio: Radio = configured.open(own.cell)
        if not hasattr(radio, "capabilities"):
            radio.capabilities = configured.capabilities(own.cell)
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"{own.use} could not open: {fault_in(error, inspect.getfile(kind))}") from None
    return radio
