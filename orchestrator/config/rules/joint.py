"""Joint transmission beside the other sections."""

from collections.abc import Iterator

from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    joint = config.joint
    if not joint.enabled:
        return
    if joint.rbs > config.radio.rbs:
        yield (
            "joint.rbs radio.rbs",
            f"joint.rbs is {joint.rbs}, but the band has only {config.radio.rbs} RBs; lower it, or raise radio.rbs",
        )


def overview(config: Config) -> Iterator[Line]:
    joint = config.joint
    if joint.enabled:
        method = f"qubo ({joint.formulation} on {joint.sampler})" if joint.method == "qubo" else joint.method
        where = "within sites" if joint.chosen_triplets(config.controllers) == "site" else "across sites"
        yield (
            "Joint",
            f"{method} on up to {joint.rbs} RBs, in triplets {where}, every {joint.chosen_period_ttis} TTIs, "
            f"for {joint.weights}",
        )
