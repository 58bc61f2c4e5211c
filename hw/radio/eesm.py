"""Exponential effective SINR mapping: the flat SINR on which a block would fare as it does on its own RBs.

SINRs are [block, rb], linear, and zero on an RB that the block does not use.
"""

import math

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.base.compiled import inlined, kernel


@inlined
def _effective(sinr: FloatArray, beta: float) -> float:
    least = math.inf
    for value in sinr:
        if 0 < value < least:
            least = value
    total, count = 0.0, 0
    for value in sinr:
        if value > 0:
            # Relative to the weakest RB, or every term of a strong block would underflow.
            total += math.exp((least - value) / beta)
            count += 1
    return least - beta * math.log(total / count) if count else 0.0


@kernel
def effective_sinr(sinr: FloatArray, beta: FloatArray) -> FloatArray:
    """[block], each with its own β."""
    effective = np.empty(len(sinr))
    for block in range(len(sinr)):
        effective[block] = _effective(sinr[block], beta[block])
    return effective


@kernel
def highest_mcs(sinr: FloatArray, threshold: FloatArray, beta: FloatArray) -> IntArray:
    """[block]: the highest MCS whose threshold it reaches under that MCS's β, or -1."""
    chosen = np.full(len(sinr), -1)
    for block in range(len(sinr)):
        mean = sinr[block].sum() / max(1, np.count_nonzero(sinr[block]))  # no effective SINR is above it
        for mcs in range(len(threshold) - 1, -1, -1):
            if mean >= threshold[mcs] and _effective(sinr[block], beta[mcs]) >= threshold[mcs]:
                chosen[block] = mcs
                break
    return chosen
