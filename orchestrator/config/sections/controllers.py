"""Controllers that users wrote."""

from typing import Annotated, Any

from pydantic import Field

from ranloop.base.section import ClassName, Section
from ranloop.base.units import Duration

# Each is a section of the config, and a module of ranloop.orchestrator.controllers with `make(testbed)`. The arrays of
# its plan start with its name. The text says what a radio must be able to do for it.
OPTIONAL_CONTROLLERS = {
    "joint": "transmit jointly",
    "uplink": "take uplink power profiles",
    "power": "take downlink powers or hand UEs over",
    "uav": "serve as an aerial cell",
}


class ControllerEntry(Section):
    short_for = "use"

    use: ClassName
    """Its class, as module:Class."""
    name: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    """Its name in results, by default the class name. joint, uplink, power or uav replaces that controller."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for the class."""
    period_ttis: int | None = Field(None, ge=1, le=10_000)
    """TTIs between two decisions. If absent, the class's period_ttis."""
    deadline: Duration | None = Field(None, gt=0, le=60)
    """A plan that takes longer than this to reach its agent is dropped. If absent, the class's deadline_s."""

    @property
    def shown_name(self) -> str:
        return self.name or self.use.rpartition(":")[2]
