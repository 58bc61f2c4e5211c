"""The model written again, slowly, with nothing of the solvers'."""

import math
from itertools import product

import numpy as np
from scipy.optimize import brentq


def shannon(sinr):
    return np.log1p(sinr) / math.log(2)


def disturbance_w(problem, serving, power_w):
    others = np.arange(len(power_w)) != np.array(serving)[:, None]
    return problem.noise_w + (problem.gains * power_w * others * problem.overlap[serving]).sum(axis=1)


def sinr_of(problem, serving, power_w):
    wanted_w = np.array([problem.gains[user, station] * power_w[station] for user, station in enumerate(serving)])
    return wanted_w / disturbance_w(problem, serving, power_w)


def assert_meets_every_rate(problem, serving, power_w, shares):
    serving, power_w, shares = map(np.array, (serving, power_w, shares))
    rates_bps = shares * problem.rbs[serving] * problem.rb_hz * shannon(sinr_of(problem, serving, power_w))
    assert (rates_bps >= problem.rates_bps).all()
    assert np.bincount(serving, shares).max() <= 1 + 1e-14
    assert (power_w <= problem.max_rb_power_w).all()


def climb(problem, serving, rate=shannon):
    """Each station in turn fills its band, or stops at its cap."""
    power_w = np.zeros(len(problem.rbs))
    for _ in range(5000):
        before_w = power_w.copy()
        for station in np.unique(serving):
            users = serving == station
            per_watt = (problem.gains[:, station] / disturbance_w(problem, serving, power_w))[users]
            demands = problem.rates_bps[users] / (problem.rbs[station] * problem.rb_hz)

            def excess(log_w, per_watt=per_watt, demands=demands, station=station, users=users):
                sinr = per_watt * math.exp(log_w)
                floor = problem.min_rb_power_w[station] / math.exp(log_w)
                return max((demands / rate(sinr)).sum(), (problem.min_sinr[users] / sinr).max(), floor) - 1

            top = math.log(problem.max_rb_power_w[station])
            power_w[station] = math.exp(top if excess(top) > 0 else brentq(excess, -80, top, xtol=1e-14))
        if np.allclose(power_w, before_w, rtol=1e-12, atol=0):
            return power_w
    raise AssertionError("the reference did not settle")


def least_of_all(problem, solve):
    users, stations = problem.gains.shape
    plans = (solve(problem, np.array(serving)) for serving in product(range(stations), repeat=users))
    return min((plan.total_w for plan in plans if plan.feasible), default=math.inf)
