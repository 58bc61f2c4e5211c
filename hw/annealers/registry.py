"""The samplers that a user can name. `calls.py` uses one, and `settings.py` sets one up.

A built-in one is a module with `make(settings: SamplerSettings) -> Annealer`, imported only when it is made. `make` is
quick and touches no device or network: that is the work of `Annealer.prepare`. Any other is a dimod sampler's class,
named as module:Class or by its entry point.
"""

import re
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ranloop.base.classes import CLASS_PATTERN, fault_in, find_class, registered
from ranloop.base.errors import InputError
from ranloop.hw.annealers.settings import SamplerSettings

Sampler = Any  # a dimod.Sampler; dimod ships too few types to check against

SAMPLERS = {
    "neal": "ranloop.hw.annealers.simulated",
    "digital": "ranloop.hw.annealers.digital",
    "qpu": "ranloop.hw.annealers.dwave.qpu",
    "hybrid": "ranloop.hw.annealers.dwave.hybrid",
    "mock-qpu": "ranloop.hw.annealers.dwave.mock",
    "fpga": "ranloop.hw.annealers.fpga.board",
    "fpga-model": "ranloop.hw.annealers.fpga.model_sampler",
}


ENTRY_POINTS = "ranloop.samplers"


def is_sampler(name: str) -> bool:
    return name in SAMPLERS or bool(re.fullmatch(CLASS_PATTERN, name)) or name in registered(ENTRY_POINTS)


def sampler_choices() -> str:
    return f"choose from {', '.join(SAMPLERS | registered(ENTRY_POINTS))}, or name your own as module:Class"


def check_sampler(name: str) -> None:
    if not is_sampler(name):
        raise InputError(f"there is no sampler {name!r}; {sampler_choices()}")


def make_sampler(name: str, settings: SamplerSettings | None = None) -> Sampler:
    check_sampler(name)
    settings = settings or SamplerSettings()
    if name in SAMPLERS:
        return import_module(SAMPLERS[name]).make(settings)
    kind = find_sampler_class(name, settings.python_path)
    try:
        return kind(**settings.options.get(name, {}))
    except Exception as error:
        raise InputError(f"sampler: {name}: making it raised {fault_in(error, None)}; see samplers.options") from None


def find_sampler_class(name: str, python_path: Sequence[str]) -> type:
    kind = find_class(registered(ENTRY_POINTS).get(name, name), python_path, "sampler")
    if not hasattr(kind, "sample"):
        raise InputError(f"sampler: {name}: has no method `sample`; make it a subclass of dimod.Sampler")
    return kind
