"""Aerial cells."""

from pydantic import Field

from ranloop.base.section import Section
from ranloop.base.units import Duration
from ranloop.orchestrator.config.sections.samplers import SamplerName
from ranloop.orchestrator.solvers.uav.choices import Method


class Uav(Section):
    enabled: bool = False
    """Switches aerial cells on."""
    method: Method = "exact"
    """How users are clustered, and each UAV's sub-channel and power level chosen."""
    sampler: SamplerName = "neal"
    """The annealer for the qubo method. The constrained method needs the hybrid sampler."""
    period_ttis: int = Field(500, ge=1, le=600_000)
    """TTIs between two plans."""
    deadline: Duration | None = Field(None, gt=0, le=600)
    """A plan that takes longer than this to reach its agent is dropped. If absent, one period."""
    uavs: int = Field(3, ge=1, le=100)
    """The number of UAVs, if there are no waypoints. They fly round a polygon 700 m from the centre."""
    waypoints: list[list[list[float]]] | None = None
    """For each UAV, a list of [x, y] in metres that it flies through in a loop. With one point, it hovers."""
    speed_kmh: float = Field(72.0, ge=0, le=1000)
    """The speed of every UAV."""
    altitude_m: float = Field(100.0, ge=1, le=20_000)
    """The altitude of every UAV."""
    users: int = Field(100, ge=1, le=10_000)
    """The number of ground users. Each is placed within 500 m of some UAV's first waypoint."""
    most_users: int | None = Field(None, ge=1)
    """The most users that one UAV serves."""
    channels: int = Field(2, ge=1, le=100)
    """Sub-channels of the UAVs' own carrier."""
    power_levels_dbm: list[float] = Field(default_factory=lambda: [10.0, 15.0, 20.0, 25.0, 30.0], min_length=1)
    """The transmit powers that a UAV can choose from."""
    noise_dbm: float = Field(-96.0, ge=-200, le=0)
    """The noise power at each user."""

    @property
    def count(self) -> int:
        return self.uavs if self.waypoints is None else len(self.waypoints)
