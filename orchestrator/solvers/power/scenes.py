"""Random problems for benchmarks and tests."""

import numpy as np

from ranloop.orchestrator.solvers.power.problem import PowerProblem, power_problem

_SIDE_M = 600.0


def random_problem(users: int, stations: int, seed: int, bits_per_hz: float = 1.0) -> PowerProblem:
    """Stations and users scattered over a square, on the paper's band. `bits_per_hz` is the mean station's demand."""
    rng = np.random.default_rng(seed)
    distance_m = np.linalg.norm(_SIDE_M * (rng.random((users, 1, 2)) - rng.random((stations, 2))), axis=2)
    loss_db = 37 + 35 * np.log10(np.maximum(distance_m, 10)) + rng.normal(0, 6, distance_m.shape)
    rates = rng.lognormal(0, 1, users)
    rates_bps = rates / rates.sum() * bits_per_hz * stations * 100e6
    return power_problem(10 ** (-loss_db / 10), rates_bps, 500, 200e3, 8e-16, 0.08)
