"""Every key of a study's config. The defaults are the paper's 4G macro scenario."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ranloop.base.section import Section
from ranloop.base.units import RateMbps
from ranloop.orchestrator.config.sections.radio import Radio
from ranloop.orchestrator.study.tiling import TILE_HEXAGONS


def _distinct(items: list[object]) -> list[object]:
    if not items:
        raise ValueError("is empty; list at least one")
    if any(item in items[:index] for index, item in enumerate(items)):
        raise ValueError("has the same entry twice; list each once")
    return items


def _tiles_the_grid(hexagons: int) -> int:
    if hexagons not in TILE_HEXAGONS:
        raise ValueError(f"does not tile the grid; choose from {', '.join(map(str, TILE_HEXAGONS))}")
    return hexagons


Distinct = AfterValidator(_distinct)
Coefficients = Literal["area", "three_points"]
Family = Literal["first_fit", "random", "reuse", "ffr", "coordinated"]


class SmallCells(Section):
    kind: Literal["micro", "pico"] = "micro"
    """Micros stand near the hexagon's far corners, and picos at random."""
    per_hexagon: int = Field(2, ge=1, le=30)
    """Small cells in each hexagon."""
    bias_db: float = Field(6.0, ge=0, le=30)
    """Range expansion: a small cell draws UEs as if its SINR were this much higher."""

    @model_validator(mode="after")
    def _has_corners(self) -> Self:
        if self.kind == "micro" and self.per_hexagon > 5:
            raise ValueError("a hexagon has corners for 5 micros; lower per_hexagon, or use picos")
        return self


class Network(Section):
    sites: int = Field(61, ge=1, le=200)
    """Sites on a hexagonal grid, with three hexagons each."""
    measured_sites: int = Field(7, ge=1)
    """The central sites whose hexagons give the statistics; all, if there are fewer."""
    site_distance_m: float = Field(500.0, ge=100, le=5000)
    """The distance between neighbouring sites."""
    shadowing_db: float = Field(0.0, ge=0, le=20)
    """The standard deviation of log-normal shadowing."""
    small_cells: SmallCells | None = None
    """Low-power cells in each hexagon."""


class Rate(Section):
    curve: Literal["shannon", "linear"] = "shannon"
    """How an RB's rate rises to its peak: as log(1 + SINR), or in a straight line over dB from zero."""
    peak_mbps: RateMbps = Field(4.5, ge=0.001, le=1000)
    """The most that one RB carries."""
    min_sinr_db: float = Field(-10.0, ge=-50, le=100)
    """A UE at or below this is out of range, and gets nothing."""
    max_sinr_db: float = Field(30.0, ge=-50, le=100)
    """Where the rate reaches its peak."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.min_sinr_db >= self.max_sinr_db:
            raise ValueError("min_sinr_db is not below max_sinr_db; lower it, or raise max_sinr_db")
        return self


class Ues(Section):
    fewest: int = Field(25, ge=1, le=200)
    """Each hexagon draws its number of UEs between this and `most`."""
    most: int = Field(35, ge=1, le=200)
    """The most UEs in a hexagon."""
    served_by: Literal["own_hexagon", "any_hexagon"] = "own_hexagon"
    """Whose cells a UE chooses from."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.fewest > self.most:
            raise ValueError(f"fewest is {self.fewest} but most is {self.most}; lower fewest, or raise most")
        return self


class Clusters(Section):
    hexagons: Annotated[int, AfterValidator(_tiles_the_grid)]
    """The size of a cluster. It holds all cells of its hexagons."""
    count: int | None = Field(None, ge=1)
    """How many clusters, from the middle outwards, are coordinated; all if absent. Other cells place at random."""


class Coordinated(Section):
    clusters: Annotated[list[Clusters], Distinct] = Field(
        [Clusters(hexagons=3, count=19), Clusters(hexagons=9, count=19), Clusters(hexagons=21, count=7)]
    )
    """The ways of clustering to compare."""
    placement: Annotated[list[bool], Distinct] = Field([False, True])
    """Each is tried without inter-cluster placement, with it, or both."""
    coefficients: Coefficients = "area"
    """Interference coefficients: the mean over a cell's area, or the paper's three points at 100 m."""
    method: Literal["live", "exact", "ilp", "brute_pricing", "solver_pricing"] = "live"
    """What solves a cluster. It has no time limit."""


class Iterations(Section):
    association: int = Field(3, ge=1, le=1000)
    """The first iterations, in which UEs may change cell."""
    fewest: int = Field(6, ge=2, le=1000)
    """Convergence is not tested before this."""
    most: int = Field(100, ge=2, le=10_000)
    """A snapshot that has not converged by then is counted as such."""
    tolerance: float = Field(0.001, gt=0, lt=1)
    """It has converged when an iteration changes the RBs in use by less than this share."""

    @model_validator(mode="after")
    def _can_converge(self) -> Self:
        if self.most < (needed := max(self.fewest, self.association + 1)):
            raise ValueError(f"most is {self.most}, so convergence would never be tested; make it at least {needed}")
        return self


class Maps(Section):
    load_mbps: RateMbps = Field(24.0, ge=0.001, le=100_000)
    """The offered load per hexagon at which the maps are drawn."""
    pixels: int = Field(120, ge=10, le=400)
    """Along each side."""


class Published(Section):
    first_fit: float | None = Field(None, gt=0)
    """A published peak of first fit's RB power over the coordinated policy's, to show beside ours."""
    random: float | None = Field(None, gt=0)
    """The same for random placement."""


class StudyConfig(Section):
    title: str = "Snapshot study"
    """The page's heading."""
    seed: int = Field(1, ge=0, lt=2**63)
    """Decides the places of UEs and picos, and the shadowing."""
    snapshots: int = Field(5, ge=1, le=1000)
    """Drops of UEs. Every policy and load meets the same ones."""
    loads_mbps: Annotated[list[Annotated[RateMbps, Field(ge=0.001, le=100_000)]], Distinct] = Field(
        [3.0, 6.0, 12.0, 18.0, 24.0, 27.0, 30.0, 33.0, 36.0, 42.0, 48.0]
    )
    """Offered loads per hexagon, on average. All UEs ask for the same rate."""
    policies: Annotated[list[Family], Distinct] = Field(["first_fit", "random", "reuse", "ffr", "coordinated"])
    """The policies to compare."""
    reuse_factors: Annotated[list[Annotated[int, Field(ge=1, le=100)]], Distinct] = Field([3, 7])
    """`reuse` and `ffr` are tried with each."""
    network: Network = Network()
    radio: Radio = Radio()
    rate: Rate = Rate()
    ues: Ues = Ues()
    coordinated: Coordinated = Coordinated()
    iterations: Iterations = Iterations()
    maps: Maps | None = Maps()
    published: Published = Published()
