"""The built-in controllers that the `scheduler` and `slices` sections ask for."""

from collections.abc import Callable

from ranloop.orchestrator.controllers.coordinated import Coordinated, CoordinatedByUse
from ranloop.orchestrator.controllers.interface import Controller
from ranloop.orchestrator.controllers.masks import (
    FirstFit,
    FractionalReuse,
    LocalRule,
    MaskController,
    RandomMasks,
    Reuse,
)
from ranloop.orchestrator.controllers.shares import SliceShares, UeWeights
from ranloop.orchestrator.testbed import Testbed


def mask_controller(testbed: Testbed) -> MaskController:
    scheduler = testbed.config.scheduler
    policies: dict[str, Callable[[Testbed], MaskController]] = {
        "coordinated": CoordinatedByUse if scheduler.sizing == "use" else Coordinated,
        "first_fit": FirstFit,
        "random": RandomMasks,
        "reuse": Reuse,
        "ffr": FractionalReuse,
        "local": LocalRule,
    }
    return policies[scheduler.policy](testbed)


def share_controllers(testbed: Testbed) -> list[Controller]:
    weights: list[Controller] = [UeWeights(testbed)] if testbed.config.scheduler.weights else []
    return [*weights, SliceShares(testbed)] if testbed.config.slices else weights
