"""Users' controllers beside each other and the built-in ones."""

import textwrap
from collections.abc import Iterator

from ranloop.agents.protocol.vocabulary import offered_observations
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
    yield from _offers(config)
    for entry in config.controllers:
        find_class(entry.use, config.python_path, "controllers")
        yield "Controller", f"{entry.shown_name}: {entry.use}"


def _offers(config: Config) -> Iterator[Line]:
    """What a controller may observe and plan on each kind of radio."""
    kinds = {(can.radio, can.observes, can.obeys): can for can in (spec.capabilities for spec in config.agent_specs)}
    for can in kinds.values():
        plans = [name for name in can.obeys if name != "ue_rnti"]
        groups = f", in groups of {can.group_rbs} RBs" * (can.group_rbs > 1)
        run = f", as one run of at least {can.least_rbs} RBs" * can.contiguous
        parts = {
            "Observes": f"{can.radio}: {', '.join(['request_rbs', 'used_rbs', *offered_observations(can)])}",
            "Obeys": f"{can.radio}: {', '.join(plans)}" + f"; masks{(groups + run)[1:]}" * bool(groups + run),
        }
        for label, text in parts.items():
            for number, line in enumerate(textwrap.wrap(text, 100)):
                yield "" if number else label, line
