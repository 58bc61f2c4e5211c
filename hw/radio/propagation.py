"""How strongly a UE hears each station, before fading: antenna pattern, path loss and shadowing."""

import math

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.hw.radio.layout import Layout
from ranloop.hw.radio.lte import RB_HZ

UE_NOISE_FIGURE_DB = 9.0
NOISE_PER_RB_DBM = -174 + 10 * math.log10(RB_HZ) + UE_NOISE_FIGURE_DB


def antenna_loss_db(off_axis_deg: FloatArray) -> FloatArray:
    wrapped_deg = off_axis_deg - 360 * np.rint(off_axis_deg / 360)
    return np.asarray(np.minimum(12 * (wrapped_deg / 70) ** 2, 25))


def macro_loss_db(distance_m: FloatArray, carrier_ghz: float) -> FloatArray:
    """ITU-R M.2135 urban macro without line of sight: a 25 m mast, 20 m roofs and streets, a UE at 1.5 m."""
    mast_m, roof_m, street_m, ue_m = 25.0, 20.0, 20.0, 1.5
    at_1_km_db = (
        161.04
        - 7.1 * math.log10(street_m)
        + 7.5 * math.log10(roof_m)
        - (24.37 - 3.7 * (roof_m / mast_m) ** 2) * math.log10(mast_m)
        + 20 * math.log10(carrier_ghz)
        - (3.2 * math.log10(11.75 * ue_m) ** 2 - 4.97)
    )
    return at_1_km_db + (43.42 - 3.1 * math.log10(mast_m)) * (np.log10(np.maximum(distance_m, 25)) - 3)


def small_cell_loss_db(distance_m: FloatArray, carrier_ghz: float) -> FloatArray:
    """ITU-R M.2135 urban micro without line of sight."""
    return 36.7 * np.log10(np.maximum(distance_m, 10)) + 22.7 + 26 * math.log10(carrier_ghz)


def indoor_depth_m(ues: int, share: float, rng: np.random.Generator) -> FloatArray:
    """[ue]: how far behind a wall it is, or 0 outdoors (TR 36.873)."""
    indoors, depth = rng.random((2, ues))
    return np.asarray((indoors < share) * 25 * depth)


def indoor_loss_db(depth_m: FloatArray, wall_db: float) -> FloatArray:
    return np.asarray((depth_m > 0) * wall_db + 0.5 * depth_m)


class Propagation:
    """ITU-R M.2135, in which no UE has a line of sight."""

    def __init__(self, layout: Layout, rbs: int, carrier_ghz: float = 2.0, rb_hz: float = RB_HZ) -> None:
        stations = layout.stations
        self.layout = layout
        self.bias_db = np.array([station.bias_db for station in stations])
        self._carrier_ghz = carrier_ghz
        # Sectors of one mast share their distance, bearing and shadowing.
        self._masts, self._mast = np.unique([(s.x_m, s.y_m) for s in stations], axis=0, return_inverse=True)
        self._macro = np.array([station.kind == "macro" for station in stations])
        self._sectored = np.array([station.azimuth_deg is not None for station in stations])
        self._azimuth_deg = np.array([station.azimuth_deg or 0.0 for station in stations])
        radiated_dbm = np.array([station.power.tx_dbm + station.power.antenna_dbi for station in stations])
        self._unattenuated_db = radiated_dbm - 10 * math.log10(rbs * (rb_hz / RB_HZ)) - NOISE_PER_RB_DBM

    def snr_db(self, points: FloatArray) -> FloatArray:
        """[point, cell]: received power over noise on one RB, without shadowing."""
        east, north = self.layout.offsets_m(points, self._masts)
        distance_m = np.sqrt(east**2 + north**2)
        loss_db = macro_loss_db(distance_m, self._carrier_ghz)[:, self._mast]
        small = ~self._macro
        loss_db[:, small] = small_cell_loss_db(distance_m[:, self._mast[small]], self._carrier_ghz)
        bearing_deg = np.degrees(np.arctan2(north, east))[:, self._mast]
        loss_db += self._sectored * antenna_loss_db(bearing_deg - self._azimuth_deg)
        return np.asarray(self._unattenuated_db - loss_db)

    def draw_snr_db(
        self, points: FloatArray, depth_m: FloatArray, shadowing_db: float, rng: np.random.Generator
    ) -> FloatArray:
        """[point, cell] for UEs there, with all that is random but the fading, and before any indoor loss."""
        return self.snr_db(points) + self.shadowing_db(len(points), shadowing_db, rng)

    def shadowing_db(self, points: int, deviation_db: float, rng: np.random.Generator) -> FloatArray:
        """[point, cell]: log-normal, correlated by 0.5 between masts and fully between a mast's sectors."""
        draws = rng.standard_normal((points, 1)) + rng.standard_normal((points, len(self._masts)))
        return np.asarray(deviation_db * math.sqrt(0.5) * draws[:, self._mast])
