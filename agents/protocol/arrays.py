"""Arrays on the wire."""

import math
from typing import Literal, cast

import numpy as np
from msgspec import Struct

from ranloop.base.arrays import AnyArray

DataType = Literal["|b1", "|u1", "<i2", "<i4", "<i8", "<f4", "<f8", "<c8", "<c16"]


class WireArray(Struct, array_like=True, frozen=True, gc=False):
    dtype: DataType
    shape: tuple[int, ...]
    data: bytes  # in row-major order

    def __post_init__(self) -> None:
        if (
            not 0 < len(self.shape) <= 8
            or not 0 <= min(self.shape) <= max(self.shape) < 2**31
            or math.prod(self.shape) * int(self.dtype[2:]) != len(self.data)
        ):
            raise ValueError("an array's shape does not match its bytes")


def pack(array: AnyArray) -> WireArray:
    return WireArray(cast(DataType, array.dtype.str), array.shape, array.tobytes())


def unpack(wire: WireArray) -> AnyArray:
    """A read-only view of the message's bytes."""
    return np.ndarray(wire.shape, wire.dtype, wire.data)
