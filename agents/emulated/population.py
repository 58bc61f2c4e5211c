"""Drops each cell's UEs, and finds whom they hear."""

from dataclasses import dataclass

import numpy as np

from ranloop.agents.emulated.draws import Purpose, generator
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.base.arrays import AnyArray, Float32Array, FloatArray
from ranloop.base.errors import RunError
from ranloop.hw.radio.layout import points_in_hexagons
from ranloop.hw.radio.propagation import Propagation, indoor_loss_db

_BATCH = 128
_MOST_TRIES_PER_UE = 20_000
_CLOSE_M = 25.0


@dataclass(frozen=True, slots=True)
class Population:
    """Powers are linear, per RB and over the noise."""

    places_m: FloatArray  # [cell, ue, 2]
    signal: Float32Array  # [cell, ue]
    interferer: AnyArray  # [cell, ue, k]: a cell of the network; the last is `cells`, which stands for all the rest
    interference: Float32Array  # [cell, ue, k]

    def with_guests(self, places: int) -> "Population":
        """A copy with so many empty places after each cell's UEs."""
        fields = (self.places_m, self.signal, self.interferer, self.interference)
        return Population(*(np.pad(each, [(0, places * (axis == 1)) for axis in range(each.ndim)]) for each in fields))


def populate(setup: EmulatedSetup) -> Population:
    propagation = Propagation(setup.layout, setup.rbs, setup.carrier_ghz)
    layout = setup.layout
    homes, hexagons, radii_m = layout.homes(), layout.hexagons(), layout.radii_m()
    parts = []
    for cell in setup.cells:
        if layout.copies_m:
            hexagons = homes[cell] + np.hstack(layout.offsets_m(layout.hexagons(), homes[[cell]]))
        distance_m = np.linalg.norm(hexagons - homes[cell], axis=1)
        # Shadowing hands a cell some UEs of the hexagons around its own.
        nearby = distance_m <= distance_m.min() + 0.9 * (radii_m[distance_m.argmin()] + radii_m)
        dropped = _drop(setup, propagation, cell, hexagons[nearby], radii_m[nearby])
        # A small cell under a macro cell's mast is the best server only a few metres around itself.
        station = layout.stations[cell]
        dropped = dropped or _drop(
            setup, propagation, cell, np.array([(station.x_m, station.y_m)]), np.array([_CLOSE_M])
        )
        if dropped is None:
            raise RunError(
                f"{station.name!r} is the best server almost nowhere, so it has no UEs; move it, or raise its power"
            )
        places_m, snr_db = dropped
        rng = generator(setup.seed, Purpose.INDOORS, cell)
        snr_db -= indoor_loss_db(len(snr_db), setup.indoor_share, setup.penetration_db, rng)[:, None]
        parts.append((places_m, *_strongest(10 ** (snr_db / 10), cell, setup.interferers)))
    return Population(*(np.stack(field) for field in zip(*parts, strict=True)))


def _drop(
    setup: EmulatedSetup, propagation: Propagation, cell: int, hexagons: FloatArray, radii_m: FloatArray
) -> tuple[FloatArray, FloatArray] | None:
    """Uniform places from which `cell` is the best server, and their SNR from every cell."""
    rng = generator(setup.seed, Purpose.PLACES, cell)
    wanted = setup.ues_per_cell
    places, levels = [], []
    for _ in range(0, wanted * _MOST_TRIES_PER_UE, _BATCH):
        drawn = rng.choice(len(hexagons), _BATCH)
        points = points_in_hexagons(hexagons[drawn], radii_m[drawn, None], rng)
        snr_db = propagation.snr_db(points) + propagation.shadowing_db(_BATCH, setup.shadowing_db, rng)
        served = np.argmax(snr_db + propagation.bias_db, axis=1) == cell
        places += list(points[served])
        levels += list(snr_db[served])
        if len(places) >= wanted:
            return np.array(places[:wanted]), np.array(levels[:wanted])
    return None


def _strongest(snr: FloatArray, cell: int, count: int) -> tuple[Float32Array, AnyArray, Float32Array]:
    ues, cells = snr.shape
    signal = snr[:, cell].astype(np.float32)
    snr[:, cell] = 0
    order = np.argsort(-snr, axis=1, kind="stable")
    ranked = np.take_along_axis(snr, order, axis=1)
    count = min(count, cells - 1)
    interferer = np.column_stack([order[:, :count], np.full(ues, cells)]).astype(np.uint16)
    interference = np.column_stack([ranked[:, :count], ranked[:, count:].sum(axis=1)]).astype(np.float32)
    return signal, interferer, interference
