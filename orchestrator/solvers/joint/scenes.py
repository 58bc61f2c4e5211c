"""Seeded problems like the paper's: users among three stations that face each other, on one of 52 sub-channels."""

import numpy as np

from ranloop.hw.radio.layout import Layout, Station, points_in_hexagons
from ranloop.hw.radio.power import PRESETS
from ranloop.hw.radio.propagation import Propagation
from ranloop.orchestrator.solvers.joint.problem import JointProblem

_SUB_CHANNELS = 52
_NOISE_W, _MAX_POWER_W = 10 ** (-109 / 10 - 3), 40 / _SUB_CHANNELS
_SHADOWING_DB = 8.0
_EXTRA_LOSS_DB = 33.0  # walls, and antennas that point elsewhere: it leaves the median link at about 8 dB


def random_problem(users: int, seed: int) -> JointProblem:
    """Sites 500 m apart, with path loss, shadowing and Rayleigh fading."""
    rng = np.random.default_rng([seed, users])
    radius_m = 500 / np.sqrt(3)
    stations = tuple(
        Station("", "macro", radius_m * np.cos(angle), radius_m * np.sin(angle), None, PRESETS["4g", "macro"])
        for angle in np.radians([0, 120, 240])
    )
    propagation = Propagation(Layout(stations, 500.0), _SUB_CHANNELS)
    places_m = points_in_hexagons(np.zeros((users, 2)), radius_m, rng)
    snr_db = propagation.snr_db(places_m) + propagation.shadowing_db(users, _SHADOWING_DB, rng) - _EXTRA_LOSS_DB
    fading = (rng.standard_normal((users, 3)) + 1j * rng.standard_normal((users, 3))) / np.sqrt(2)
    channel = fading * np.sqrt(10 ** (snr_db / 10) * _NOISE_W / _MAX_POWER_W)
    return JointProblem(channel, 3, _NOISE_W, _MAX_POWER_W, np.ones(users))
