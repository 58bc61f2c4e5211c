"""The air-to-ground channel in a dense city, and UAVs' flight."""

import math

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.hw.radio.fading import LIGHT_M_PER_S

_SIGHT_A, _SIGHT_B = 9.6, 0.16  # shape the chance of a line of sight over the elevation
_EXTRA_WITH_SIGHT_DB, _EXTRA_WITHOUT_DB = 1.0, 20.0


def slant_m(uavs_m: FloatArray, users_m: FloatArray, altitude_m: float) -> FloatArray:
    """[uav, user], from places [.., 2] over the ground."""
    east, north = uavs_m[:, :1] - users_m[:, 0], uavs_m[:, 1:] - users_m[:, 1]
    return np.asarray(np.sqrt(east**2 + north**2 + altitude_m**2))


def ground_gain(distance_m: FloatArray, altitude_m: float, carrier_ghz: float = 2.0) -> FloatArray:
    """Linear. The losses with and without a line of sight are averaged in dB."""
    elevation_deg = np.degrees(np.arcsin(np.minimum(altitude_m / distance_m, 1)))
    sight = 1 / (1 + _SIGHT_A * np.exp(-_SIGHT_B * (elevation_deg - _SIGHT_A)))
    extra_db = sight * _EXTRA_WITH_SIGHT_DB + (1 - sight) * _EXTRA_WITHOUT_DB
    free_space = (LIGHT_M_PER_S / (4 * math.pi * carrier_ghz * 1e9 * distance_m)) ** 2
    return np.asarray(free_space * 10 ** (-extra_db / 10))


def polygon_m(corners: int, radius_m: float = 700.0) -> FloatArray:
    angles = math.tau * np.arange(corners) / corners
    return radius_m * np.column_stack([np.cos(angles), np.sin(angles)])


def users_under(centres_m: FloatArray, users: int, rng: np.random.Generator, radius_m: float = 500.0) -> FloatArray:
    """[user, 2]: each uniform in the disc around one of the centres."""
    distance_m, angle = radius_m * np.sqrt(rng.random(users)), math.tau * rng.random(users)
    return np.asarray(rng.choice(centres_m, users) + (distance_m * [np.cos(angle), np.sin(angle)]).T)


class Route:
    """Straight legs from waypoint to waypoint and back to the first, over and over."""

    def __init__(self, waypoints_m: FloatArray) -> None:
        self._east, self._north = np.vstack([waypoints_m, waypoints_m[:1]]).T
        self._flown_m = np.append(0, np.cumsum(np.hypot(np.diff(self._east), np.diff(self._north))))

    def place_m(self, flown_m: float) -> tuple[float, float]:
        along_m = flown_m % (self._flown_m[-1] or 1)
        east, north = (float(np.interp(along_m, self._flown_m, axis)) for axis in (self._east, self._north))
        return east, north
