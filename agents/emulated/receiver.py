"""The UEs' side of the downlink: decoding blocks under the interference that they met, and measuring CQI."""

import math
from collections import deque
from dataclasses import fields
from functools import lru_cache

import numpy as np

from ranloop.agents.emulated.draws import Purpose, generator, streams, uniform
from ranloop.agents.emulated.feature import Cells
from ranloop.agents.emulated.population import Population
from ranloop.agents.emulated.replayed import ReplayedChannel
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.emulated.state import FEEDBACK_TTIS, VECTOR_RBS, Grants, padded
from ranloop.base.arrays import AnyArray, Float32Array, FloatArray, IntArray
from ranloop.base.compiled import fixed_types, inlined, kernel, summing
from ranloop.hw.radio.fading import doppler_hz, fading_loop
from ranloop.hw.radio.numerology import Numerology

_LOOP_TTIS = 2**14
_CQI_PERIOD_TTIS = 10
_ERRORS_AT_THRESHOLD = 0.1
_WATERFALL_PER_DB = 3.0  # the odds of an error fall twentyfold per dB
_MARGIN_STEP_DB = 0.5
_MARGIN_RANGE_DB = (-10.0, 3.0)


class Receivers:
    def __init__(self, cells: Cells, ues: AnyArray, replayed: ReplayedChannel | None) -> None:
        setup = cells.setup
        self._cells, self._ues, self._replayed = cells, ues, replayed
        self._signal, self._tti = cells.population.signal, -1
        self._changes: deque[tuple[int, Population]] = deque()  # each with the TTI in which it is due
        self._fading = _combined_gain(setup)
        self._receive, self._wideband_cqi = fixed_types(_receive), fixed_types(_wideband_cqi)
        self._moving = int(setup.speed_kmh > 0)
        self._offset_ttis = np.array([
            generator(setup.seed, Purpose.FADING, cell + 1).integers(_LOOP_TTIS, size=setup.ues_per_cell)
            for cell in setup.cells
        ])  # fmt: skip
        self._draws = streams(setup.seed, Purpose.DECODING, setup.cells)
        link = setup.link()
        self._mcs_sinr_db, self._cqi_0_db = link.mcs_db, float(link.cqi_db[0])
        self._saturation = 10 ** (link.saturation_db / 10)
        self._cqi_levels = np.array([10 ** (link.cqi_db[1:] / 10), np.diff(link.cqi_db)], np.float32)
        ues["measured_tti"] = ues["judged_tti"] = -_CQI_PERIOD_TTIS
        # [cell, ue, rb]: each RB's CQI, as the SINR that this CQI stands for.
        self.cqi_db = np.zeros((*ues.shape, padded(setup.rbs)), np.float32)

    def change(self, population: Population) -> None:
        """The links of the next TTI and after. Blocks that are in flight were sent over the old ones."""
        self._changes.append((self._tti + 1 + FEEDBACK_TTIS, population))

    def receive(self, tti: int, sent: Grants, returning: Grants) -> None:
        """Decodes the blocks `sent` FEEDBACK_TTIS before `tti`, and renews the CQI of the UEs that wait for data.

        The failed ones among `returning` go back to their queues.
        """
        cells, population, air = self._cells, self._cells.population, self._cells.air
        while self._changes and self._changes[0][0] <= tti:
            _, changed = self._changes.popleft()
            for field in fields(population):
                getattr(population, field.name)[:] = getattr(changed, field.name)
        signal = sent_signal = self._signal
        if self._replayed:
            # The log is of reports, so the eNB has each one in its own TTI.
            signal, sent_signal = self._replayed.advance(tti)
            if signal is not self._signal:
                self._ues["measured_tti"][signal != self._signal] = tti - _CQI_PERIOD_TTIS
                self._signal = signal
        self._tti = tti
        self._receive(
            tti, FEEDBACK_TTIS, cells.setup.retransmission_ttis, self._moving, signal, sent_signal,
            population.interferer, population.interference,
            self._fading, self._offset_ttis, air.heard, air.average, air.emission(tti - FEEDBACK_TTIS), cells.levels,
            *sent, returning.blocks, returning.counts,
            self._mcs_sinr_db, self._saturation, self._cqi_0_db, self._cqi_levels, self._draws, self._ues,
            cells.backlog_bits, cells.delivered_bits, cells.totals, self.cqi_db,
        )  # fmt: skip

    def wideband_cqi(self, ues: int) -> IntArray:
        """[cell, ue], 0 to 15: what each cell's first `ues` UEs would report now for the whole band."""
        cells, population = self._cells, self._cells.population
        cqi = np.empty((len(self._ues), ues), np.int64)
        self._wideband_cqi(
            self._moving * (self._tti - FEEDBACK_TTIS), cells.setup.rbs, self._signal, population.interferer,
            population.interference, self._fading, self._offset_ttis, cells.air.average, cells.levels,
            self._saturation, self._cqi_levels[0], cqi,
        )  # fmt: skip
        return cqi


def _combined_gain(setup: EmulatedSetup) -> Float32Array:
    """[instant, rb], linear: what maximum-ratio combining of the UE's antennas does to the SINR."""
    if setup.cqi or not setup.fading:
        gain = np.full((1, padded(setup.rbs)), 1 if setup.cqi else setup.ue_antennas, np.float32)
    else:
        # Still UEs read one instant each, so the loop has to move for their instants to differ.
        doppler = doppler_hz(setup.speed_kmh, setup.carrier_ghz) or 100.0
        gain = _fading_gain(setup.seed, setup.rbs, setup.ue_antennas, doppler, setup.numerology)
    gain.flags.writeable = False  # radios share it
    return gain


@lru_cache(maxsize=2)
def _fading_gain(seed: int, rbs: int, antennas: int, doppler: float, numerology: Numerology) -> Float32Array:
    rng = generator(seed, Purpose.FADING)
    gain = np.zeros((_LOOP_TTIS, padded(rbs)), np.float32)
    for _ in range(antennas):
        gain[:, :rbs] += np.abs(fading_loop(_LOOP_TTIS, rbs, doppler, rng, numerology)) ** 2
    return gain


@inlined
def _sinr(
    cell: int, ue: int, instant: int, signal: Float32Array, interferer: AnyArray, interference: Float32Array,
    fading: Float32Array, emissions: Float32Array, first_rb: int, end_rb: int, sinr: Float32Array,
) -> None:  # fmt: skip
    """Fills those RBs of `sinr`, linear. The wanted signal fades, and interferers count with their mean power."""
    # Whole vectors, and unsigned indices, which need no check for wrapping.
    first, end = np.uint64(first_rb & -VECTOR_RBS), np.uint64((end_rb + VECTOR_RBS - 1) & -VECTOR_RBS)
    for rb in range(first, end):
        sinr[rb] = 1
    # Four interferers at a time, since a loop over so few RBs takes as long to start as to run.
    ranks = interferer.shape[2]
    for rank in range(0, ranks - 3, 4):
        a, power_a = np.uint64(interferer[cell, ue, rank]), interference[cell, ue, rank]
        b, power_b = np.uint64(interferer[cell, ue, rank + 1]), interference[cell, ue, rank + 1]
        c, power_c = np.uint64(interferer[cell, ue, rank + 2]), interference[cell, ue, rank + 2]
        d, power_d = np.uint64(interferer[cell, ue, rank + 3]), interference[cell, ue, rank + 3]
        for rb in range(first, end):
            half = sinr[rb] + power_a * emissions[a, rb] + power_b * emissions[b, rb]
            sinr[rb] = half + power_c * emissions[c, rb] + power_d * emissions[d, rb]
    for rank in range(ranks & -4, ranks):
        other, power = interferer[cell, ue, rank], interference[cell, ue, rank]
        for rb in range(first, end):
            sinr[rb] += power * emissions[other, rb]
    wanted = signal[cell, ue]
    for rb in range(first, end):
        sinr[rb] = wanted * fading[instant, rb] / sinr[rb]


@inlined
def _effective_db(
    sinr: Float32Array, sent: Float32Array, owner: AnyArray, cell: int, block: int, first_rb: int, end_rb: int,
    saturation: float,
) -> tuple[float, float]:  # fmt: skip
    """The flat SINR with the same Shannon capacity as the block's RBs: as it is, and as a decoder can use it."""
    whole, usable, whole_log, usable_log, count = 1.0, 1.0, 0.0, 0.0, 0
    for rb in range(first_rb, end_rb):
        if owner[cell, rb] == block and sent[cell, rb] > 0:
            ratio = float(sinr[rb] * sent[cell, rb])
            whole *= 1 + ratio
            usable *= 1 + min(ratio, saturation)
            count += 1
            # Products spare a logarithm per RB, until they near overflow.
            if whole > 1e200:
                whole_log, usable_log = whole_log + math.log(whole), usable_log + math.log(usable)
                whole, usable = 1.0, 1.0
    whole_db = 10 * math.log10(max(math.exp((whole_log + math.log(whole)) / count) - 1, 1e-6))
    if whole == usable and whole_log == usable_log:
        return whole_db, whole_db
    return whole_db, 10 * math.log10(math.exp((usable_log + math.log(usable)) / count) - 1)


@kernel
def _receive(
    tti: int, feedback_ttis: int, retransmission_ttis: int, moving: int, signal: Float32Array,
    sent_signal: Float32Array, interferer: AnyArray, interference: Float32Array, fading: Float32Array,
    offset_ttis: IntArray, heard: Float32Array, average: Float32Array, sent: Float32Array, levels: Float32Array,
    grants: AnyArray, grant_counts: IntArray, owner: AnyArray, returning: AnyArray, returning_counts: IntArray,
    mcs_sinr_db: FloatArray, saturation: float, cqi_0_db: float, cqi_levels: Float32Array, draws: AnyArray,
    ues: AnyArray, backlog_bits: IntArray, delivered_bits: IntArray, totals: AnyArray, cqi_db: Float32Array,
) -> None:  # fmt: skip
    sinr = np.empty(heard.shape[1], np.float32)
    elapsed, wrap = moving * (tti - feedback_ttis), len(fading) - 1
    for cell in range(len(ues)):
        total = totals[cell]
        for index in range(grant_counts[cell]):
            grant = grants[cell, index]
            ue, state = grant.ue, ues[cell, grant.ue]
            instant = (offset_ttis[cell, ue] + elapsed) & wrap
            first_rb, end_rb = grant.first_rb, grant.end_rb
            _sinr(cell, ue, instant, sent_signal, interferer, interference, fading, heard, first_rb, end_rb, sinr)
            sinr_db, usable_db = _effective_db(sinr, sent, owner, cell, index, first_rb, end_rb, saturation)
            state.sinr_sum_db += sinr_db
            state.blocks += 1
            total.blocks += 1
            odds = (1 / _ERRORS_AT_THRESHOLD - 1) * math.exp(_WATERFALL_PER_DB * (usable_db - mcs_sinr_db[grant.mcs]))
            if uniform(draws, cell) * (1 + odds) < 1:
                total.waiting_bits += grant.bits * retransmission_ttis
                total.failed_blocks += 1
                state.margin_db = max(state.margin_db - _MARGIN_STEP_DB, _MARGIN_RANGE_DB[0])
            else:
                total.carried_bits += grant.bits
                delivered_bits[cell, ue] += grant.bits
                grant.bits = 0
                # Steps in this ratio balance at the target share of errors.
                step_db = _MARGIN_STEP_DB * _ERRORS_AT_THRESHOLD / (1 - _ERRORS_AT_THRESHOLD)
                state.margin_db = min(state.margin_db + step_db, _MARGIN_RANGE_DB[1])
        for index in range(returning_counts[cell]):
            backlog_bits[cell, returning[cell, index].ue] += returning[cell, index].bits

        for ue in range(ues.shape[1]):
            if backlog_bits[cell, ue] == 0 or tti - ues[cell, ue].measured_tti < _CQI_PERIOD_TTIS:
                continue
            ues[cell, ue].measured_tti = tti
            instant = (offset_ttis[cell, ue] + elapsed) & wrap
            _sinr(cell, ue, instant, signal, interferer, interference, fading, average, 0, len(sinr), sinr)
            for rb in range(len(sinr)):
                level_db = np.float32(cqi_0_db)
                for cqi in range(15):
                    level_db += cqi_levels[1, cqi] * np.float32(levels[cell] * sinr[rb] >= cqi_levels[0, cqi])
                cqi_db[cell, ue, rb] = level_db


@summing
def _capacity_product(sinr: Float32Array, level: float, saturation: float) -> float:
    product = 1.0
    for rb in range(len(sinr)):
        ratio = float(level * sinr[rb])
        product *= 1 + (ratio if ratio < saturation else saturation)
    return product


@kernel
def _wideband_cqi(
    elapsed: int, rbs: int, signal: Float32Array, interferer: AnyArray, interference: Float32Array,
    fading: Float32Array, offset_ttis: IntArray, average: Float32Array, levels: Float32Array, saturation: float,
    thresholds: Float32Array, cqi: IntArray,
) -> None:  # fmt: skip
    sinr = np.empty(average.shape[1], np.float32)
    for cell in range(cqi.shape[0]):
        for ue in range(cqi.shape[1]):
            instant = (offset_ttis[cell, ue] + elapsed) & (len(fading) - 1)
            _sinr(cell, ue, instant, signal, interferer, interference, fading, average, 0, rbs, sinr)
            # The flat SINR of the same capacity. A product of so few terms cannot overflow.
            logarithm = 0.0
            for first in range(0, rbs, 64):
                logarithm += math.log(_capacity_product(sinr[first : min(first + 64, rbs)], levels[cell], saturation))
            cqi[cell, ue] = np.searchsorted(thresholds, math.exp(logarithm / rbs) - 1, side="right")
