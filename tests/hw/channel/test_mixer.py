from itertools import pairwise

import numpy as np
import pytest
from scipy.special import j0

from ranloop.hw.channel.blocks import HEADER
from ranloop.hw.channel.fading import Fading, draw_taps
from ranloop.hw.channel.mixer import Links, Mixer

RATE_HZ = 7_680_000


def as_complex(values):
    return values[..., 0::2] + 1j * values[..., 1::2]


def heard(mixer, sent, cuts):
    """[receiver, sample] from cuts[0] to cuts[-1], for senders that have given all of `sent` up to each block's end."""
    capacity, parts = mixer.rings.shape[1], []
    mixer.listening[:] = True
    for start, end in pairwise(cuts):
        recent = np.arange(2 * max(0, start - 5000), 2 * end)
        mixer.rings[:, recent % capacity], mixer.horizons[:] = sent[:, recent], end
        mixer.mix(start, end)
        parts.append(as_complex(mixer.blocks[:, HEADER.size // 2 :][:, : 2 * (end - start)]))
    return np.concatenate(parts, axis=1)


def random_cuts(rng, end):
    cuts = np.cumsum(rng.integers(1, 7681, end // 1000))
    return [0, *cuts[cuts < end].tolist(), end]


@pytest.mark.parametrize("fading", [None, Fading("etu", 0), Fading("eva", 0)])
def test_what_is_heard_is_the_plain_convolution_also_where_the_rings_wrap(fading):
    rng, samples = np.random.default_rng(1), 250_000
    delays = rng.integers(0, 300, (3, 2))
    links = Links(rng.uniform(0, 1, (3, 2)), delays / RATE_HZ, np.zeros(2))
    sent = rng.normal(0, 500, (3, 2 * samples)).astype(np.int16)
    taps = draw_taps(fading, (3, 2), RATE_HZ, np.random.default_rng(2))
    expected = np.zeros((2, samples), complex)
    for sender, receiver in np.ndindex(3, 2):
        response = np.zeros(400, complex)
        rays = np.exp(1j * taps.phases[sender, receiver]).sum(axis=1)
        response[delays[sender, receiver] + taps.delays] = links.gains[sender, receiver] * taps.amplitudes * rays
        expected[receiver] += np.convolve(as_complex(sent[sender]), response)[:samples]
    mixer = Mixer(links, RATE_HZ, fading, np.random.default_rng(2))
    assert np.abs(heard(mixer, sent, random_cuts(rng, samples)) - expected).max() < 0.72  # rounding of I and Q
    assert mixer.energy[:, 0] == pytest.approx((sent.astype(float) ** 2).sum(axis=1), rel=1e-4)
    assert not mixer.clipped.any()


def test_fading_and_noise_do_not_depend_on_how_blocks_are_cut():
    rng, links = np.random.default_rng(3), Links(np.ones((2, 2)), np.zeros((2, 2)), np.full(2, 30.0))
    sent = rng.normal(0, 500, (2, 100_000)).astype(np.int16)
    one, other = (
        heard(Mixer(links, RATE_HZ, Fading("epa", 300), np.random.default_rng(4)), sent, random_cuts(rng, 50_000))
        for _ in range(2)
    )
    assert np.abs(one - other).max() < 1.5


def test_noise_has_its_power_is_white_and_differs_between_receivers():
    links = Links(np.zeros((1, 2)), np.zeros((1, 2)), np.array([20.0, 200.0]))
    mixer = Mixer(links, RATE_HZ, None, np.random.default_rng(5))
    noise = heard(mixer, np.zeros((1, 768_000), np.int16), range(0, 384_001, 7680)) / links.noise_rms[:, None]
    assert np.mean(np.abs(noise) ** 2, axis=1) == pytest.approx(1, rel=0.02)
    assert abs(np.mean(noise[0] * noise[1].conj())) < 0.02
    for lag in (1, 512, 1920, 7680):
        assert abs(np.mean(noise[0, lag:] * noise[0, :-lag].conj())) < 0.02


def test_flat_fading_has_unit_power_and_jakes_correlation():
    rate_hz, doppler_hz = 1_920_000, 50
    links = Links(np.ones((1, 100)), np.zeros((1, 100)), np.zeros(100))
    mixer = Mixer(links, rate_hz, Fading("flat", doppler_hz), np.random.default_rng(6))
    mixer.rings[0, 0::2], mixer.horizons[:], mixer.listening[:] = 4000, 2**40, True
    gains = []
    for millisecond in range(400):
        mixer.mix(1920 * millisecond, 1920 * millisecond + 1)
        gains.append(as_complex(mixer.blocks[:, HEADER.size // 2 :])[:, 0] / 4000)
    gains = np.array(gains)
    for lag in (0, 3, 8, 12):
        correlation = np.mean(gains[lag:] * gains[: len(gains) - lag].conj())
        assert correlation.real == pytest.approx(j0(2 * np.pi * doppler_hz * lag / 1000), abs=0.06)
    assert np.mean(np.abs(gains) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.015)


def test_what_does_not_fit_is_clipped_and_counted_and_a_new_gain_acts_at_once():
    mixer = Mixer(Links(np.full((1, 1), 3.0), np.zeros((1, 1)), np.zeros(1)), RATE_HZ, None, np.random.default_rng(0))
    sent = np.tile(np.array([20_000, -20_000, 100, 0], np.int16), (1, 100))
    assert heard(mixer, sent, [0, 100])[0, :2].tolist() == [32767 - 32767j, 300]
    mixer.set_links(Links(np.full((1, 1), 0.5), np.zeros((1, 1)), np.zeros(1)))
    assert heard(mixer, sent, [100, 200])[0, :2].tolist() == [10_000 - 10_000j, 50]
    assert mixer.clipped.tolist() == [100]
