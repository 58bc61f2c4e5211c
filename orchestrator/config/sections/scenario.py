"""Changes during a run."""

from typing import Any

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration


class ScenarioStep(Section):
    at: Duration = Field(ge=0)
    """The time of the change, in radio time."""
    set: dict[str, Any] = Field(min_length=1)
    """The keys that change, with their new values, like {emulated.load_mbps: 9}."""
