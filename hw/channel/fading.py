"""Tapped Rayleigh fading: the delay profiles of 3GPP TS 36.101, annex B, with Jakes' spectrum as a sum of sinusoids."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray

Profile = Literal["flat", "epa", "eva", "etu"]

# Delays in ns, and powers in dB.
_PROFILES: dict[Profile, tuple[list[int], list[float]]] = {
    "flat": ([0], [0]),
    "epa": ([0, 30, 70, 90, 110, 190, 410], [0, -1, -2, -3, -8, -17.2, -20.8]),
    "eva": ([0, 30, 150, 310, 370, 710, 1090, 1730, 2510], [0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9]),
    "etu": ([0, 50, 120, 200, 230, 500, 1600, 2300, 5000], [-1, -1, -1, 0, 0, 0, -3, -5, -7]),
}
_RAYS = 16


@dataclass(frozen=True, slots=True)
class Fading:
    profile: Profile
    doppler_hz: float


class Taps(NamedTuple):
    """At sample t, a tap's gain is its amplitude times the sum over its rays of exp(j (turn * t + phase))."""

    delays: IntArray  # [tap], in samples
    amplitudes: FloatArray  # [tap]
    turns: FloatArray  # [sender, receiver, tap, ray], in radians a sample
    phases: FloatArray  # likewise, in radians


def draw_taps(fading: Fading | None, links: tuple[int, int], rate_hz: int, rng: np.random.Generator) -> Taps:
    """Every link has a mean power gain of 1. Paths that fall on one sample are one tap."""
    if fading is None:
        return Taps(np.zeros(1, np.int64), np.ones(1), np.zeros((*links, 1, 1)), np.zeros((*links, 1, 1)))
    delays_ns, powers_db = map(np.array, _PROFILES[fading.profile])
    delays, tap = np.unique(np.rint(delays_ns * 1e-9 * rate_hz).astype(np.int64), return_inverse=True)
    powers = np.bincount(tap, 10 ** (powers_db / 10))
    shape = (*links, len(delays), _RAYS)
    # One ray from each part of the half circle, so that every draw has the whole spectrum.
    angles = math.pi * (np.arange(_RAYS) + rng.random(shape)) / _RAYS
    turns = math.tau * fading.doppler_hz / rate_hz * np.cos(angles)
    return Taps(delays, np.sqrt(powers / powers.sum() / _RAYS), turns, math.tau * rng.random(shape))
