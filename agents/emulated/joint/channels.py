"""The complex channel from a triplet's cells to each of their UEs, and the UEs' reports of it.

A UE has the receiver that it has on other RBs: it combines its antennas for its own cell.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ranloop.agents.emulated.draws import Purpose, generator
from ranloop.agents.emulated.population import Population
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.protocol.joint import Grouping, triplet_table
from ranloop.base.arrays import AnyArray, ComplexArray, Float32Array, FloatArray, IntArray
from ranloop.base.compiled import inlined, kernel
from ranloop.hw.radio.fading import doppler_hz, fading_loop

_LOOP_TTIS = 2**14
_STATIONS = 3  # a kernel reads constants of its own file only


class Channels(NamedTuple):
    """A UE's links are its own cell's, and then those of its interferers. Powers are per RB and over the noise."""

    first_cell: int  # of this agent
    first_rb: int  # where the joint RBs begin in the band
    triplets: IntArray  # [cell, joint rb, station], as in `triplet_table`
    signal: Float32Array  # these three are the Population's
    interferer: AnyArray
    interference: Float32Array
    phase: AnyArray  # [cell, ue, link, antenna], complex
    offset_ttis: AnyArray  # [cell, ue, link, antenna]: where it reads `fading`
    fading: AnyArray  # [instant, joint rb], complex
    moving: int  # 1 if the fading advances
    errors: AnyArray  # [instant, joint rb], complex and white: of a report, for a link of unit mean power


def draw_channels(
    setup: EmulatedSetup, population: Population, groupings: Sequence[Grouping], rbs: int, error_db: float | None
) -> Channels:
    shape = (setup.ues_per_cell, population.interferer.shape[2], setup.ue_antennas)
    rngs = [generator(setup.seed, Purpose.JOINT, cell + 1) for cell in setup.cells]
    phase = np.array([np.exp(2j * np.pi * rng.random(shape)) for rng in rngs], np.complex64)
    offset_ttis = np.array([rng.integers(_LOOP_TTIS, size=shape) for rng in rngs], np.int32)

    rng = generator(setup.seed, Purpose.JOINT)
    # Links that stand still read one instant each, and those must differ.
    doppler = doppler_hz(setup.speed_kmh, setup.carrier_ghz) or 100.0
    fading = (
        fading_loop(_LOOP_TTIS, rbs, doppler, rng, setup.numerology) if setup.fading else np.ones((_LOOP_TTIS, rbs))
    )
    deviation = 0 if error_db is None else math.sqrt(10 ** (error_db / 10) / 2)
    errors = deviation * rng.standard_normal((_LOOP_TTIS, 2 * rbs)).view(np.complex128)
    return Channels(
        setup.cells.start, setup.rbs - rbs, triplet_table(groupings, setup.shares[-1], rbs)[setup.cells],
        population.signal, population.interferer, population.interference, phase, offset_ttis,
        fading.astype(np.complex64), int(setup.speed_kmh > 0), errors.astype(np.complex64),
    )  # fmt: skip


def triplet_powers(setup: EmulatedSetup, population: Population, groupings: Sequence[Grouping]) -> Float32Array:
    """[cell, ue, 2 × groupings]: the mean power from its own triplet, and from the strongest other."""
    cells = setup.shares[-1]
    homes = np.broadcast_to(np.array(setup.cells)[:, None], population.signal.shape)
    heard = np.dstack([homes, population.interferer[..., :-1]])
    power = np.dstack([population.signal, population.interference[..., :-1]])
    columns = []
    for first_cells in triplet_table(groupings, cells, len(groupings))[..., 0].T:
        triplet = np.where(first_cells < 0, np.arange(cells), first_cells)[heard]
        sums = np.dstack([(power * (triplet == triplet[..., [link]])).sum(axis=2) for link in range(heard.shape[2])])
        columns += [sums[..., 0], (sums * (triplet != triplet[..., :1])).max(axis=2)]
    return np.dstack(columns).astype(np.float32)


@inlined
def _hear(channels: Channels, emissions: Float32Array, cell: int, ue: int, rb: int, links: IntArray) -> float:
    """The noise and the interference from outside its triplet. Fills `links` [station]; -1 for one that it lacks."""
    triplets, total = channels.triplets, 1.0
    for station in range(_STATIONS):
        links[station] = 0 if triplets[cell, rb, station] == channels.first_cell + cell else -1
    for rank in range(channels.interferer.shape[2]):
        other, outside = channels.interferer[cell, ue, rank], True
        for station in range(_STATIONS):
            if triplets[cell, rb, station] == other:
                links[station], outside = rank + 1, False
        if outside:
            total += channels.interference[cell, ue, rank] * emissions[other, channels.first_rb + rb]
    return total


@inlined
def _mean_power(channels: Channels, cell: int, ue: int, link: int) -> float:
    return float(channels.signal[cell, ue] if link == 0 else channels.interference[cell, ue, link - 1])


@inlined
def _faded(channels: Channels, tti: int, cell: int, ue: int, link: int, antenna: int, rb: int) -> complex:
    instant = (channels.offset_ttis[cell, ue, link, antenna] + channels.moving * tti) & (_LOOP_TTIS - 1)
    return complex(channels.phase[cell, ue, link, antenna] * channels.fading[instant, rb])


@kernel
def _combine(channels: Channels, tti: int, cell: int, ue: int, rb: int, links: IntArray, gains: ComplexArray) -> None:
    """Fills `gains` [station], for stations at their nominal power."""
    gains[:], length = 0, 1e-30
    for antenna in range(channels.phase.shape[3]):
        weight = _faded(channels, tti, cell, ue, 0, antenna, rb).conjugate()
        length += weight.real**2 + weight.imag**2
        for station in range(_STATIONS):
            if links[station] >= 0:
                gains[station] += weight * _faded(channels, tti, cell, ue, links[station], antenna, rb)
    for station in range(_STATIONS):
        if links[station] >= 0:
            gains[station] *= math.sqrt(_mean_power(channels, cell, ue, links[station]) / length)


@kernel
def measure(
    channels: Channels, levels: Float32Array, average: Float32Array, leaks: FloatArray, tti: int, report: AnyArray
) -> None:
    """Fills `report` [cell, ue, joint rb, station] as of `tti`, so that its square is the SINR from one station.

    `levels` are those of the network's cells. `leaks` [cell, ue, joint rb] count as interference.
    """
    cells, ues, rbs, _ = report.shape
    links, gains = np.empty(_STATIONS, np.int64), np.empty(_STATIONS, np.complex128)
    for cell in range(cells):
        for ue in range(ues):
            for rb in range(rbs):
                noise = _hear(channels, average, cell, ue, rb, links) + leaks[cell, ue, rb]
                _combine(channels, tti, cell, ue, rb, links, gains)
                for station in range(_STATIONS):
                    link, report[cell, ue, rb, station] = links[station], 0
                    if link >= 0:
                        error = channels.errors[(channels.offset_ttis[cell, ue, link, 0] + tti) & (_LOOP_TTIS - 1), rb]
                        estimate = gains[station] + error * math.sqrt(_mean_power(channels, cell, ue, link))
                        level = levels[channels.triplets[cell, rb, station]]
                        report[cell, ue, rb, station] = estimate * math.sqrt(level / noise)


@kernel
def propagate(channels: Channels, heard: Float32Array, tti: int, beams: ComplexArray, blocks: AnyArray) -> None:
    """Gives the `blocks` that were sent in `tti` their SINR and leak. `beams` is [cell, joint rb, stream, station]."""
    links, gains = np.empty(_STATIONS, np.int64), np.empty(_STATIONS, np.complex128)
    for cell, rb, stream in np.ndindex(blocks.shape):
        block: Any = blocks[cell, rb, stream]
        if block.bits == 0:
            continue
        noise = _hear(channels, heard, cell, block.ue, rb, links)
        _combine(channels, tti, cell, block.ue, rb, links, gains)
        signal, block.leak = 0.0, 0.0
        for other in range(_STATIONS):
            arriving = 0j
            for station in range(_STATIONS):
                arriving += gains[station] * beams[cell, rb, other, station]
            if other == stream:
                signal = abs(arriving) ** 2
            else:
                block.leak += abs(arriving) ** 2
        block.sinr = signal / (block.leak + noise)
