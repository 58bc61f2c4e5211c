"""One direction of the air: what each receiver hears is the sum of all senders through their links, and noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ranloop.base.arrays import AnyArray, BoolArray, FloatArray, IntArray
from ranloop.base.compiled import inlined, summing
from ranloop.hw.channel.blocks import HEADER
from ranloop.hw.channel.fading import Fading, draw_taps

LONGEST_DELAY_S = 0.0005
LEAD_S = 0.024  # how far a sender may write ahead. An eNB is some 4 ms ahead of what it has heard

_HEADER_VALUES = HEADER.size // 2
# Fading and noise are drawn for steps of fixed length, so that the result does not depend on how blocks are cut.
_STEP_SAMPLES = 1920
_NOISE_VALUES, _NOISE_RMS = 2**17, 4096


@dataclass(frozen=True, slots=True)
class Links:
    gains: FloatArray  # [sender, receiver], of amplitude
    delays_s: FloatArray  # [sender, receiver]; rounded to whole samples
    noise_rms: FloatArray  # [receiver]: of a complex sample, in steps of the converter


class Mixer:
    def __init__(self, links: Links, rate_hz: int, fading: Fading | None, rng: np.random.Generator) -> None:
        senders, receivers = links.gains.shape
        self.longest_block = rate_hz // 1000
        self.lead = round(LEAD_S * rate_hz)
        self.rings = np.zeros((senders, 2 * (self.lead + self.longest_block)), np.int16)  # I and Q in turn
        self.horizons = np.zeros(senders, np.int64)  # from there on, a sender is silent
        self.listening = np.zeros(receivers, bool)
        self.blocks = np.zeros((receivers, _HEADER_VALUES + 2 * self.longest_block), np.int16)  # with room for a header
        self.clipped = np.zeros(receivers, np.int64)  # values of I or Q that did not fit
        self.energy = np.zeros((senders, 2))  # the sum of |sample|², and the samples that were not silent
        self._rate_hz, self._taps = rate_hz, draw_taps(fading, (senders, receivers), rate_hz, rng)
        self._noise = np.rint(rng.normal(0, _NOISE_RMS, _NOISE_VALUES + 2 * _STEP_SAMPLES)).astype(np.int16)
        self._sums = np.zeros(2 * _STEP_SAMPLES, np.float32)
        self.set_links(links)

    def set_links(self, links: Links) -> None:
        if not ((links.delays_s >= 0) & (links.delays_s <= LONGEST_DELAY_S)).all():
            raise ValueError(f"a link's delay must be from 0 to {LONGEST_DELAY_S} s")
        taps = self._taps
        amplitudes = links.gains[..., None] * taps.amplitudes
        delays = np.rint(links.delays_s * self._rate_hz).astype(np.int64)[..., None] + taps.delays
        self._arguments: tuple[Any, ...] = (
            self.rings, self.horizons, self.listening, *map(np.ascontiguousarray, (amplitudes, delays)),
            taps.turns, taps.phases, self._noise, links.noise_rms / math.sqrt(2) / _NOISE_RMS,
            self._sums, self.blocks, self.clipped, self.energy,
        )  # fmt: skip

    def mix(self, start: int, end: int) -> None:
        """Fills the block of each receiver that is listening with the samples from `start` to `end`."""
        if not 0 <= end - start <= self.longest_block:
            raise ValueError(f"a block has at most {self.longest_block} samples")
        _mix(start, end, *self._arguments)


@inlined
def _noise_offset(step: int, receiver: int) -> int:
    mixed = np.uint64(step * 1021 + receiver) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return 2 * int((mixed >> np.uint64(40)) % np.uint64(_NOISE_VALUES // 2))


@summing
def _scale(sums: AnyArray, values: AnyArray, gain: np.float32) -> None:
    for k in range(len(sums)):
        sums[k] = gain * np.float32(values[k])


@summing
def _add(sums: AnyArray, values: AnyArray, real: np.float32, imaginary: np.float32) -> None:
    if imaginary == 0:
        for k in range(len(sums)):
            sums[k] += real * np.float32(values[k])
    else:
        for k in range(len(sums) // 2):
            i, q = np.float32(values[2 * k]), np.float32(values[2 * k + 1])
            sums[2 * k] += real * i - imaginary * q
            sums[2 * k + 1] += real * q + imaginary * i


@summing
def _quantise(sums: AnyArray, values: AnyArray) -> int:
    """Returns how many were clipped."""
    top, clipped = np.float32(32767), np.float32(0)
    for k in range(len(sums)):
        value = sums[k]
        clipped += np.float32(1) if abs(value) > top else np.float32(0)
        value = value if value < top else top
        value = value if value > -top else -top
        values[k] = np.int32(np.rint(value))
    return int(clipped)


@summing
def _energy(values: AnyArray) -> float:
    total = np.float32(0)
    for k in range(len(values)):
        total += np.float32(values[k]) * np.float32(values[k])
    return float(total)


@summing
def _mix(
    start: int, end: int, rings: AnyArray, horizons: IntArray, listening: BoolArray, amplitudes: FloatArray,
    delays: IntArray, turns: FloatArray, phases: FloatArray, noise: AnyArray, noise_gains: FloatArray,
    scratch: AnyArray, blocks: AnyArray, clipped: IntArray, energy: FloatArray,
) -> None:  # fmt: skip
    senders, receivers, taps, rays = turns.shape
    capacity = rings.shape[1] // 2
    for step in range(start // _STEP_SAMPLES, (end + _STEP_SAMPLES - 1) // _STEP_SAMPLES):
        step_start = step * _STEP_SAMPLES
        first, last = max(start, step_start), min(end, step_start + _STEP_SAMPLES)
        sums = scratch[: 2 * (last - first)]
        for sender in range(senders):
            time, until = first, min(last, horizons[sender])
            while time < until:
                place = time % capacity
                count = min(until - time, capacity - place)
                sent = _energy(rings[sender, 2 * place : 2 * (place + count)])
                energy[sender, 0] += sent
                energy[sender, 1] += count * (sent > 0)
                time += count
        for receiver in range(receivers):
            if not listening[receiver]:
                continue
            offset = _noise_offset(step, receiver) + 2 * (first - step_start)
            _scale(sums, noise[offset : offset + len(sums)], np.float32(noise_gains[receiver]))
            for sender in range(senders):
                for tap in range(taps):
                    amplitude, delay = amplitudes[sender, receiver, tap], delays[sender, receiver, tap]
                    if amplitude == 0:
                        continue
                    real = imaginary = 0.0
                    for ray in range(rays):
                        angle = turns[sender, receiver, tap, ray] * step_start + phases[sender, receiver, tap, ray]
                        real += amplitude * math.cos(angle)
                        imaginary += amplitude * math.sin(angle)
                    time, until = max(first, delay), min(last, horizons[sender] + delay)
                    while time < until:
                        place, into = (time - delay) % capacity, time - first
                        count = min(until - time, capacity - place)
                        source = rings[sender, 2 * place : 2 * (place + count)]
                        _add(sums[2 * into : 2 * (into + count)], source, np.float32(real), np.float32(imaginary))
                        time += count
            into = _HEADER_VALUES + 2 * (first - start)
            clipped[receiver] += _quantise(sums, blocks[receiver, into : into + len(sums)])
