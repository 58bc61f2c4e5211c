"""What an agent asks of the plug-in. `struct ranloop_order` in ring.h describes the same bytes."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import AnyArray, BoolArray

UES, MOST_RBS = 64, 275
NEVER = 2**32 - 1  # no request is this large

_SHARING, _UE = struct.Struct(f"={UES + 1}ff??H"), struct.Struct("=fHhbBBB")


class UeOrder(NamedTuple):
    weight: float  # at most 1
    rnti: int
    uplink_headroom_tenths: int = 0  # of a dB, for the UE to keep in its planned grant
    max_mcs: int = -1
    slice: int = 0  # from 1; 0 for none
    uplink_rbs: int = 0  # 0 leaves its uplink to the stock scheduler
    uplink_mcs: int = 0


class Opening:
    """A mask and its overflow, cut to what a cell can obey: whole groups, or one run of at least `least_rbs`."""

    def __init__(
        self, mask: BoolArray, overflow: AnyArray | None = None, group_rbs: int = 1, least_rbs: int | None = None
    ) -> None:
        outside = NEVER if overflow is None else np.where(overflow > 0, overflow, NEVER).astype(np.int64)
        kept = _longest_run(mask) if least_rbs else mask
        opens_at = np.where(kept, 0, outside).astype(np.uint32)
        by_group = np.maximum.reduceat(opens_at, np.arange(0, len(mask), group_rbs))
        opens_at = np.repeat(by_group, group_rbs)[: len(mask)]
        if least_rbs:
            first = int(opens_at.argmin())
            opens_at[first:] = np.maximum.accumulate(opens_at[first:])
            opens_at[first::-1] = np.maximum.accumulate(opens_at[first::-1])
            opens_at = np.maximum(opens_at, np.sort(opens_at)[least_rbs - 1])
        self.opens_at = opens_at  # [rb]: the least request at which it may be used
        self.mask = self.allowed(0)
        self.trimmed = self.mask.bit_count() < np.count_nonzero(mask)
        self._group_rbs = group_rbs

    def allowed(self, request_rbs: int) -> int:
        """A set of RBs, with RB 0 in the lowest bit."""
        return int.from_bytes(np.packbits(self.opens_at <= request_rbs, bitorder="little").tobytes(), "little")

    def fits_at(self) -> AnyArray:
        """[0 to the band's RBs]: the least request at which a block of just that size can be placed."""
        size, rbs = self._group_rbs, len(self.opens_at)
        whole = np.append(np.uint32(0), np.sort(self.opens_at[: rbs - rbs % size : size]))
        groups, rest = np.divmod(np.arange(rbs + 1), size)
        # Only the short group at the top of the band can make up an odd size.
        return np.asarray(np.where(rest, np.maximum(whole[groups], self.opens_at[-1]), whole[groups]), np.uint32)


class Order(NamedTuple):
    opening: Opening
    adapts: bool = False  # the outer loop chooses the MCS
    divides: bool = False  # RBs are divided by shares and weights
    slice_shares: Sequence[float] = (1.0,)  # first that of the UEs in no slice
    other_weight: float = 1.0  # of a UE that is not listed
    ues: Sequence[UeOrder] = ()

    def encode(self) -> bytes:
        shares = [*self.slice_shares, *[0.0] * (UES + 1 - len(self.slice_shares))]
        ues = self.ues[:UES]
        return b"".join(
            [
                self.opening.opens_at.tobytes().ljust(4 * MOST_RBS, b"\0"),
                self.opening.fits_at().tobytes().ljust(4 * (MOST_RBS + 1), b"\0"),
                _SHARING.pack(*shares, self.other_weight, self.adapts, self.divides, len(ues)),
                *(_UE.pack(*ue) for ue in ues),
            ]
        )


def _longest_run(mask: BoolArray) -> BoolArray:
    starts, ends = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).T
    run = np.zeros(len(mask), bool)
    if len(starts):
        longest = (ends - starts).argmax()
        run[starts[longest] : ends[longest]] = True
    return run
