"""The ways to make grants from gains [user, sub-channel], which are SINR per watt."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.hw.radio.eesm import highest_mcs
from ranloop.hw.radio.numerology import Standard
from ranloop.hw.radio.pusch import NO_MCS, mcs_table, standard_sizes
from ranloop.orchestrator.solvers.uplink.levels import Rules, fill
from ranloop.orchestrator.solvers.uplink.problem import BINDINGS, BITS_PER_RATE, Grants, Terms, checked_gains

# A block is sized by its sub-channels, so one with no power to speak of must not count. In Shannon's model the
# bound only keeps a contiguous grant free of holes.
_LEAST_SINR = {"lte": 0.01, "shannon": 1e-10}


def waterfill(gains: FloatArray, terms: Terms) -> Grants:
    gains = checked_gains(gains)
    channels, lte = gains.shape[1], terms.rate_model == "lte"
    rules = Rules(
        terms.min_bits if lte else float(terms.min_rate), float(terms.circuit_power_w), float(terms.max_power_w),
        _LEAST_SINR[terms.rate_model], lte, terms.trim, terms.contiguous,
    )  # fmt: skip
    sizes = standard_sizes(channels) if terms.contiguous else np.ones(channels + 1, bool)
    table = mcs_table(channels, terms.margin_db, terms.standard)
    powers_w, carried, mcs, binding, outage = fill(gains, rules, sizes, *table)
    return Grants(powers_w, carried / BITS_PER_RATE if lte else carried, mcs, binding, outage)


def full_band(gains: FloatArray, terms: Terms) -> Grants:
    """The baselines' profile: all the power, spread evenly. A contiguous grant is the widest that is standard."""
    gains = checked_gains(gains)
    users, channels = gains.shape
    size = np.flatnonzero(standard_sizes(channels))[-1] if terms.contiguous else channels
    powers_w = np.zeros_like(gains)
    powers_w[:, :size] = terms.max_power_w / size
    binding = np.full(users, BINDINGS.index("power"))
    if terms.rate_model == "shannon":
        rate = np.log1p(gains * powers_w).sum(axis=1) / np.log(2)
        return Grants(powers_w, rate, np.full(users, NO_MCS), binding, rate < terms.min_rate)
    mcs = adapt(gains, powers_w, terms.margin_db, terms.standard)
    bits = np.where(mcs == NO_MCS, 0, mcs_table(channels, 0.0, terms.standard).bits[mcs, size])
    return Grants(powers_w, bits / BITS_PER_RATE, mcs, binding, bits < terms.min_bits)


def adapt(gains: FloatArray, powers_w: FloatArray, margin_db: float, standard: Standard = "lte") -> IntArray:
    """[user]: the highest MCS for a given profile, or NO_MCS."""
    table = mcs_table(gains.shape[1], margin_db, standard)
    # A dead sub-channel that has power is still part of the block.
    sinr = np.where(powers_w > 0, np.maximum(gains * powers_w, 1e-30), 0.0)
    return highest_mcs(sinr, table.threshold, table.beta)


METHODS: dict[str, Callable[[FloatArray, Terms], Grants]] = {"waterfilling": waterfill, "full_band": full_band}


@cache
def compile_kernels() -> None:
    """Runs every kernel once, so that none compiles or loads while a deadline runs."""
    for method in METHODS.values():
        method(np.ones((1, 2)), Terms(1, 1, 1, "lte"))
