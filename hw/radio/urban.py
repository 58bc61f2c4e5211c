"""3GPP TR 38.901's urban macro and street-canyon micro cells: line of sight, path loss and the antenna element.

Distances are along the ground. Arguments broadcast against each other.
"""

import math
from typing import Literal

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray
from ranloop.hw.radio.fading import LIGHT_M_PER_S
from ranloop.hw.radio.propagation import Propagation

OUTDOOR_HEIGHT_M = 1.5
_MACRO_MAST_M, _MICRO_MAST_M = 25.0, 10.0
_MACRO_NEAREST_M, _MICRO_NEAREST_M = 35.0, 10.0
# Tables 7.4.1-1 and 7.4.3-3: the deviation of shadowing. All scale with the config's, which is the macro cell's.
_SIGHT_DB, _MACRO_DB, _MICRO_DB, _INDOOR_DB = 4.0, 6.0, 7.82, 7.0


def sight_chance(distance_m: FloatArray, height_m: FloatArray, macro: BoolArray) -> FloatArray:
    """Table 7.4.2-1. For an indoor UE, the distance is that to its wall."""
    near = 18 / np.maximum(distance_m, 18)
    at_street_level = near + np.exp(-distance_m / np.where(macro, 63, 36)) * (1 - near)
    return np.asarray(np.minimum(1, at_street_level * (1 + macro * _over_the_roofs(distance_m, height_m))))


def path_loss_db(
    distance_m: FloatArray, height_m: FloatArray, macro: BoolArray, carrier_ghz: float, ground_m: FloatArray | float = 1
) -> tuple[FloatArray, FloatArray]:
    """Table 7.4.1-1, with a line of sight and without. `ground_m` is the height of what reflects the second ray."""
    mast_m, band = np.where(macro, _MACRO_MAST_M, _MICRO_MAST_M), math.log10(carrier_ghz)
    slant = np.log10(np.hypot(distance_m, mast_m - height_m))
    break_m = 4 * (mast_m - ground_m) * (height_m - ground_m) * carrier_ghz * 1e9 / LIGHT_M_PER_S
    # Past the break point, the loss grows with the fourth power of the distance.
    past_break = np.maximum(0, slant - np.log10(np.hypot(break_m, mast_m - height_m)))
    sight_db = 20 * band + np.where(macro, 28 + 22 * slant + 18 * past_break, 32.4 + 21 * slant + 19 * past_break)
    raised_m = height_m - OUTDOOR_HEIGHT_M
    hidden_db = np.where(
        macro, 13.54 + 39.08 * slant + 20 * band - 0.6 * raised_m, 22.4 + 35.3 * slant + 21.3 * band - 0.3 * raised_m
    )
    return sight_db, np.maximum(sight_db, hidden_db)


def element_loss_db(off_axis_deg: FloatArray, below_horizon_deg: FloatArray) -> FloatArray:
    """Table 7.3-1."""
    wrapped_deg = off_axis_deg - 360 * np.rint(off_axis_deg / 360)
    return np.asarray(np.minimum(12 * (wrapped_deg**2 + below_horizon_deg**2) / 65**2, 30))


def _over_the_roofs(distance_m: FloatArray, height_m: FloatArray) -> FloatArray:
    reach = (distance_m > 18) * 1.25 * (distance_m / 100) ** 3 * np.exp(-distance_m / 150)
    return np.asarray(reach * (np.maximum(0, height_m - 13) / 10) ** 1.5)


class UrbanPropagation(Propagation):
    """Each UE draws its line of sight and its shadowing for each mast. An indoor UE also draws its floor."""

    def snr_db(self, points: FloatArray) -> FloatArray:
        """Outdoors, with the losses with and without a line of sight averaged in dB."""
        distance_m, bearing_deg = self._seen_from_masts(points)
        height_m, macro = np.full((len(points), 1), OUTDOOR_HEIGHT_M), self._macro_masts
        sight_db, hidden_db = path_loss_db(distance_m, height_m, macro, self._carrier_ghz)
        loss_db = hidden_db + sight_chance(distance_m, height_m, macro) * (sight_db - hidden_db)
        return self._received_db(loss_db, distance_m, bearing_deg, height_m)

    def draw_snr_db(
        self, points: FloatArray, depth_m: FloatArray, shadowing_db: float, rng: np.random.Generator
    ) -> FloatArray:
        distance_m, bearing_deg = self._seen_from_masts(points)
        shape, macro, indoors = distance_m.shape, self._macro_masts, depth_m[:, None] > 0
        floor = rng.integers(rng.integers(4, 9, indoors.shape))  # TR 36.873: buildings have 4 to 8 of them
        height_m = np.asarray(OUTDOOR_HEIGHT_M + 3 * floor * indoors, float)
        in_sight = rng.random(shape) < sight_chance(distance_m - depth_m[:, None], height_m, macro)
        # High up, the second ray may come off a roof of 12 m or more, and below the UE.
        off_a_roof = macro & (rng.random(shape) > 1 / (1 + _over_the_roofs(distance_m, height_m)))
        roof_m = 12 + 3 * np.floor(rng.random(shape) * (floor - 3))
        losses_db = path_loss_db(distance_m, height_m, macro, self._carrier_ghz, np.where(off_a_roof, roof_m, 1))
        deviation_db = np.select([indoors, in_sight, macro], [_INDOOR_DB, _SIGHT_DB, _MACRO_DB], _MICRO_DB)
        shadow_db = shadowing_db / _MACRO_DB * deviation_db * rng.standard_normal(shape)
        return self._received_db(np.where(in_sight, *losses_db) + shadow_db, distance_m, bearing_deg, height_m)

    def _seen_from_masts(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """[point, mast]: the distance, and the bearing in degrees."""
        east, north = self.layout.offsets_m(points, self._masts)
        nearest_m = np.where(self._macro_masts, _MACRO_NEAREST_M, _MICRO_NEAREST_M)
        return np.maximum(np.hypot(east, north), nearest_m), np.degrees(np.arctan2(north, east))

    def _received_db(
        self, loss_db: FloatArray, distance_m: FloatArray, bearing_deg: FloatArray, height_m: FloatArray
    ) -> FloatArray:
        drop_m = np.where(self._macro_masts, _MACRO_MAST_M, _MICRO_MAST_M) - height_m
        below_deg = np.degrees(np.arctan2(drop_m, distance_m))[:, self._mast]
        antenna_db = self._sectored * element_loss_db(bearing_deg[:, self._mast] - self._azimuth_deg, below_deg)
        return np.asarray(self._unattenuated_db - loss_db[:, self._mast] - antenna_db)

    @property
    def _macro_masts(self) -> BoolArray:
        """[mast]. A small cell on a macro cell's mast has its height and its path."""
        return np.bincount(self._mast, self._macro) > 0


PathLoss = Literal["m2135", "tr38901"]
PROPAGATIONS: dict[PathLoss, type[Propagation]] = {"m2135": Propagation, "tr38901": UrbanPropagation}
