"""A hardware-in-the-loop testbed orchestrator for cellular networks. The names in `__all__` are its whole API."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ranloop.agents.conformance import check_radio
    from ranloop.agents.protocol.messages import Capabilities
    from ranloop.agents.radio import CellSetup, Radio, Tti
    from ranloop.base.errors import InputError, RunError
    from ranloop.environment import make_env, make_vector_env
    from ranloop.orchestrator.controllers.interface import Controller, Decision, Network, Observation
    from ranloop.orchestrator.learning.policy import PolicyController
    from ranloop.orchestrator.radios.external import RadioKind
    from ranloop.results import Comparison, Run, Study, compare, load, load_study
    from ranloop.solvers import (
        JointResult,
        MaskPlan,
        MaskPlanner,
        MasksResult,
        PowerResult,
        UavResult,
        UplinkResult,
        solve_joint,
        solve_masks,
        solve_power,
        solve_uav,
        solve_uplink,
    )
    from ranloop.testbeds import RunningTestbed, run, start

__all__ = [
    "Capabilities",
    "CellSetup",
    "Comparison",
    "Controller",
    "Decision",
    "InputError",
    "JointResult",
    "MaskPlan",
    "MaskPlanner",
    "MasksResult",
    "Network",
    "Observation",
    "PolicyController",
    "PowerResult",
    "Radio",
    "RadioKind",
    "Run",
    "RunError",
    "RunningTestbed",
    "Study",
    "Tti",
    "UavResult",
    "UplinkResult",
    "check_radio",
    "compare",
    "load",
    "load_study",
    "make_env",
    "make_vector_env",
    "run",
    "solve_joint",
    "solve_masks",
    "solve_power",
    "solve_uav",
    "solve_uplink",
    "start",
]

# Each is imported when first used: the command and pytest import this package, and must start quickly.
_HOMES = {
    "ranloop.agents.conformance": ("check_radio",),
    "ranloop.agents.protocol.messages": ("Capabilities",),
    "ranloop.agents.radio": ("CellSetup", "Radio", "Tti"),
    "ranloop.orchestrator.radios.external": ("RadioKind",),
    "ranloop.base.errors": ("InputError", "RunError"),
    "ranloop.orchestrator.controllers.interface": ("Controller", "Decision", "Network", "Observation"),
    "ranloop.results": ("Comparison", "Run", "Study", "compare", "load", "load_study"),
    "ranloop.environment": ("make_env", "make_vector_env"),
    "ranloop.orchestrator.learning.policy": ("PolicyController",),
    "ranloop.testbeds": ("RunningTestbed", "run", "start"),
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'ranloop' has no attribute {name!r}")
        home = next((home for home, names in _HOMES.items() if name in names), "ranloop.solvers")
        globals()[name] = getattr(import_module(home), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__all__)
