"""When each waiting packet arrived, and how long the delivered ones took.

A UE's packets are delivered in order: the bits that it decodes count towards its oldest packet. A delay runs from the
start of the TTI of arrival to the end of the TTI whose transmission completes the packet.
"""

import numpy as np

from ranloop.agents.emulated.feature import Cells
from ranloop.agents.emulated.load import slice_of_ues
from ranloop.agents.emulated.state import FEEDBACK_TTIS
from ranloop.base.arrays import AnyArray, IntArray
from ranloop.base.compiled import fixed_types, inlined, kernel

# Delays are counted exactly below twice this many TTIs, and above that in so many steps to each doubling.
_STEPS = 128
_BINS = 30 * _STEPS
# A queue is a linked list of batches, each the packets of one TTI. All share one pool, so memory follows the backlog.
_TTI, _PACKETS, _NEXT = range(3)
_QUEUED_BITS, _HEAD, _TAIL, _DUE_BITS, _DELIVERED, _DELAY_TTIS = range(6)
_FIRST_FREE, _FREE_COUNT = range(2)
_NONE = 0  # batch 0 is never used


class Packets:
    def __init__(self, cells: Cells, admitted_bits: IntArray, lag_ttis: IntArray) -> None:
        """`admitted_bits` [cell, ue] are all that have been let into each queue. `lag_ttis` is as in Downlink."""
        self._cells, self._admitted_bits, self._lag_ttis = cells, admitted_bits, lag_ttis
        self._packet_bits = cells.setup.traffic.packet_bits
        self._queues = np.zeros((6, *admitted_bits.shape), np.int64)
        self._queues[_DUE_BITS] = self._packet_bits
        self._pool, self._free = np.zeros((1, 3), np.int64), np.zeros(2, np.int64)
        self._slices = slice_of_ues(cells.setup) + 1
        self._counts = np.zeros((len(admitted_bits), 1 + self._slices.max(), _BINS), np.int32)  # by cell and slice
        self._highest = np.zeros(1, np.int64)  # the highest bin in use
        self._step = fixed_types(_step)
        self._grow()

    def step(self, tti: int) -> None:
        """Notes this TTI's arrivals, and the packets that the blocks decoded in it have completed."""
        cells = self._cells
        free = self._step(
            tti, tti - FEEDBACK_TTIS, self._packet_bits, self._admitted_bits, cells.delivered_bits, self._lag_ttis,
            self._queues, self._pool, self._free, self._slices, self._counts, self._highest,
        )  # fmt: skip
        if free < self._admitted_bits.size:
            self._grow()

    def sample(self, slot_ns: int) -> dict[str, AnyArray]:
        counts = self._counts[..., : self._highest[0] + 1]
        cell, of_slice, index = np.nonzero(counts)
        doublings = np.maximum(index // _STEPS - 1, 0)
        middle_ttis = ((index - doublings * _STEPS) << doublings) + ((1 << doublings) - 1) / 2
        columns = cell, np.rint(middle_ttis * slot_ns / 1000).astype(np.int64), counts[cell, of_slice, index]
        delays = np.column_stack([*columns, of_slice - 1] if self._slices.any() else columns)
        packets, delay_ttis = self._queues[_DELIVERED].astype(np.int32), self._queues[_DELAY_TTIS]
        with np.errstate(invalid="ignore"):
            delay_ms = (delay_ttis / packets * (slot_ns / 1e6)).astype(np.float32)
        counts[:] = self._highest[:] = self._queues[_DELIVERED:] = 0
        return {"packet_delays": delays, "ue_packets": packets, "ue_delay_ms": delay_ms}

    def _grow(self) -> None:
        old = len(self._pool)
        added = np.zeros((max(old, 4 * self._admitted_bits.size), 3), np.int64)
        added[:, _NEXT] = np.arange(old + 1, old + 1 + len(added))
        added[-1, _NEXT] = self._free[_FIRST_FREE]
        self._pool = np.vstack([self._pool, added])
        self._free[:] = old, self._free[_FREE_COUNT] + len(added)


@inlined
def _bin(delay_ttis: int) -> int:
    doublings = 0
    while delay_ttis >> doublings >= 2 * _STEPS:
        doublings += 1
    return min(doublings * _STEPS + (delay_ttis >> doublings), _BINS - 1)


@kernel
def _step(
    tti: int, sent_tti: int, packet_bits: int, admitted_bits: IntArray, delivered_bits: IntArray,
    lag_ttis: IntArray, queues: IntArray, pool: IntArray, free: IntArray, slices: IntArray, counts: AnyArray,
    highest: IntArray,
) -> int:  # fmt: skip
    changed = np.empty(queues.shape[2], np.uint64)
    for cell in range(queues.shape[1]):
        # Few queues change in a TTI, and this loop finds them without a branch.
        count = np.uint64(0)
        for ue in range(queues.shape[2]):
            changed[count] = ue
            arrived = admitted_bits[cell, ue] > queues[_QUEUED_BITS, cell, ue]
            count += np.uint64(arrived | (delivered_bits[cell, ue] >= queues[_DUE_BITS, cell, ue]))
        for place in range(count):
            ue = changed[place]
            new_bits = admitted_bits[cell, ue] - queues[_QUEUED_BITS, cell, ue]
            if new_bits > 0:
                batch = free[_FIRST_FREE]
                free[_FIRST_FREE], free[_FREE_COUNT] = pool[batch, _NEXT], free[_FREE_COUNT] - 1
                pool[batch, _TTI], pool[batch, _PACKETS], pool[batch, _NEXT] = tti, new_bits // packet_bits, _NONE
                if queues[_HEAD, cell, ue] == _NONE:
                    queues[_HEAD, cell, ue] = batch
                else:
                    pool[queues[_TAIL, cell, ue], _NEXT] = batch
                queues[_TAIL, cell, ue], queues[_QUEUED_BITS, cell, ue] = batch, admitted_bits[cell, ue]

            while delivered_bits[cell, ue] >= queues[_DUE_BITS, cell, ue] and queues[_HEAD, cell, ue] != _NONE:
                batch = queues[_HEAD, cell, ue]
                queues[_DUE_BITS, cell, ue] += packet_bits
                delay_ttis = max(1, sent_tti - lag_ttis[cell, ue] + 1 - pool[batch, _TTI])
                index = _bin(delay_ttis)
                counts[cell, slices[ue], index] += 1
                highest[0] = max(highest[0], index)
                queues[_DELIVERED, cell, ue] += 1
                queues[_DELAY_TTIS, cell, ue] += delay_ttis
                pool[batch, _PACKETS] -= 1
                if pool[batch, _PACKETS] == 0:
                    queues[_HEAD, cell, ue], pool[batch, _NEXT] = pool[batch, _NEXT], free[_FIRST_FREE]
                    free[_FIRST_FREE], free[_FREE_COUNT] = batch, free[_FREE_COUNT] + 1
    return int(free[_FREE_COUNT])
