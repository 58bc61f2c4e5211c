"""Random numbers that belong to a cell, so that they do not depend on which agent carries it."""

from enum import IntEnum

import numpy as np

from ranloop.base.arrays import AnyArray
from ranloop.base.compiled import inlined


class Purpose(IntEnum):
    """Each has its own stream, so that two policies on one seed meet the same UEs and the same packets."""

    PLACES = 0
    FADING = 1
    TRAFFIC = 2
    DECODING = 3
    JOINT = 4
    UPLINK = 5
    POWER = 6
    UAV = 7
    INDOORS = 8


def generator(seed: int, purpose: Purpose, cell: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, purpose, cell])


def streams(seed: int, purpose: Purpose, cells: range) -> AnyArray:
    """[cell]: states for `uniform`."""
    return np.array([generator(seed, purpose, cell).integers(2**63) for cell in cells], dtype=np.uint64)


@inlined
def uniform(states: AnyArray, cell: int) -> float:
    """SplitMix64, in (0, 1). Cached kernels of other files hold copies of it: clear them if it ever changes."""
    states[cell] += np.uint64(0x9E3779B97F4A7C15)
    mixed = states[cell]
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52
