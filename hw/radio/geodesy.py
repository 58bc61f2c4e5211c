"""Latitudes and longitudes as metres on a plane."""

import numpy as np

from ranloop.base.arrays import FloatArray

_EQUATOR_M, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # WGS 84


def east_north_m(latitudes_deg: FloatArray, longitudes_deg: FloatArray) -> FloatArray:
    """[point, 2] from the first point: each keeps its bearing, and its straight-line distance."""
    latitude, turn = np.radians(latitudes_deg), np.radians(longitudes_deg - longitudes_deg[0])
    eccentricity_2 = _FLATTENING * (2 - _FLATTENING)
    normal_m = _EQUATOR_M / np.sqrt(1 - eccentricity_2 * np.sin(latitude) ** 2)
    # Earth-centred axes, turned so that the first point is on the zero meridian.
    outwards, east = normal_m * np.cos(latitude) * np.cos(turn), normal_m * np.cos(latitude) * np.sin(turn)
    polar = normal_m * (1 - eccentricity_2) * np.sin(latitude)
    outwards, polar = outwards - outwards[0], polar - polar[0]
    bearing = np.arctan2(east, polar * np.cos(latitude[0]) - outwards * np.sin(latitude[0]))
    distance_m = np.sqrt(outwards**2 + east**2 + polar**2)
    return np.column_stack([distance_m * np.sin(bearing), distance_m * np.cos(bearing)])
