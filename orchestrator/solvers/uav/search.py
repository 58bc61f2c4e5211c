"""Sub-channels and power levels for the true sum rate.

Sub-channels do not disturb each other, so the rate is a sum over them. Finding each set of UAVs' best levels once,
and then the best way to split the UAVs into sets, takes (levels + 1)^UAVs rates instead of (channels·levels)^UAVs.
"""

import math
import time

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.base.compiled import inlined, kernel
from ranloop.orchestrator.solvers.uav.problem import UavProblem

_MOST_EXACT_WORK = 3e8  # user rates; 8 UAVs with 5 levels and 100 users take 1.7e8
_MOST_EXACT_UAVS = 14
_RATES_PER_SECOND = 2e8  # cautious, for judging whether the enumeration fits a deadline
_ROUNDS = 200
_SHAKEN_UAVS = 3


def best_allocation(
    problem: UavProblem, serving: IntArray, rng: np.random.Generator, budget_s: float = math.inf
) -> tuple[IntArray, IntArray, bool]:
    """Each UAV's channel and level, and whether they are proven best."""
    uavs, users = problem.snr_per_w.shape
    affordable = min(_MOST_EXACT_WORK, budget_s * _RATES_PER_SECOND)
    if uavs > _MOST_EXACT_UAVS or (len(problem.levels_w) + 1) ** uavs * users > affordable:
        return *local_search(problem, serving, rng, budget_s), False
    rates, levels = _best_levels(*_by_uav(problem, serving), problem.levels_w)
    channel, level = np.zeros(uavs, np.int64), np.zeros(uavs, np.int64)
    for number, members in enumerate(_best_split(rates, min(problem.channels, uavs))):
        inside = (members >> np.arange(uavs)) & 1 == 1
        channel[inside], level[inside] = number, levels[members, inside]
    return channel, level, True


def local_search(
    problem: UavProblem, serving: IntArray, rng: np.random.Generator, budget_s: float = math.inf
) -> tuple[IntArray, IntArray]:
    """Moves one UAV at a time to its best channel and level, and shakes a few whenever none gains."""
    until_s = time.monotonic() + budget_s
    snr_per_w, starts = _by_uav(problem, serving)
    uavs = len(snr_per_w)
    channels = min(problem.channels, uavs)
    best_rate, best = -1.0, (np.arange(uavs) % channels, np.full(uavs, problem.levels_w.argmax()))
    for round_number in range(_ROUNDS):
        channel, level = best[0].copy(), best[1].copy()
        shaken = rng.integers(uavs, size=_SHAKEN_UAVS * (round_number > 0))
        channel[shaken] = rng.integers(channels, size=len(shaken))
        level[shaken] = rng.integers(len(problem.levels_w), size=len(shaken))
        rate = _climb(snr_per_w, starts, problem.levels_w, channels, channel, level)
        if rate > best_rate:
            best_rate, best = rate, (channel, level)
        if time.monotonic() > until_s:
            break
    return best


def _by_uav(problem: UavProblem, serving: IntArray) -> tuple[FloatArray, IntArray]:
    """The SNRs with each UAV's users side by side, and where they start."""
    order = np.argsort(serving, kind="stable")
    starts = np.searchsorted(serving[order], np.arange(len(problem.uavs_m) + 1))
    return np.ascontiguousarray(problem.snr_per_w[:, order]), starts


@inlined
def _channel_rate(snr_per_w: FloatArray, starts: IntArray, powers_w: FloatArray, total: FloatArray) -> float:
    """`powers_w` is 0 for a UAV on another channel, and `total` [user] is all that is received on this one."""
    rate, product = 0.0, 1.0
    for uav in range(len(powers_w)):
        if powers_w[uav] > 0:
            for user in range(starts[uav], starts[uav + 1]):
                product *= (1 + total[user]) / (1 + max(0.0, total[user] - powers_w[uav] * snr_per_w[uav, user]))
                # One logarithm serves many users, until the product nears overflow.
                if product > 1e200:
                    rate, product = rate + math.log2(product), 1.0
    return rate + math.log2(product)


@kernel
def _best_levels(snr_per_w: FloatArray, starts: IntArray, levels_w: FloatArray) -> tuple[FloatArray, IntArray]:
    """For each set of UAVs alone on a channel, as a bit mask: its best rate, and [uav] the levels that give it."""
    uavs, users = snr_per_w.shape
    rates, levels = np.full(1 << uavs, -1.0), np.zeros((1 << uavs, uavs), np.int64)
    rates[0] = 0
    digits, powers_w, members = np.full(uavs, -1), np.zeros(uavs), 0
    received = np.zeros((uavs + 1, users))  # from the UAVs before each, so that a step renews only the last rows
    while True:
        turned = uavs - 1
        while turned >= 0 and digits[turned] == len(levels_w) - 1:
            digits[turned], powers_w[turned] = -1, 0
            members &= ~(1 << turned)
            turned -= 1
        if turned < 0:
            return rates, levels
        digits[turned] += 1
        powers_w[turned] = levels_w[digits[turned]]
        members |= 1 << turned
        for uav in range(turned, uavs):
            for user in range(users):
                received[uav + 1, user] = received[uav, user] + powers_w[uav] * snr_per_w[uav, user]
        rate = _channel_rate(snr_per_w, starts, powers_w, received[uavs])
        if rate > rates[members]:
            rates[members] = rate
            for uav in range(uavs):
                levels[members, uav] = digits[uav]


@kernel
def _best_split(rates: FloatArray, channels: int) -> IntArray:
    """[channel]: disjoint sets that hold every UAV, with the highest sum of `rates`."""
    best, taken = np.full((channels + 1, len(rates)), -math.inf), np.zeros((channels + 1, len(rates)), np.int64)
    best[:, 0] = 0
    for used in range(1, channels + 1):
        for placed in range(1, len(rates)):
            part = placed
            while part:
                if rates[part] + best[used - 1, placed ^ part] > best[used, placed]:
                    best[used, placed], taken[used, placed] = rates[part] + best[used - 1, placed ^ part], part
                part = (part - 1) & placed
    sets, left = np.zeros(channels, np.int64), len(rates) - 1
    for channel in range(channels):
        sets[channel] = taken[channels - channel, left]
        left ^= sets[channel]
    return sets


@kernel
def _climb(
    snr_per_w: FloatArray, starts: IntArray, levels_w: FloatArray, channels: int, channel: IntArray, level: IntArray
) -> float:
    uavs, users = snr_per_w.shape
    powers_w, totals, trial = np.zeros((channels, uavs)), np.zeros((channels, users)), np.empty(users)
    for uav in range(uavs):
        powers_w[channel[uav], uav] = levels_w[level[uav]]
        for user in range(users):
            totals[channel[uav], user] += levels_w[level[uav]] * snr_per_w[uav, user]
    uav, settled = 0, 0
    while settled < uavs:
        was_channel, was_level, best_gain = channel[uav], level[uav], -math.inf
        powers_w[was_channel, uav] = 0
        for user in range(users):
            totals[was_channel, user] -= levels_w[was_level] * snr_per_w[uav, user]
        for option in range(channels):
            without = _channel_rate(snr_per_w, starts, powers_w[option], totals[option])
            for step in range(len(levels_w)):
                powers_w[option, uav] = levels_w[step]
                for user in range(users):
                    trial[user] = totals[option, user] + levels_w[step] * snr_per_w[uav, user]
                gain = _channel_rate(snr_per_w, starts, powers_w[option], trial) - without
                # Staying wins a tie, so that rounding cannot keep the search going.
                gain += 1e-6 * (option == was_channel and step == was_level)
                if gain > best_gain:
                    best_gain, channel[uav], level[uav] = gain, option, step
            powers_w[option, uav] = 0
        powers_w[channel[uav], uav] = levels_w[level[uav]]
        for user in range(users):
            totals[channel[uav], user] += levels_w[level[uav]] * snr_per_w[uav, user]
        settled = settled + 1 if (channel[uav], level[uav]) == (was_channel, was_level) else 1
        uav = (uav + 1) % uavs
    rate = 0.0
    for option in range(channels):
        rate += _channel_rate(snr_per_w, starts, powers_w[option], totals[option])
    return rate
