"""Where stations stand: on a hexagonal grid, or where a list puts them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray
from ranloop.hw.radio.lte import RB_HZ
from ranloop.hw.radio.power import PRESETS, Generation, Kind, PowerModel

# Masts nearer to each other than the first are one site. The second is the farthest that a cell reaches.
_SPACING_M = {"macro": (50.0, 5000.0), "micro": (1.0, 200.0), "pico": (1.0, 80.0)}
_LONE_SPACING_M = 500.0
# Whole rings of sites around one. Copies of such a grid tile the plane.
WRAPPING_SITES = tuple(3 * rings * (rings + 1) + 1 for rings in range(1, 7))


@dataclass(frozen=True, slots=True)
class Station:
    """The transmitter of one cell."""

    name: str
    kind: Kind
    x_m: float
    y_m: float
    azimuth_deg: float | None  # anticlockwise from the x axis; None for an omnidirectional antenna
    power: PowerModel
    bias_db: float = 0.0  # range expansion: it draws UEs as if it were this much stronger
    radius_m: float | None = None  # off the grid, a cell has a hexagon of its own, of this size


@dataclass(frozen=True, slots=True)
class Layout:
    stations: tuple[Station, ...]
    site_distance_m: float
    sectors: int = 3
    copies_m: tuple[tuple[float, float], ...] = ()  # with wrap-around: the shifts to the six copies that surround it

    @property
    def radius_m(self) -> float:
        """From a hexagon's centre to its corners."""
        return self.site_distance_m / math.sqrt(3 * self.sectors)

    def offsets_m(self, points: FloatArray, origins: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How far east and north [point, origin] a point is of an origin, or with wrap-around of its nearest copy."""
        east, north = direct = points[:, :1] - origins[:, 0], points[:, 1:] - origins[:, 1]
        for shift_east, shift_north in self.copies_m:
            copy_east, copy_north = direct[0] - shift_east, direct[1] - shift_north
            nearer = copy_east**2 + copy_north**2 < east**2 + north**2
            east, north = np.where(nearer, copy_east, east), np.where(nearer, copy_north, north)
        return east, north

    def distances_m(self, points: FloatArray, origins: FloatArray) -> FloatArray:
        """[point, origin], the short way round if the layout wraps."""
        east, north = self.offsets_m(points, origins)
        return np.asarray(np.sqrt(east**2 + north**2))

    def for_rb_width(self, rb_hz: float) -> "Layout":
        """The presets' watts are for an RB of 180 kHz, and one twice as wide draws twice as much."""
        powers = (replace(each.power, per_rb_w=each.power.per_rb_w * (rb_hz / RB_HZ)) for each in self.stations)
        stations = (replace(each, power=power) for each, power in zip(self.stations, powers, strict=True))
        return replace(self, stations=tuple(stations))

    def homes(self) -> FloatArray:
        """[cell, 2]: the middle of each cell. A sector antenna stands on a corner of its hexagon."""
        homes = np.array([(station.x_m, station.y_m) for station in self.stations], dtype=float)
        for cell, station in enumerate(self.stations):
            if station.azimuth_deg is not None:
                homes[cell] += (station.radius_m or self.radius_m) * _direction(station.azimuth_deg)
        return homes

    def hexagons(self) -> FloatArray:
        """[hexagon, 2]: the centres of the area in which there are UEs. On the grid, small cells have none."""
        return self.homes()[self._has_hexagon()]

    def radii_m(self) -> FloatArray:
        """[hexagon]."""
        return np.array([station.radius_m or self.radius_m for station in self.stations])[self._has_hexagon()]

    def _has_hexagon(self) -> BoolArray:
        own = np.array([station.kind == "macro" or station.radius_m is not None for station in self.stations])
        return own if own.any() else ~own


@dataclass(frozen=True, slots=True)
class ListedCell:
    """A row of a site list. What it lacks comes from the preset."""

    name: str
    kind: Kind
    x_m: float
    y_m: float
    azimuth_deg: float | None  # as in Station
    tx_dbm: float | None
    eirp_dbm: float | None
    antenna_dbi: float | None


def listed_layout(cells: Sequence[ListedCell], generation: Generation, bias_db: float) -> Layout:
    """Each cell's hexagon is as on a grid whose sites are as far apart as its nearest neighbour is."""
    places_m = np.array([(cell.x_m, cell.y_m) for cell in cells])
    macros_m = places_m[[cell.kind == "macro" for cell in cells]]
    stations = []
    for cell, place_m in zip(cells, places_m, strict=True):
        macro, (least_m, most_m) = cell.kind == "macro", _SPACING_M[cell.kind]
        distances_m = np.linalg.norm((macros_m if macro else places_m) - place_m, axis=1)
        others_m = distances_m[distances_m >= least_m]
        spacing_m = min(most_m, float(others_m.min()) if len(others_m) else _LONE_SPACING_M)
        radius_m = Layout((), spacing_m, 1 if cell.azimuth_deg is None else 3).radius_m
        power = _listed_power(cell, PRESETS[generation, cell.kind])
        stations.append(
            Station(cell.name, cell.kind, cell.x_m, cell.y_m, cell.azimuth_deg, power, bias_db * (not macro), radius_m)
        )
    return Layout(tuple(stations), _LONE_SPACING_M)


def _listed_power(cell: ListedCell, preset: PowerModel) -> PowerModel:
    antenna_dbi = preset.antenna_dbi if cell.antenna_dbi is None else cell.antenna_dbi
    tx_dbm = cell.tx_dbm if cell.eirp_dbm is None else cell.eirp_dbm - antenna_dbi
    return replace(preset, tx_dbm=preset.tx_dbm if tx_dbm is None else tx_dbm, antenna_dbi=antenna_dbi)


@dataclass(frozen=True, slots=True)
class SmallCells:
    kind: Literal["micro", "pico"]
    per_hexagon: int
    bias_db: float = 6.0


def hexagonal_layout(
    sites: int,
    site_distance_m: float = 500.0,
    generation: Generation = "4g",
    small_cells: SmallCells | None = None,
    seed: int = 0,
    sectors: int = 3,
    wrap_around: bool = False,
) -> Layout:
    """Sites from the middle outwards. Each has its macro cells, and then the small cells of each of those."""
    radius_m = Layout((), site_distance_m, sectors).radius_m
    # Hexagons have a corner on the x axis, so omnidirectional sites, at their centres, lie 30° off it.
    turn = np.eye(2) if sectors == 3 else np.stack([_direction(30.0), _direction(120.0)])
    rng = np.random.default_rng(seed)
    stations: list[Station] = []

    def add(kind: Kind, place: FloatArray, azimuth_deg: float | None, bias_db: float = 0.0) -> None:
        name, (x_m, y_m) = f"cell-{len(stations)}", place.tolist()
        stations.append(Station(name, kind, x_m, y_m, azimuth_deg, PRESETS[generation, kind], bias_db))

    for site in _grid(sites) @ turn * site_distance_m:
        azimuths_deg = [120.0 * sector for sector in range(sectors)]
        for azimuth_deg in azimuths_deg:
            add("macro", site, azimuth_deg if sectors == 3 else None)
        if small_cells:
            for azimuth_deg in azimuths_deg:
                centre = site + (sectors == 3) * radius_m * _direction(azimuth_deg)
                for place in _small_cell_places(small_cells, centre, azimuth_deg, radius_m, rng):
                    add(small_cells.kind, place, None, small_cells.bias_db)
    copies_m = _copies(sites) @ turn * site_distance_m if wrap_around else np.zeros((0, 2))
    return Layout(tuple(stations), site_distance_m, sectors, tuple((east, north) for east, north in copies_m.tolist()))


def _copies(sites: int) -> FloatArray:
    """[6, 2], in site distances: the middles of the copies of the grid that border it."""
    rings = WRAPPING_SITES.index(sites) + 1
    return np.array([(rings + 1) * _direction(deg) + rings * _direction(deg + 60) for deg in range(0, 360, 60)])


def _small_cell_places(
    small_cells: SmallCells, centre: FloatArray, azimuth_deg: float, radius_m: float, rng: np.random.Generator
) -> FloatArray:
    count = small_cells.per_hexagon
    if small_cells.kind == "pico":
        return points_in_hexagons(np.tile(centre, (count, 1)), radius_m, rng)
    # Towards the corners far from the mast, and short of them, since three hexagons share each corner.
    corners_deg = azimuth_deg + np.array([60.0, -60, 0, 120, -120])[:count]
    return np.asarray(centre + 0.8 * radius_m * _direction(corners_deg))


def points_in_hexagons(centres: FloatArray, radius_m: float | FloatArray, rng: np.random.Generator) -> FloatArray:
    """[point, 2]: one uniform point in the hexagon around each centre. An array of radii is [point, 1]."""
    # A hexagon is three rhombi, each spanned by two corners that are 120° apart.
    corner_deg = rng.choice(np.array([0.0, 120.0, 240.0]), len(centres))
    along = rng.random((2, len(centres), 1))
    return np.asarray(
        centres + radius_m * (along[0] * _direction(corner_deg) + along[1] * _direction(corner_deg + 120))
    )


def _direction(angle_deg: float | FloatArray) -> FloatArray:
    angle = np.radians(angle_deg)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def _grid(count: int) -> FloatArray:
    reach = math.isqrt(count) + 1
    steps = range(-reach, reach + 1)

    def place(step: Sequence[int]) -> tuple[float, float]:
        return step[0] + step[1] / 2, step[1] * math.sqrt(3) / 2

    def order(step: Sequence[int]) -> tuple[int, float]:
        x, y = place(step)
        return step[0] ** 2 + step[0] * step[1] + step[1] ** 2, math.atan2(y, x) % math.tau

    nearest = sorted(((across, up) for across in steps for up in steps), key=order)[:count]
    return np.array([place(step) for step in nearest])
