"""The complex channel from a site's three cells to each of their UEs, and what those hear of other sites."""

from typing import NamedTuple

import numpy as np

from ranloop.agents.emulated.draws import Purpose, generator
from ranloop.agents.emulated.feature import Cells
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.protocol.joint import TRIPLET
from ranloop.base.arrays import AnyArray, Float32Array, FloatArray, IntArray
from ranloop.hw.radio.fading import doppler_hz, fading_loop
from ranloop.hw.radio.propagation import Propagation

_LOOP_TTIS = 2**14


class Channels(NamedTuple):
    """Powers are linear, per RB and over the noise."""

    amplitude: AnyArray  # [cell, ue, station], complex
    offset_ttis: IntArray  # [cell, ue, station]: where the link reads `fading`
    fading: AnyArray  # [instant, joint rb], complex
    moving: int  # 1 if the fading advances
    interferer: AnyArray  # [cell, ue, k], as in Population
    interference: Float32Array  # [cell, ue, k], without the triplet's own cells


def draw_channels(cells: Cells, rbs: int) -> Channels:
    setup, population = cells.setup, cells.population
    propagation = Propagation(setup.layout, setup.rbs, setup.carrier_ghz)
    shape = (setup.ues_per_cell, TRIPLET)
    amplitudes, offsets, interference = [], [], population.interference.copy()
    for row, cell in enumerate(setup.cells):
        rng = generator(setup.seed, Purpose.JOINT, cell + 1)
        mates = cell - cell % TRIPLET + np.arange(TRIPLET)
        # A mast's sectors share their shadowing, so the serving cell's power gives that of the other two.
        snr_db = propagation.snr_db(population.places_m[row])
        power = population.signal[row, :, None] * 10 ** ((snr_db[:, mates] - snr_db[:, [cell]]) / 10)
        amplitudes.append(np.sqrt(power) * np.exp(2j * np.pi * rng.random(shape)))
        offsets.append(rng.integers(_LOOP_TTIS, size=shape))

        listed = population.interferer[row, :, :, None] == mates
        interference[row, listed.any(axis=2)] = 0
        among_the_rest = (power * (~listed.any(axis=1) & (mates != cell))).sum(axis=1)
        interference[row, :, -1] = np.maximum(0, interference[row, :, -1] - among_the_rest)
    return Channels(
        np.array(amplitudes), np.array(offsets), _fading(setup, rbs), int(setup.speed_kmh > 0),
        population.interferer, interference,
    )  # fmt: skip


def triplet_powers(channels: Channels) -> FloatArray:
    """[cell, ue, 2]: the mean power from its own triplet, and from the strongest other, as a UE measures them."""
    triplet, power = channels.interferer[..., :-1] // TRIPLET, channels.interference[..., :-1]
    other = np.zeros(power.shape[:2])
    for rank in range(power.shape[2]):
        other = np.maximum(other, (power * (triplet == triplet[..., [rank]])).sum(axis=2))
    return np.stack([(np.abs(channels.amplitude) ** 2).sum(axis=2), other], axis=2)


def _fading(setup: EmulatedSetup, rbs: int) -> AnyArray:
    if not setup.fading:
        return np.ones((1, rbs), np.complex128)
    # Links that stand still read one instant each, and those must differ.
    doppler = doppler_hz(setup.speed_kmh, setup.carrier_ghz) or 100.0
    return fading_loop(_LOOP_TTIS, rbs, doppler, generator(setup.seed, Purpose.JOINT))
