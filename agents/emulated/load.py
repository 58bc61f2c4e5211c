"""The load that is offered in each TTI: the config's or the trace's, with hot spots and slices' own."""

import numpy as np

from ranloop.agents.emulated.playback import Playback
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.base.arrays import FloatArray, IntArray
from ranloop.hw.radio.aerial import Route

_MOVE_EVERY_TTIS = 20


def slice_of_ues(setup: EmulatedSetup) -> IntArray:
    """[ue]: the index of each one's slice, or -1."""
    sizes = [ues for ues, _ in setup.traffic.slices]
    listed = np.repeat(np.arange(len(sizes)), sizes)[: setup.ues_per_cell]
    return np.pad(listed, (0, setup.ues_per_cell - len(listed)), constant_values=-1)


class Load:
    """It depends on the TTI and the cell's number alone, and so not on the agent."""

    def __init__(self, setup: EmulatedSetup) -> None:
        traffic, slot_ns = setup.traffic, setup.numerology.slot_ns
        self._playback, self._cells, self._slot_s = Playback(traffic.load_mbps, setup), setup.cells, slot_ns / 1e9
        self._spots = [(spot, Route(np.array(spot.waypoints_m))) for spot in traffic.hot_spots]
        self._layout, self._homes_m = setup.layout, setup.layout.homes()
        # [ue]: NaN for one that has its part of the cell's load.
        own_mbps = [np.nan if load_mbps is None else load_mbps / ues for ues, load_mbps in traffic.slices]
        self._own_mbps = np.array([*own_mbps, np.nan])[slice_of_ues(setup)]
        self._sliced = bool(np.isfinite(self._own_mbps).any())
        self._moved_tti = -1
        self._mbps = self._playback.values

    def mbps(self, tti: int) -> FloatArray:
        """[cell, 1] for whole cells, or else [cell, ue]."""
        changed = self._playback.seek(tti)
        moved_tti = tti - tti % _MOVE_EVERY_TTIS if self._spots else 0
        if changed or moved_tti != self._moved_tti:
            self._moved_tti, mbps = moved_tti, self._playback.values
            if self._spots:
                mbps = mbps + self._spots_mbps(moved_tti * self._slot_s)[self._cells, None] / mbps.shape[1]
            if self._sliced:
                mbps = np.where(np.isnan(self._own_mbps), mbps * mbps.shape[1] / len(self._own_mbps), self._own_mbps)
            self._mbps = np.ascontiguousarray(mbps)
        return self._mbps

    def _spots_mbps(self, time_s: float) -> FloatArray:
        """[cell of the network]."""
        total = np.zeros(len(self._homes_m))
        for spot, route in self._spots:
            place_m = np.array([route.place_m(time_s * spot.speed_kmh / 3.6)])
            squared_m2 = self._layout.distances_m(place_m, self._homes_m)[0] ** 2
            nearness = np.exp((squared_m2.min() - squared_m2) / (2 * spot.radius_m**2))
            total += spot.load_mbps * nearness / nearness.sum()
        return total
