"""Sending precoded streams through the channel as it is now, and decoding them under what other sites sent."""

import math
from typing import NamedTuple

import numpy as np

from ranloop.agents.emulated.joint.channels import Channels
from ranloop.base.arrays import AnyArray, Float32Array, FloatArray, IntArray
from ranloop.base.compiled import inlined, kernel

_STATIONS = 3  # a kernel reads constants of its own file only
_MARGIN_DOWN_DB, _MARGIN_UP_DB = 0.5, 0.5 / 9  # these balance at 10% block errors, as on the other RBs
_LOWEST_MARGIN_DB, _HIGHEST_MARGIN_DB = -10.0, 3.0

# One stream's block on one RB. `cell` is its UE's, and -1 if nothing was sent.
BLOCK = np.dtype(
    [
        *((name, "i8") for name in ("cell", "ue", "mcs", "bits")),
        *((name, "f8") for name in ("signal", "leak", "planned")),
    ]
)
JOINT_UE = np.dtype([("margin_db", "f8"), ("mean_rate", "f8")])
# A cell's sums over the blocks of its UEs.
SUMS = np.dtype([(name, "f8") for name in ("planned_rate", "achieved_rate", "streams", "carried_bits")])


class Precoder(NamedTuple):
    """The arrays of agents.protocol.joint.PLAN."""

    users: IntArray
    beams: AnyArray
    rates: FloatArray


@inlined
def _link(channels: Channels, levels: Float32Array, tti: int, cell: int, ue: int, station: int, rb: int) -> complex:
    instant = (channels.offset_ttis[cell, ue, station] + channels.moving * tti) % len(channels.fading)
    level = levels[cell - cell % _STATIONS + station]
    return complex(channels.amplitude[cell, ue, station] * channels.fading[instant, rb] * math.sqrt(level))


@inlined
def _noise(channels: Channels, emissions: Float32Array, cell: int, ue: int, band_rb: int) -> float:
    """With the interference of other sites."""
    total = 1.0
    for rank in range(channels.interferer.shape[2]):
        total += channels.interference[cell, ue, rank] * emissions[channels.interferer[cell, ue, rank], band_rb]
    return total


@kernel
def measure(
    channels: Channels, levels: Float32Array, average: Float32Array, tti: int, first_rb: int, report: AnyArray
) -> None:
    """Fills `report` [cell, ue, joint rb, station], scaled so that its square is the SINR from one station."""
    cells, ues, rbs, _ = report.shape
    for cell in range(cells):
        for ue in range(ues):
            for rb in range(rbs):
                scale = 1 / math.sqrt(_noise(channels, average, cell, ue, first_rb + rb))
                for station in range(_STATIONS):
                    report[cell, ue, rb, station] = scale * _link(channels, levels, tti, cell, ue, station, rb)


@kernel
def send(
    channels: Channels, levels: Float32Array, average: Float32Array, tti: int, first_rb: int, precoder: Precoder,
    mcs_sinr_db: FloatArray, mcs_bits: IntArray, ues: AnyArray, backlog_bits: IntArray, totals: AnyArray,
    blocks: AnyArray, emission: Float32Array,
) -> None:  # fmt: skip
    """A stream whose UE has nothing queued stays silent."""
    ue_count, rbs = ues.shape[1], blocks.shape[1]
    for first in range(0, len(ues), _STATIONS):
        rows = range(first, first + _STATIONS)
        for rb in range(rbs):
            for row in rows:
                block, user = blocks[row, rb], precoder.users[row, rb]
                block.cell, block.ue = first + user // ue_count, user % ue_count
                if user < 0 or backlog_bits[block.cell, block.ue] == 0:
                    block.cell = -1
            for station in range(_STATIONS):
                power = 0.0
                for row in rows:
                    power += (blocks[row, rb].cell >= 0) * abs(precoder.beams[row, rb, station]) ** 2
                emission[first + station, first_rb + rb] = levels[first + station] * power
                totals[first + station].used_rbs += emission[first + station, first_rb + rb] > 0
                totals[first + station].mask_rbs += 1

            for row in rows:
                block = blocks[row, rb]
                cell, ue = block.cell, block.ue
                if cell < 0:
                    continue
                block.leak, block.planned = 0.0, precoder.rates[row, rb]
                for other in rows:
                    arriving = 0j
                    for station in range(_STATIONS):
                        link = _link(channels, levels, tti, cell, ue, station, rb)
                        arriving += link * precoder.beams[other, rb, station]
                    if other == row:
                        block.signal = abs(arriving) ** 2
                    elif blocks[other, rb].cell >= 0:
                        block.leak += abs(arriving) ** 2
                expected = block.signal / (block.leak + _noise(channels, average, cell, ue, first_rb + rb))
                expected_db = 10 * math.log10(max(expected, 1e-30)) + ues[cell, ue].margin_db
                block.mcs = max(0, int((mcs_sinr_db <= expected_db).sum()) - 1)
                block.bits = min(backlog_bits[cell, ue], mcs_bits[block.mcs])
                backlog_bits[cell, ue] -= block.bits
                totals[cell].waiting_bits -= block.bits


@kernel
def decode(
    channels: Channels, heard: Float32Array, first_rb: int, blocks: AnyArray, feedback_ttis: int,
    mcs_sinr_db: FloatArray, forgetting: float, ues: AnyArray, backlog_bits: IntArray, totals: AnyArray, sums: AnyArray,
) -> None:  # fmt: skip
    """A block gets through if it met the SINR that its MCS needs. Otherwise it returns to its queue."""
    for cell in range(len(ues)):
        for ue in range(ues.shape[1]):
            # The tiny term keeps an idle UE's mean out of the denormals, which are slow.
            ues[cell, ue].mean_rate += forgetting * (1e-20 - ues[cell, ue].mean_rate)
    for row in range(len(blocks)):
        for rb in range(blocks.shape[1]):
            block = blocks[row, rb]
            if block.cell < 0:
                continue
            state, total, own = ues[block.cell, block.ue], totals[block.cell], sums[block.cell]
            sinr = block.signal / (block.leak + _noise(channels, heard, block.cell, block.ue, first_rb + rb))
            rate = math.log2(1 + sinr)
            state.mean_rate += forgetting * rate
            own.achieved_rate += rate
            own.planned_rate += block.planned
            own.streams += 1
            total.blocks += 1
            if sinr >= 10 ** (mcs_sinr_db[block.mcs] / 10):
                total.carried_bits += block.bits
                own.carried_bits += block.bits
                state.margin_db = min(state.margin_db + _MARGIN_UP_DB, _HIGHEST_MARGIN_DB)
            else:
                backlog_bits[block.cell, block.ue] += block.bits
                total.waiting_bits += block.bits * feedback_ttis
                total.failed_blocks += 1
                state.margin_db = max(state.margin_db - _MARGIN_DOWN_DB, _LOWEST_MARGIN_DB)
