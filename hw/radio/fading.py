"""Rayleigh fading with Jakes' spectrum in time and the ETU delay profile (3GPP TS 36.101, annex B) in frequency."""

import math

import numpy as np

from ranloop.base.arrays import ComplexArray
from ranloop.hw.radio.numerology import LTE, Numerology

_TAP_DELAY_NS = np.array([0, 50, 120, 200, 230, 500, 1600, 2300, 5000])
_TAP_POWER_DB = np.array([-1, -1, -1, 0, 0, 0, -3, -5, -7])
LIGHT_M_PER_S = 299_792_458


def doppler_hz(speed_kmh: float, carrier_ghz: float) -> float:
    return speed_kmh / 3.6 * carrier_ghz * 1e9 / LIGHT_M_PER_S


def fading_loop(
    ttis: int, rbs: int, max_doppler_hz: float, rng: np.random.Generator, numerology: Numerology = LTE
) -> ComplexArray:
    """[tti, rb]: a channel of unit mean power whose end joins its start, for links to read at their own offsets."""
    bin_hz = numerology.ttis_per_s / ttis
    reach = math.ceil(max_doppler_hz / bin_hz)
    bins = np.arange(-reach, reach + 1)
    # The spectrum is infinite at its edges, so each bin takes its integral, an arcsine.
    edges = np.arange(-reach - 0.5, reach + 1) * bin_hz / max(max_doppler_hz, 1e-9)
    share = np.diff(np.arcsin(np.clip(edges, -1, 1))) / math.pi

    spectrum = np.zeros((ttis, len(_TAP_DELAY_NS)), dtype=complex)
    phases = np.exp(2j * math.pi * rng.random((len(bins), len(_TAP_DELAY_NS))))
    np.add.at(spectrum, bins % ttis, np.sqrt(share)[:, None] * phases)
    taps = np.fft.ifft(spectrum, axis=0) * 10 ** (_TAP_POWER_DB / 20)
    channel = taps @ np.exp(-2j * math.pi * np.outer(_TAP_DELAY_NS * 1e-9, np.arange(rbs) * numerology.rb_hz))
    # RB by RB, or one draw would favour the same part of the band for every link.
    return np.asarray(channel / np.sqrt(np.mean(np.abs(channel) ** 2, axis=0)))
