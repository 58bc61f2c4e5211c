"""The least powers for a given association, on Shannon's rate.

A station's strain is the largest of: the part of its band that its users need, any user's min_sinr over its SINR, and
the station's least power over its power. At the minimum, each strain is 1. The logarithm of a strain is convex in the
logarithms of the powers, falls with the station's own and rises with the others'. So Newton's method lands below the
minimum from anywhere, and then climbs to it; and a station that it brings to its cap with a strain above 1 proves that
there is none.
"""

import math
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.compiled import kernel
from ranloop.base.errors import RunError
from ranloop.orchestrator.solvers.power.problem import PowerPlan, PowerProblem

_SPARE = 1e-12  # of each band, so that rounding leaves no rate short
_MOST_STEPS = 200
_DAMPING = 1e-13  # keeps the pivots positive where noise is nothing beside interference


class Balance(NamedTuple):
    rb_power_w: FloatArray  # [station]
    shares: FloatArray  # [user]
    strain: FloatArray  # [station]; 0 without users
    slopes: FloatArray  # [station, station]: of the row's log strain, by the column's log power

    def plan(self, serving: IntArray) -> PowerPlan:
        return PowerPlan(serving, self.rb_power_w, self.shares * (1 + _SPARE / 4), self.strain > 1)


def balance(problem: PowerProblem, serving: IntArray, guess_w: FloatArray | None = None) -> Balance:
    stations = len(problem.rbs)
    power_w = np.zeros(stations) if guess_w is None else guess_w.copy()
    result = Balance(power_w, np.zeros(len(serving)), np.empty(stations), np.empty((stations, stations)))
    if not _newton(problem, serving, *result):
        raise RunError(f"the powers did not settle in {_MOST_STEPS} steps; check the scale of gains and noise_w")
    return result


def least_powers(problem: PowerProblem, serving: IntArray) -> PowerPlan:
    return balance(problem, serving).plan(serving)


@kernel
def _newton(
    problem: PowerProblem, serving: IntArray, power_w: FloatArray, shares: FloatArray, strain: FloatArray,
    slopes: FloatArray,
) -> bool:  # fmt: skip
    stations, caps_w = len(power_w), problem.max_rb_power_w
    # No minimum is below what the users would need without interference, if rate were linear in power.
    least_w = np.zeros(stations)
    for user, station in enumerate(serving):
        if station >= 0:
            nats = math.log(2) * problem.rates_bps[user] / (problem.rbs[station] * problem.rb_hz)
            least_w[station] += nats * problem.noise_w / problem.gains[user, station]
    excess, room, step = np.zeros(stations), np.zeros(stations), np.zeros(stations)
    for _ in range(_MOST_STEPS):
        for station in range(stations):
            wanted_w = max(power_w[station] * math.exp(step[station]), least_w[station])
            power_w[station] = min(wanted_w, caps_w[station]) if least_w[station] > 0 else 0.0
        _measure(problem, serving, power_w, shares, strain, slopes)
        settled = True
        for station in range(stations):
            if least_w[station] > 0:
                excess[station] = math.log(strain[station]) + _SPARE
                room[station] = math.log(caps_w[station] / power_w[station])
                settled &= abs(excess[station]) < _SPARE / 2 or (room[station] == 0 and excess[station] > 0)
        if settled:
            return True
        _step_within(slopes, excess, room, step)
    return False


@kernel
def _measure(
    problem: PowerProblem, serving: IntArray, power_w: FloatArray, shares: FloatArray, strain: FloatArray,
    slopes: FloatArray,
) -> None:  # fmt: skip
    stations, gains, overlap = len(power_w), problem.gains, problem.overlap
    weakest, shortfall = np.zeros(stations, np.int64), np.zeros(stations)  # min_sinr over the SINR, at its highest
    heard_w = np.empty(stations)
    strain[:] = 0
    slopes[:] = 0
    for user, station in enumerate(serving):
        if station < 0 or problem.rates_bps[user] == 0:
            continue
        total_w = problem.noise_w
        for other in range(stations):
            heard_w[other] = overlap[station, other] * gains[user, other] * power_w[other]
            total_w += heard_w[other]
        sinr = gains[user, station] * power_w[station] / total_w
        nats = math.log1p(sinr)
        shares[user] = math.log(2) * problem.rates_bps[user] / (problem.rbs[station] * problem.rb_hz * nats)
        strain[station] += shares[user]
        slope = shares[user] * sinr / ((1 + sinr) * nats)
        per_watt = slope / total_w
        for other in range(stations):
            slopes[station, other] += per_watt * heard_w[other]
        slopes[station, station] -= slope
        if problem.min_sinr[user] > shortfall[station] * sinr:
            weakest[station], shortfall[station] = user, problem.min_sinr[user] / sinr

    for station in range(stations):
        too_low = problem.min_rb_power_w[station] / power_w[station] if strain[station] > 0 else 0.0
        if too_low > max(strain[station], shortfall[station]):
            strain[station], slopes[station] = too_low, 0
            slopes[station, station] = -1
        elif shortfall[station] > strain[station]:
            strain[station], user = shortfall[station], weakest[station]
            per_watt = problem.min_sinr[user] / (shortfall[station] * gains[user, station] * power_w[station])
            for other in range(stations):
                slopes[station, other] = per_watt * overlap[station, other] * gains[user, other] * power_w[other]
            slopes[station, station] = -1
        elif strain[station] > 0:
            for other in range(stations):
                slopes[station, other] /= strain[station]
        else:
            slopes[station, station] = -1


@kernel
def _step_within(slopes: FloatArray, excess: FloatArray, room: FloatArray, step: FloatArray) -> None:
    """The step that clears each excess to first order, or ends at the cap. Policy iteration finds which do which."""
    stations = len(step)
    pinned = np.empty(stations, np.bool_)
    for station in range(stations):
        pinned[station] = room[station] == 0 and excess[station] > 0
    for _ in range(stations + 1):
        _solve(slopes, excess, room, pinned, step)
        changed = False
        for station in range(stations):
            left = excess[station]
            for other in range(stations):
                left += slopes[station, other] * step[other]
            if left < 0 if pinned[station] else step[station] > room[station]:
                pinned[station], changed = not pinned[station], True
        if not changed:
            break
    for station in range(stations):
        # Past the cap, so that the clipped power is the cap to the last bit.
        step[station] += pinned[station]


@kernel
def _solve(slopes: FloatArray, excess: FloatArray, room: FloatArray, pinned: BoolArray, step: FloatArray) -> None:
    """Gaussian elimination. The diagonal dominates, so it needs no pivoting."""
    size = len(step)
    matrix = np.zeros((size, size))
    for row in range(size):
        if pinned[row]:
            matrix[row, row], step[row] = 1, room[row]
        else:
            for column in range(size):
                matrix[row, column] = -slopes[row, column]
            matrix[row, row] *= 1 + _DAMPING
            step[row] = excess[row]
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            if factor != 0:
                step[row] -= factor * step[pivot]
                for column in range(pivot + 1, size):
                    matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            step[row] -= matrix[row, column] * step[column]
        step[row] /= matrix[row, row]
