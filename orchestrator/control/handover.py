"""Observations and attempts on their way to and from a worker, as plain values.

Pickling an array or an instance looks its class up by name, which took longer than a small problem takes to solve.
"""

from typing import Any

import msgspec
import numpy as np

from ranloop.agents.protocol.arrays import WireArray
from ranloop.base.arrays import AnyArray
from ranloop.orchestrator.control.attempt import Attempt
from ranloop.orchestrator.controllers.interface import Observation

Plain = tuple[Any, ...]

_encode = msgspec.msgpack.Encoder().encode
_decode_shares = msgspec.msgpack.Decoder(list[dict[str, WireArray]]).decode


def plain_observation(observation: Observation) -> Plain:
    windows = [_plain_array(window) for window in observation.windows]
    arrays = {name: _plain_array(array) for name, array in observation.arrays.items()}
    return (
        observation.period,
        observation.tti,
        observation.rbs,
        windows,
        arrays,
        observation.budget_s,
        observation.overflowing,
    )


def observation_from(plain: Plain) -> Observation:
    period, tti, rbs, windows, arrays, *rest = plain
    arrays = {name: np.ndarray(*array) for name, array in arrays.items()}
    return Observation(period, tti, rbs, [np.ndarray(*window) for window in windows], arrays, *rest)


def plain_attempt(attempt: Attempt) -> Plain:
    return _encode(attempt.shares), *attempt[1:]


def attempt_from(plain: Plain) -> Attempt:
    return Attempt(_decode_shares(plain[0]), *plain[1:])


def _plain_array(array: AnyArray) -> Plain:
    """It stays writable or read-only, since a kernel is compiled for one or the other."""
    data = array.tobytes()
    return array.shape, array.dtype.str, bytearray(data) if array.flags.writeable else data
