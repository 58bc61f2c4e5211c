"""The cells of a study, and the places from which they are heard."""

from dataclasses import dataclass, replace

import numpy as np

from ranloop.base.arrays import Float32Array, FloatArray, IntArray
from ranloop.hw.radio.coefficients import interference_matrix
from ranloop.hw.radio.layout import SmallCells, hexagonal_layout, points_in_hexagons
from ranloop.hw.radio.propagation import Propagation
from ranloop.orchestrator.study.config import Coefficients, StudyConfig

_RIVALS = 8  # of a UE that may choose any cell: the strongest
_BATCH = 256


@dataclass(frozen=True, slots=True)
class Listeners:
    """UEs, or the pixels of a map."""

    hexagon: IntArray  # [ue]
    snr: Float32Array  # [ue, cell], linear, on one RB
    candidates: IntArray  # [ue, k], the cells that may serve it


class Floorplan:
    def __init__(self, config: StudyConfig) -> None:
        network, radio = config.network, config.radio
        small = SmallCells(**network.small_cells.model_dump()) if network.small_cells else None
        self.config = config
        self.layout = hexagonal_layout(network.sites, network.site_distance_m, radio.preset, small, config.seed)
        self.propagation = Propagation(self.layout, radio.rbs, radio.carrier_ghz)
        self.centres_m = self.layout.hexagons()
        self.cells = len(self.layout.stations)
        self.measured_hexagons = 3 * min(network.measured_sites, network.sites)
        # [hexagon, k]: its macro cell, then its small cells
        self.cells_of = np.argsort(self.hexagon_at(self.layout.homes()), kind="stable").reshape(len(self.centres_m), -1)
        self._coefficients: dict[tuple[Coefficients, bytes], FloatArray] = {}

    def hexagon_at(self, points_m: FloatArray) -> IntArray:
        """[point]: the hexagon with the nearest centre."""
        return np.asarray(np.argmin((self.centres_m**2).sum(axis=1) - 2 * points_m @ self.centres_m.T, axis=1))

    def drop(self, snapshot: int) -> Listeners:
        ues = self.config.ues
        rng = np.random.default_rng([self.config.seed, 1, snapshot])
        counts = rng.integers(ues.fewest, ues.most, len(self.centres_m), endpoint=True)
        return self.listen(points_in_hexagons(self.centres_m.repeat(counts, axis=0), self.layout.radius_m, rng), rng)

    def listen(self, points_m: FloatArray, rng: np.random.Generator | None = None) -> Listeners:
        """Without `rng` there is no shadowing."""
        hexagon, shadowing_db = self.hexagon_at(points_m), self.config.network.shadowing_db
        snr = np.empty((len(points_m), self.cells), np.float32)
        candidates = []
        for start in range(0, len(points_m), _BATCH):
            batch = slice(start, start + _BATCH)
            snr_db = self.propagation.snr_db(points_m[batch])
            if rng and shadowing_db:
                snr_db += self.propagation.shadowing_db(len(snr_db), shadowing_db, rng)
            snr[batch] = np.exp(snr_db * (np.log(10) / 10))
            if self.config.ues.served_by == "own_hexagon":
                candidates.append(self.cells_of[hexagon[batch]])
            else:
                candidates.append(np.argsort(-snr_db - self.propagation.bias_db, axis=1)[:, :_RIVALS].copy())
        return Listeners(hexagon, snr, np.concatenate(candidates))

    def coefficients(self, cells: IntArray, kind: Coefficients) -> FloatArray:
        """[cell, cell] among `cells`, linear; the row disturbs the column."""
        if (key := (kind, cells.tobytes())) not in self._coefficients:
            radio = self.config.radio
            layout = replace(self.layout, stations=tuple(self.layout.stations[cell] for cell in cells))
            measure = interference_matrix if kind == "area" else three_point_matrix
            self._coefficients[key] = measure(Propagation(layout, radio.rbs, radio.carrier_ghz))
        return self._coefficients[key]


def three_point_matrix(propagation: Propagation) -> FloatArray:
    """The paper's coefficients: the row's mean received power at three points 100 m from the column's mast."""
    heard = []
    for station in propagation.layout.stations:
        # An omnidirectional antenna has no axis to measure ±30° from.
        bearings = np.radians(
            [0, 120, 240] if station.azimuth_deg is None else station.azimuth_deg + np.array([-30, 0, 30])
        )
        points_m = (station.x_m, station.y_m) + 100 * np.column_stack([np.cos(bearings), np.sin(bearings)])
        heard.append((10 ** (propagation.snr_db(points_m) / 10)).mean(axis=0))
    matrix = np.column_stack(heard)
    np.fill_diagonal(matrix, 0)
    return matrix
