"""Drops each cell's UEs, and finds whom they hear."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ranloop.agents.emulated.draws import Purpose, generator
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.base.arrays import AnyArray, Float32Array, FloatArray
from ranloop.base.errors import RunError
from ranloop.hw.radio.layout import points_in_hexagons
from ranloop.hw.radio.propagation import Propagation, indoor_depth_m, indoor_loss_db

_BATCH = 128
_MOST_TRIES_PER_UE = 20_000
_CLOSE_M = 25.0
_STRONGEST_DB = 200.0  # link gains could otherwise add up to more than single precision holds
_REACH = {"m2135": 0.9, "tr38901": 2.7}  # of a cell's drop, in hexagon diameters

Drop = tuple[FloatArray, FloatArray]  # the places [ue, 2] of a cell's UEs, and their SNR in dB [ue, cell]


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
    parts = []
    for cell, (places_m, snr_db) in zip(setup.cells, _given(setup) if setup.snr_db else _dropped(setup), strict=True):
        for gain in setup.link_gains:
            if gain.ues_of in (None, cell):
                snr_db[slice(None) if gain.ue is None else gain.ue, gain.cell] += gain.gain_db
        parts.append((places_m, *_strongest(10 ** (np.minimum(snr_db, _STRONGEST_DB) / 10), cell, setup.interferers)))
    return Population(*(np.stack(field) for field in zip(*parts, strict=True)))


def _given(setup: EmulatedSetup) -> Iterator[Drop]:
    """The config's own SNRs. Such UEs have no place, so they are put in the middle of their cell."""
    homes, ues = setup.layout.homes(), setup.ues_per_cell
    snr_db = np.array(setup.snr_db, float).reshape(len(homes), -1, len(homes))
    for cell in setup.cells:
        yield np.tile(homes[cell], (ues, 1)), np.resize(snr_db[cell], (ues, len(homes)))


def _dropped(setup: EmulatedSetup) -> Iterator[Drop]:
    propagation, layout = setup.propagation(), setup.layout
    homes, hexagons, radii_m = layout.homes(), layout.hexagons(), layout.radii_m()
    for cell in setup.cells:
        centres = homes[cell] + np.hstack(layout.offsets_m(hexagons, homes[[cell]])) if layout.copies_m else hexagons
        distance_m = np.linalg.norm(centres - homes[cell], axis=1)
        # Shadowing hands a cell some UEs of the hexagons around its own, and a line of sight some from further off.
        nearby = distance_m <= distance_m.min() + _REACH[setup.path_loss] * (radii_m[distance_m.argmin()] + radii_m)
        dropped = _drop(setup, propagation, cell, centres[nearby], radii_m[nearby])
        # A small cell under a macro cell's mast is the best server only a few metres around itself.
        station = layout.stations[cell]
        dropped = dropped or _drop(
            setup, propagation, cell, np.array([(station.x_m, station.y_m)]), np.array([_CLOSE_M])
        )
        if dropped is None:
            raise RunError(
                f"{station.name!r} is the best server almost nowhere, so it has no UEs; move it, or raise its power"
            )
        yield dropped


def _drop(
    setup: EmulatedSetup, propagation: Propagation, cell: int, hexagons: FloatArray, radii_m: FloatArray
) -> Drop | None:
    """Uniform places from which `cell` is the best server."""
    rng, indoors_rng = (generator(setup.seed, purpose, cell) for purpose in (Purpose.PLACES, Purpose.INDOORS))
    wanted = setup.ues_per_cell
    places, levels = [], []
    for _ in range(0, wanted * _MOST_TRIES_PER_UE, _BATCH):
        drawn = rng.choice(len(hexagons), _BATCH)
        points = points_in_hexagons(hexagons[drawn], radii_m[drawn, None], rng)
        depth_m = indoor_depth_m(_BATCH, setup.indoor_share, indoors_rng)
        snr_db = propagation.draw_snr_db(points, depth_m, setup.shadowing_db, rng)
        served = np.argmax(snr_db + propagation.bias_db, axis=1) == cell
        places += list(points[served])
        levels += list(snr_db[served] - indoor_loss_db(depth_m[served, None], setup.penetration_db))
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
