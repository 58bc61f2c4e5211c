"""SINR over the middle of the floorplan."""

import numpy as np

from ranloop.orchestrator.study.config import Maps
from ranloop.orchestrator.study.floorplan import Floorplan
from ranloop.orchestrator.study.results import SinrMaps
from ranloop.orchestrator.study.steady import Air, probe_sinr_db


class MapPainter:
    """Covers the measured hexagons and a ring around them, without shadowing."""

    def __init__(self, floorplan: Floorplan, maps: Maps) -> None:
        radius_m = floorplan.layout.radius_m
        reach_m = np.abs(floorplan.centres_m[: floorplan.measured_hexagons]).max() + 2 * radius_m
        axis_m = np.linspace(-reach_m, reach_m, maps.pixels)
        points_m = np.stack(np.meshgrid(axis_m, axis_m), axis=-1).reshape(-1, 2)
        off_centre_m = np.linalg.norm(points_m - floorplan.centres_m[floorplan.hexagon_at(points_m)], axis=1)
        self._floorplan = floorplan
        self._covered = (off_centre_m <= radius_m).reshape(maps.pixels, maps.pixels)
        self._probes = floorplan.listen(points_m[self._covered.ravel()])
        cells = [
            {"kind": station.kind, "x_m": round(station.x_m, 1), "y_m": round(station.y_m, 1)}
            for station in floorplan.layout.stations
            if max(abs(station.x_m), abs(station.y_m)) <= reach_m
        ]
        self.maps = SinrMaps(load_mbps=maps.load_mbps, axis_m=axis_m.round(1).tolist(), sinr_db={}, cells=cells)

    def paint(self, policy: str, air: Air) -> None:
        image = np.full(self._covered.shape, None)
        image[self._covered] = probe_sinr_db(self._floorplan, self._probes, air).round(1)
        self.maps["sinr_db"][policy] = image.tolist()
