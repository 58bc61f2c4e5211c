"""The run's clock beside its radios."""

from collections.abc import Iterator

from ranloop.base.section import Conflict
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.controllers import OPTIONAL_CONTROLLERS


def conflicts(config: Config) -> Iterator[Conflict]:
    if config.clock == "radio" and (spec := next((spec for spec in config.agent_specs if spec.paced), None)):
        yield (
            f"clock {spec.key}",
            f"clock: radio is for real cells alone, and {spec.described} has no clock of its own; use realtime",
        )


def unused(config: Config, command: str) -> Iterator[tuple[str, str]]:
    if config.clock == "lockstep":
        for section in ("scheduler", *OPTIONAL_CONTROLLERS):
            yield f"{section}.deadline", "no plan is late in lockstep; control.plan_delay_ttis makes the loop slower"
