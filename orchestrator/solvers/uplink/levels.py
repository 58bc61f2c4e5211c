"""The three water levels, and the grant that they lead to.

At a level w, the paper's 1/λ, a sub-channel of gain g gets w - 1/g watts and an SINR of g·w - 1. A grant is a run of
a row of gains: a head of the sorted gains, or, if it must be contiguous, any standard-sized run of the band.
"""

import math
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.compiled import inlined, kernel

_EFFICIENCY, _RATE, _POWER = range(3)
_MOST_STEPS = 100  # of Newton's method, which needs about five
_HAIR = 1e-12  # a level is raised by this share, so that rounding cannot leave it short
_FAINTEST_SINR = 1e-9  # a sub-channel that stays below this at full power is no sub-channel


class Rules(NamedTuple):
    need: float  # bits a TTI with `lte`, or else a sum of log2(1 + SINR)
    circuit_w: float
    most_w: float
    least_sinr: float  # of a granted sub-channel
    lte: bool
    trim: bool
    contiguous: bool


@kernel
def fill(
    gains: FloatArray, rules: Rules, sizes: BoolArray, threshold: FloatArray, beta: FloatArray, bits: IntArray
) -> tuple[FloatArray, FloatArray, IntArray, IntArray, BoolArray]:
    """Each user's powers, what they carry in the unit of `need`, MCS, binding level and outage."""
    users, channels = gains.shape
    powers_w, carried = np.zeros((users, channels)), np.zeros(users)
    schemes, binding, outage = np.full(users, -1), np.full(users, _POWER), np.zeros(users, np.bool_)
    order, row, logs = np.empty(channels, np.int64), np.empty(channels), np.empty(channels)
    first_mcs = (bits < rules.need).sum(axis=0)  # [size]: the lowest whose block is large enough
    for user in range(users):
        usable = _rank(gains[user], _FAINTEST_SINR / rules.most_w, order, row, logs)
        if usable == 0:
            outage[user] = rules.need > 0
            continue
        efficient = _efficiency_level(row[:usable], logs, rules.circuit_w)
        level = min(efficient, _power_level(row[:usable], rules.most_w))
        binding[user] = _EFFICIENCY if level == efficient else _POWER
        if rules.contiguous:
            row[order], logs[order] = row.copy(), logs.copy()
            order[:] = np.arange(channels)

        start, size, mcs, amount, _ = _choose(row, logs, level, rules, sizes, threshold, beta, bits)
        if size == 0:
            level, binding[user] = _rate_level(row, logs, level, rules, sizes, threshold, beta, first_mcs), _RATE
            start, size, mcs, amount, level = _choose(row, logs, level, rules, sizes, threshold, beta, bits)
            if size == 0 or amount < rules.need:
                binding[user], outage[user] = _POWER, amount < rules.need
        carried[user], schemes[user] = amount, mcs
        total_w = 0.0
        for index in range(start, start + size):
            total_w += level - 1 / row[index]
        for index in range(start, start + size):
            powers_w[user, order[index]] = (level - 1 / row[index]) * min(1.0, rules.most_w / total_w)
    return powers_w, carried, schemes, binding, outage


@kernel
def _rank(gains: FloatArray, faintest: float, order: IntArray, row: FloatArray, logs: FloatArray) -> int:
    """Sorts the gains into `row`, best first and the unusable as zero, and counts the usable."""
    usable = 0
    for channel in range(len(gains)):
        # Counting has no branch to mispredict, which beats a sort on a band of LTE's size.
        place = 0
        for other in range(len(gains)):
            place += (gains[other] > gains[channel]) | ((gains[other] == gains[channel]) & (other < channel))
        gain = gains[channel] if gains[channel] > faintest else 0.0
        order[place], row[place], logs[place] = channel, gain, math.log(gain) if gain else 0.0
        usable += gain > 0
    return usable


@kernel
def _efficiency_level(ranked: FloatArray, logs: FloatArray, circuit_w: float) -> float:
    """The most bits per joule: where w·Σ ln(g·w) equals the power drawn. Newton's step on that is Dinkelbach's."""
    count, log_sum, floor_sum = 0, 0.0, 0.0
    while count < len(ranked):
        if count and (log_sum - count * logs[count] - count) / ranked[count] + floor_sum >= circuit_w:
            break
        count, log_sum, floor_sum = count + 1, log_sum + logs[count], floor_sum + 1 / ranked[count]
    # The difference is convex, and positive here, so the steps fall to its root.
    level = math.e**2 / ranked[count - 1] + circuit_w
    for _ in range(_MOST_STEPS):
        nats = log_sum + count * math.log(level)
        lower = (circuit_w + count * level - floor_sum) / nats
        if not 1 / ranked[count - 1] <= lower < level:
            break
        level = lower
    return float(level)


@kernel
def _power_level(ranked: FloatArray, most_w: float) -> float:
    level, floor_sum = math.inf, 0.0
    for index in range(len(ranked)):
        if level <= 1 / ranked[index]:
            break
        floor_sum += 1 / ranked[index]
        level = (most_w + floor_sum) / (index + 1)
    return level


@kernel
def _rate_level(
    row: FloatArray, logs: FloatArray, least: float, rules: Rules, sizes: BoolArray, threshold: FloatArray,
    beta: FloatArray, first_mcs: IntArray,
) -> float:  # fmt: skip
    """The lowest level from `least` up at which a grant carries the rate within the power; infinite if none does."""
    best = math.inf
    for start in range(len(row) if rules.contiguous else 1):
        weakest, gain_sum, log_sum, floor_sum = math.inf, 0.0, 0.0, 0.0
        for end in range(start + 1, len(row) + 1):
            gain, size = row[end - 1], end - start
            if gain * best <= 1 or gain == 0:
                break
            weakest, gain_sum = min(weakest, gain), gain_sum + gain
            log_sum, floor_sum = log_sum + logs[end - 1], floor_sum + 1 / gain
            if not sizes[size]:
                continue
            lowest = max(least, (1 + rules.least_sinr) / weakest)
            limit = min(best, (rules.most_w + floor_sum) / size)
            if not rules.lte:
                level = max(lowest, math.exp((rules.need * math.log(2) - log_sum) / size)) * (1 + _HAIR)
                best = level if level <= limit else best
                continue
            per_sinr, easiest = size / gain_sum, math.inf
            for mcs in range(first_mcs[size], len(threshold)):
                # No effective SINR is above the mean SINR.
                level = max(lowest, (1 + threshold[mcs]) * per_sinr)
                if level >= limit:
                    break
                # EESM over β falls as β rises, so a higher MCS passes sooner only if its threshold over β is less.
                if threshold[mcs] >= easiest * beta[mcs]:
                    continue
                easiest = threshold[mcs] / beta[mcs]
                level = _reach(row, start, end, weakest, level, limit, threshold[mcs], beta[mcs])
                if level <= limit:
                    best = limit = level
    return best


@inlined
def _reach(
    row: FloatArray, start: int, end: int, weakest: float, level: float, limit: float, threshold: float, beta: float
) -> float:
    """Raises `level` until the effective SINR is `threshold`. That is concave, so no step goes too far."""
    for _ in range(_MOST_STEPS):
        effective, slope = _effective(row, start, end, weakest, level, beta)
        step = max(0.0, (threshold - effective) / slope)
        level += step
        # The next step would be about the square of this one, and the hair covers that.
        if step <= 1e-7 * level or level > limit:
            break
    return level * (1 + _HAIR)


@inlined
def _effective(row: FloatArray, start: int, end: int, weakest: float, level: float, beta: float) -> tuple[float, float]:
    """EESM of a run at `level`, and its derivative by the level."""
    total, weighted = 0.0, 0.0
    for index in range(start, end):
        term = math.exp((weakest - row[index]) * level / beta)
        total, weighted = total + term, weighted + term * row[index]
    return weakest * level - 1 - beta * math.log(total / (end - start)), weighted / total


@kernel
def _choose(
    row: FloatArray, logs: FloatArray, level: float, rules: Rules, sizes: BoolArray, threshold: FloatArray,
    beta: FloatArray, bits: IntArray,
) -> tuple[int, int, int, float, float]:  # fmt: skip
    """The start, size, MCS, amount carried and level of the best grant that carries the rate; size 0 if none does.

    An infinite level stands for an outage: each grant takes all the power, and the best carries the most.
    """
    short = math.isinf(level)
    fewest = rules.trim and not short
    best_start, best_size, best_mcs, best_amount, best_level, best_sum = 0, 0, -1, 0.0, level, 0.0
    for start in range(len(row) if rules.contiguous else 1):
        weakest, gain_sum, log_sum, floor_sum = math.inf, 0.0, 0.0, 0.0
        for end in range(start + 1, len(row) + 1):
            gain, size = row[end - 1], end - start
            if gain == 0 or (fewest and 0 < best_size < size):
                break
            weakest, gain_sum = min(weakest, gain), gain_sum + gain
            log_sum, floor_sum = log_sum + logs[end - 1], floor_sum + 1 / gain
            full = (rules.most_w + floor_sum) / size
            height = full if short else level
            if not sizes[size] or height > full * (1 + _HAIR) or weakest * height < 1 + rules.least_sinr:
                continue
            wanted = 0.0 if short else rules.need
            if not (fewest and size < best_size):
                # Among equals, the narrower grant wins, and then the better channel.
                wins_tie = size < best_size or (size == best_size and log_sum > best_sum)
                wanted = max(wanted, best_amount if wins_tie else best_amount * (1 + _HAIR))
            mcs, amount = -1, 0.0
            if rules.lte:
                mean, reachable = gain_sum * height / size - 1, 0
                for tried in range(len(threshold)):
                    reachable += threshold[tried] <= mean
                for tried in range(reachable - 1, -1, -1):
                    if bits[tried, size] < wanted:
                        break
                    if (
                        threshold[tried] <= weakest * height - 1
                        or threshold[tried] <= _effective(row, start, end, weakest, height, beta[tried])[0]
                    ):
                        mcs, amount = tried, float(bits[tried, size])
                        break
            else:
                amount = (log_sum + size * math.log(height)) / math.log(2)
            if amount > 0 and amount >= wanted:
                best_start, best_size, best_mcs, best_amount = start, size, mcs, amount
                best_level, best_sum = height, log_sum
    return best_start, best_size, best_mcs, best_amount, best_level
