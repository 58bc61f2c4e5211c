"""Users' samplers."""

from collections.abc import Iterator

from ranloop.base.message_text import quoted
from ranloop.base.section import Conflict, Line
from ranloop.hw.annealers.registry import SAMPLERS, find_sampler_class, is_sampler
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    for name in config.samplers.options:
        if name in SAMPLERS or not is_sampler(name):
            yield (
                "samplers.options",
                f"samplers.options: {quoted(name)} is no sampler of your own; name it as the key `sampler` does",
            )


def overview(config: Config) -> Iterator[Line]:
    for name in sorted(config.sampler_names - SAMPLERS.keys()):
        kind = find_sampler_class(name, config.python_path or ())
        yield "Sampler", f"{name}: the class {kind.__name__} of {kind.__module__}"
