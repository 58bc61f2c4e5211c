"""Joint transmission beside the other sections."""

from collections.abc import Iterator

from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    joint = config.joint
    if not joint.enabled:
        return
    if joint.rbs + config.scheduler.floor_rbs > config.radio.rbs:
        yield (
            "joint.rbs radio.rbs scheduler.floor_rbs",
            f"joint.rbs is {joint.rbs}, which leaves too few of the band's {config.radio.rbs} RBs for masks of "
            f"{config.scheduler.floor_rbs}; lower it, or raise radio.rbs",
        )


def overview(config: Config) -> Iterator[Line]:
    joint = config.joint
    if joint.enabled:
        method = f"qubo ({joint.formulation} on {joint.sampler})" if joint.method == "qubo" else joint.method
        period_ttis = joint.chosen_period_ttis
        yield "Joint", f"{method} on the top {joint.rbs} RBs, every {period_ttis} TTIs, for {joint.weights}"
