"""The channel from every UE of the network to each antenna of an agent's cells."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ranloop.agents.emulated.draws import Purpose, generator
from ranloop.agents.emulated.population import populate
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.emulated.uplink.settings import Settings
from ranloop.base.arrays import AnyArray, Float32Array, FloatArray, IntArray
from ranloop.hw.radio.fading import doppler_hz, fading_loop
from ranloop.hw.radio.numerology import Numerology
from ranloop.hw.radio.propagation import UE_NOISE_FIGURE_DB, macro_loss_db

# The loop of fading is in Doppler cycles, so that one size serves every speed.
_STEPS_PER_CYCLE, _LOOP_STEPS = 32, 1024
_SIGNATURES = 4096


class Channel(NamedTuple):
    """Links are [cell of the agent, UE of the network]. A vector is its real parts, then its imaginary parts."""

    coupling: Float32Array  # [link]: mean SNR per watt, on one antenna and RB
    offset: FloatArray  # [link]: where in the loop it starts
    signature: IntArray  # [link], into `signatures`
    loop: Float32Array  # [step, rb, vector], of unit mean power
    signatures: Float32Array  # [signature, vector]: a phase for each antenna, which sets links apart
    steps_per_tti: float


def make_channel(setup: EmulatedSetup, settings: Settings) -> Channel:
    coupling = _coupling(setup, settings)
    draws = [generator(setup.seed, Purpose.UPLINK, cell + 1) for cell in setup.cells]
    offset = np.array([rng.uniform(0, _LOOP_STEPS, coupling.shape[1]) for rng in draws])
    # Without repeats while they last: two links with one signature are harder to tell apart.
    signature = np.array([np.resize(rng.permutation(_SIGNATURES), coupling.shape[1]) for rng in draws])
    steps_per_tti = _STEPS_PER_CYCLE * doppler_hz(setup.speed_kmh, setup.carrier_ghz) / setup.numerology.ttis_per_s
    tables = _fading(setup.seed, settings.rbs, settings.antennas, setup.fading, setup.numerology)
    return Channel(coupling, offset, signature, *tables, steps_per_tti)


@lru_cache(maxsize=1)
def _fading(
    seed: int, rbs: int, antennas: int, fading: bool, numerology: Numerology
) -> tuple[Float32Array, Float32Array]:
    rng = generator(seed, Purpose.UPLINK)
    signatures = _vectors(np.exp(2j * math.pi * rng.random((_SIGNATURES, antennas))))
    if not fading:
        return _vectors(np.ones((1, rbs, antennas))), signatures
    loop = np.empty((_LOOP_STEPS, rbs, antennas), np.complex64)
    for antenna in range(antennas):
        loop[..., antenna] = fading_loop(_LOOP_STEPS, rbs, numerology.ttis_per_s / _STEPS_PER_CYCLE, rng, numerology)
    return _vectors(loop), signatures


def _vectors(values: AnyArray) -> Float32Array:
    return np.concatenate([values.real, values.imag], axis=-1, dtype=np.float32)


def _coupling(setup: EmulatedSetup, settings: Settings) -> Float32Array:
    """The downlink's own UEs, antenna patterns and shadowing, taken the other way."""
    stations = setup.layout.stations
    cells = len(stations)
    everyone = populate(replace(setup, shares=[0, cells], share=0, interferers=cells))
    snr = np.zeros((cells, setup.ues_per_cell, cells + 1))
    np.put_along_axis(snr, everyone.interferer.astype(np.int64), everyone.interference, axis=2)
    snr[np.arange(cells), :, np.arange(cells)] = everyone.signal
    places_m = everyone.places_m.reshape(-1, 2)

    rows = []
    for cell in setup.cells:
        station = stations[cell]
        per_rb_dbw = station.power.tx_dbm - 30 - 10 * math.log10(setup.rbs)
        # From the SNR of the station's power at a UE to that of one watt at the station.
        change_db = np.full(len(places_m), UE_NOISE_FIGURE_DB - settings.noise_figure_db - per_rb_dbw)
        change_db -= settings.penetration_db
        if settings.antenna_dbi is not None:
            change_db += settings.antenna_dbi - station.power.antenna_dbi
        if settings.path_loss == "tr25814" and station.kind == "macro":
            distance_m = setup.layout.distances_m(places_m, np.array([(station.x_m, station.y_m)]))[:, 0]
            change_db += macro_loss_db(distance_m, setup.carrier_ghz) - _tr25814_loss_db(distance_m)
        rows.append(snr[..., cell].reshape(-1) * 10 ** (change_db / 10))
    return np.array(rows, np.float32)


def _tr25814_loss_db(distance_m: FloatArray) -> FloatArray:
    """3GPP's urban macro cell at 2 GHz, which holds from 35 m."""
    return 128.1 + 37.6 * np.log10(np.maximum(distance_m, 35) / 1000)
