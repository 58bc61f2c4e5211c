"""Users' controllers beside each other and the built-in ones."""

from collections.abc import Iterator

from ranloop.base.classes import find_class
from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.controllers import OPTIONAL_CONTROLLERS


def conflicts(config: Config) -> Iterator[Conflict]:
    for entry in config.controllers:
        name = entry.shown_name
        if name == "masks":
            yield "controllers", f"controllers: for masks of your own, write `scheduler: {{policy: {entry.use}}}`"
        elif sum(other.shown_name == name for other in config.controllers) > 1:
            yield "controllers", f"controllers: two are named {name}; give one another `name`"
        elif name in OPTIONAL_CONTROLLERS and not getattr(config, name).enabled:
            yield "controllers", f"controllers: {entry.use} is to take the place of {name}; set {name}.enabled too"
        elif name in OPTIONAL_CONTROLLERS and (entry.period_ttis or entry.deadline):
            yield "controllers", f"controllers: {entry.use} has the period and deadline of {name}; set them there"


def overview(config: Config) -> Iterator[Line]:
    for entry in config.controllers:
        find_class(entry.use, config.python_path, "controllers")
        yield "Controller", f"{entry.shown_name}: {entry.use}"
