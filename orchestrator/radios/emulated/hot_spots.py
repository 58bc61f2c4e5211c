"""Uneven load: places, fixed or moving, near which cells are offered more."""

from typing import Annotated

from pydantic import Field

from ranloop.agents.emulated.setup import Spot
from ranloop.base.section import Section
from ranloop.base.units import RateMbps

Point = Annotated[list[Annotated[float, Field(ge=-1e8, le=1e8)]], Field(min_length=2, max_length=2)]


class HotSpot(Section):
    load_mbps: RateMbps = Field(ge=0, le=10_000)
    """The load that it adds, over all cells. Cells share it by how near their middles are to it."""
    waypoints: list[Point] = Field(min_length=1)
    """Its place as [[x, y]] in metres, or several places, which it goes round in a loop."""
    radius_m: float = Field(100.0, ge=1, le=1e6)
    """The standard deviation of the Gaussian by which cells share it."""
    speed_kmh: float = Field(50.0, ge=0, le=10_000)
    """How fast it moves between its waypoints."""

    def message(self) -> Spot:
        return Spot(self.load_mbps, [(x, y) for x, y in self.waypoints], self.radius_m, self.speed_kmh)
