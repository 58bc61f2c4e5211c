"""Agreeing on a triplet's streams, sending them, and decoding their blocks.

A triplet's cells may be in different agents. So each publishes its own stream of the plan, its power and which of its
UEs wait, in a lane of the air that stands for the backhaul and is read FEEDBACK_TTIS later, within one agent too. All
three then know the same, and each works out the same streams for that TTI.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ranloop.agents.emulated.draws import uniform
from ranloop.base.arrays import AnyArray, BoolArray, ComplexArray, Float32Array, FloatArray, IntArray
from ranloop.base.compiled import kernel

_STATIONS = 3  # a kernel reads constants of its own file only
# As on the other RBs.
_ERRORS_AT_THRESHOLD, _WATERFALL_PER_DB = 0.1, 3.0
_MARGIN_STEP_DB, _LOWEST_MARGIN_DB, _HIGHEST_MARGIN_DB = 0.5, -10.0, 3.0
_LEAK_AVERAGING = 1 / 20  # for each block

# What a cell publishes of its stream on one RB. The user counts from 1, since silence reads as 0.
_USER, _RATE, _BEAM = range(3)
_STREAM_FIELDS = _BEAM + 2 * _STATIONS

# One stream's block on one RB, kept by its UE's cell. Once it is decoded, `bits` are those to send again.
BLOCK = np.dtype(
    [*((name, "i8") for name in ("ue", "mcs", "bits")), *((name, "f8") for name in ("planned", "sinr", "leak"))]
)
JOINT_UE = np.dtype([("margin_db", "f8"), ("mean_bits", "f8"), ("delivered_bits", "i8"), ("queued_ttis", "i8")])
# A cell's sums over the blocks of its UEs, and the RBs that it kept from its scheduler.
SUMS = np.dtype([(name, "f8") for name in ("planned_rate", "achieved_rate", "streams", "carried_bits", "claimed_rbs")])


class Lane(NamedTuple):
    """Views of what cells publish in one TTI."""

    streams: Float32Array  # [cell, joint rb, field]
    waiting: Float32Array  # [cell, ue]
    levels: Float32Array  # [cell]

    @staticmethod
    def width(rbs: int, ues: int) -> int:
        return rbs * _STREAM_FIELDS + ues + 1

    @classmethod
    def of(cls, numbers: Float32Array, rbs: int) -> "Lane":
        end = rbs * _STREAM_FIELDS
        return cls(numbers[:, :end].reshape(len(numbers), rbs, -1), numbers[:, end:-1], numbers[:, -1])


def pack_streams(users: AnyArray, beams: AnyArray, rates: AnyArray) -> Float32Array:
    """The arrays of agents.protocol.joint.PLAN, as Lane.streams."""
    return np.dstack([users.astype(np.int64) + 1, rates, beams.real, beams.imag]).astype(np.float32, order="C")


@kernel
def send(
    first_rb: int, joint: Float32Array, claimed: BoolArray, emission: Float32Array, totals: AnyArray, sums: AnyArray
) -> None:
    """Adds each cell's part of the streams, `joint` [cell, joint rb], to its `emission`."""
    for cell, rb in np.ndindex(joint.shape):
        emission[cell, first_rb + rb] += joint[cell, rb]
        total: Any = totals[cell]
        own: Any = sums[cell]
        total.used_rbs += joint[cell, rb] != 0
        own.claimed_rbs += claimed[cell, rb]


@kernel
def publish(
    backlog_bits: IntArray, delivered_bits: IntArray, forgetting: float, min_wait_ttis: int, ues: AnyArray,
    streams: Float32Array, levels: Float32Array, lane: Float32Array,
) -> None:  # fmt: skip
    """Follows how long each UE has had a queue, and its mean rate, and writes the numbers of this TTI's Lane."""
    fields = streams.reshape(len(streams), -1)
    for cell in range(len(lane)):
        for index in range(fields.shape[1]):
            lane[cell, index] = fields[cell, index]
        lane[cell, -1] = levels[cell]
    for cell, ue in np.ndindex(ues.shape):
        state: Any = ues[cell, ue]
        state.queued_ttis = state.queued_ttis + 1 if backlog_bits[cell, ue] else 0
        # The tiny term keeps an idle UE's mean out of the denormals, which are slow.
        state.mean_bits += forgetting * (delivered_bits[cell, ue] - state.delivered_bits + 1e-20 - state.mean_bits)
        state.delivered_bits = delivered_bits[cell, ue]
        lane[cell, fields.shape[1] + ue] = state.queued_ttis > min_wait_ttis


@kernel
def agree(
    first_cell: int, triplets: IntArray, heard: Lane, beams: ComplexArray, claimed: BoolArray, emission: Float32Array
) -> None:
    """Fills `beams` [cell, joint rb, stream, station] with what each cell's triplet sends, and the cell's part of it.

    A stream whose UE does not wait is silent, and an RB without a stream is left to the cells' own schedulers.
    """
    ue_count = heard.waiting.shape[1]
    beams.reshape(-1)[:] = 0
    for cell, rb in np.ndindex(claimed.shape):
        claimed[cell, rb], emission[cell, rb] = False, 0
        if triplets[cell, rb, 0] < 0:
            continue
        for stream in range(_STATIONS):
            row = triplets[cell, rb, stream]
            user = int(heard.streams[row, rb, _USER]) - 1
            if user >= 0 and heard.waiting[triplets[cell, rb, user // ue_count], user % ue_count]:
                claimed[cell, rb] = True
                for station in range(_STATIONS):
                    real, imaginary = _BEAM + station, _BEAM + _STATIONS + station
                    beams[cell, rb, stream, station] = complex(
                        heard.streams[row, rb, real], heard.streams[row, rb, imaginary]
                    )
        for station in range(_STATIONS if claimed[cell, rb] else 0):
            power, level = 0.0, heard.levels[triplets[cell, rb, station]]
            for stream in range(_STATIONS):
                power += abs(beams[cell, rb, stream, station]) ** 2
            # In real time a plan may reach one agent before another, and streams of two plans may pass the cap.
            for stream in range(_STATIONS):
                beams[cell, rb, stream, station] *= math.sqrt(level / max(power, 1.0))
            if triplets[cell, rb, station] == first_cell + cell:
                emission[cell, rb] = level * min(power, 1.0)


@kernel
def fill(
    first_cell: int, triplets: IntArray, heard: Lane, mcs_sinr_db: FloatArray, block_bits: IntArray, ues: AnyArray,
    backlog_bits: IntArray, blocks: AnyArray,
) -> None:  # fmt: skip
    """Takes the bits of `blocks` [cell, joint rb, stream] from the queues. One that has emptied since gives none."""
    ue_count = ues.shape[1]
    for cell, rb, stream in np.ndindex(blocks.shape):
        block: Any = blocks[cell, rb, stream]
        row = triplets[cell, rb, stream]
        # Those that failed in this place go back first.
        backlog_bits[cell, block.ue] += block.bits
        block.bits = 0
        user = int(heard.streams[row, rb, _USER]) - 1 if row >= 0 else -1
        if user < 0 or triplets[cell, rb, user // ue_count] != first_cell + cell:
            continue
        block.ue, block.planned = user % ue_count, heard.streams[row, rb, _RATE]
        expected_db = 10 * math.log10(max(2**block.planned - 1, 1e-30)) + ues[cell, block.ue].margin_db
        block.mcs = max(0, int(np.searchsorted(mcs_sinr_db, expected_db, side="right")) - 1)
        if heard.waiting[first_cell + cell, block.ue]:
            block.bits = min(backlog_bits[cell, block.ue], block_bits[block.mcs, 1])
            backlog_bits[cell, block.ue] -= block.bits


@kernel
def decode(
    blocks: AnyArray, retransmission_ttis: int, mcs_sinr_db: FloatArray, draws: AnyArray, ues: AnyArray,
    leaks: FloatArray, delivered_bits: IntArray, totals: AnyArray, sums: AnyArray,
) -> None:  # fmt: skip
    for cell, rb, stream in np.ndindex(blocks.shape):
        block: Any = blocks[cell, rb, stream]
        if block.bits == 0:
            continue
        state: Any = ues[cell, block.ue]
        total: Any = totals[cell]
        own: Any = sums[cell]
        leaks[cell, block.ue, rb] += _LEAK_AVERAGING * (block.leak - leaks[cell, block.ue, rb])
        own.achieved_rate += math.log2(1 + block.sinr)
        own.planned_rate += block.planned
        own.streams += 1
        total.blocks += 1
        spare_db = 10 * math.log10(max(block.sinr, 1e-30)) - mcs_sinr_db[block.mcs]
        odds = (1 / _ERRORS_AT_THRESHOLD - 1) * math.exp(_WATERFALL_PER_DB * spare_db)
        if uniform(draws, cell) * (1 + odds) < 1:
            total.waiting_bits += block.bits * retransmission_ttis
            total.failed_blocks += 1
            state.margin_db = max(state.margin_db - _MARGIN_STEP_DB, _LOWEST_MARGIN_DB)
        else:
            total.carried_bits += block.bits
            own.carried_bits += block.bits
            delivered_bits[cell, block.ue] += block.bits
            block.bits = 0
            step_db = _MARGIN_STEP_DB * _ERRORS_AT_THRESHOLD / (1 - _ERRORS_AT_THRESHOLD)
            state.margin_db = min(state.margin_db + step_db, _HIGHEST_MARGIN_DB)
