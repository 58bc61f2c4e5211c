"""The SINR of each UE on each RB, after minimum-mean-square-error combining of a cell's antennas.

With the channel vectors of the K senders on an RB as the columns of H, their powers over the noise as P, and
A = HᴴH + P⁻¹, sender k has the SINR P_k / (A⁻¹)_kk - 1. That is the paper's (7), on K×K in place of 32×32.
"""

import math

import numpy as np

from ranloop.agents.emulated.uplink.channel import Channel
from ranloop.base.arrays import ComplexArray, Float32Array, FloatArray
from ranloop.base.compiled import summing

_MOST_RESOLVED = 8  # of the other cells' UEs on one RB, by the fast receiver
_PROBE_SNR = 1e-3  # too weak to change how the others are received; SINR over power does not depend on it


def decode(
    channel: Channel, tti: int, first_cell: int, own_w: Float32Array, heard_w: Float32Array, exact: bool
) -> FloatArray:
    """[cell, ue, rb], linear. Powers are [cell, rb, ue]: the agent's own cells', and the whole network's."""
    return _combine(channel, tti, first_cell, own_w, heard_w, -1, exact)


def sound(
    channel: Channel, tti: int, first_cell: int, own_w: Float32Array, heard_w: Float32Array, exact: bool, ue: int
) -> FloatArray:
    """[cell, rb]: the SINR per watt that `ue` of each cell would get, whether or not it sends there."""
    return _combine(channel, tti, first_cell, own_w, heard_w, ue, exact)[:, 0]


@summing
def _combine(
    channel: Channel, tti: int, first_cell: int, own_w: Float32Array, heard_w: Float32Array, probed: int, exact: bool
) -> FloatArray:
    cells, rbs, ues = own_w.shape
    coupling, loop, signatures = channel.coupling, channel.loop, channel.signatures
    antennas, senders = loop.shape[2] // 2, coupling.shape[1]
    result = np.zeros((cells, ues if probed < 0 else 1, rbs))
    most_resolved = senders - ues if exact else _MOST_RESOLVED
    least_resolved = 0.0 if exact else 1 / antennas  # as strong as the noise, after the array's gain
    room = most_resolved + ues + 1
    on_air, air_w, far = np.empty(senders, np.int64), np.empty(senders, np.float32), np.empty(senders, np.float32)
    link, snr, place = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64)
    vectors, factor = np.empty((room, 2 * antennas), np.float32), np.empty((room, room), np.complex128)
    column = np.empty(room, np.complex128)
    for rb in range(rbs):
        sending = 0
        for other in range(len(heard_w)):
            for ue in range(ues):
                on_air[sending], air_w[sending] = other * ues + ue, heard_w[other, rb, ue]
                sending += heard_w[other, rb, ue] > 0
        for cell in range(cells):
            if probed < 0 and not own_w[cell, rb].any():
                continue
            first_own = (first_cell + cell) * ues
            # The other cells' strongest senders, in order, and then the cell's own.
            count, bar = 0, least_resolved
            for index in range(sending):
                sender = on_air[index]
                value = air_w[index] * coupling[cell, sender]
                far[index] = value = np.float32(0) if first_own <= sender < first_own + ues else value
                if value > bar:
                    slot = count = min(count, most_resolved - 1)
                    while slot and snr[slot - 1] < value:
                        snr[slot], place[slot] = snr[slot - 1], place[slot - 1]
                        slot -= 1
                    snr[slot], place[slot], count = value, index, count + 1
                    if count == most_resolved:
                        bar = snr[count - 1]
            for slot in range(count):
                link[slot], far[place[slot]] = on_air[place[slot]], 0
            first_wanted = count
            for ue in range(ues):
                if own_w[cell, rb, ue] > 0 and ue != probed:
                    link[count] = first_own + ue
                    snr[count] = np.float64(own_w[cell, rb, ue]) * coupling[cell, first_own + ue]
                    count += 1
            noise = _noise(far, sending, snr, count, antennas)
            if probed >= 0:
                link[count], snr[count], first_wanted, count = first_own + probed, _PROBE_SNR * noise, count, count + 1

            for slot in range(count):
                step = math.floor(channel.offset[cell, link[slot]] + tti * channel.steps_per_tti) % len(loop)
                _turn(loop[step, rb], signatures[channel.signature[cell, link[slot]]], vectors[slot])
            _factorise(vectors, snr, noise, count, factor)
            for slot in range(first_wanted, count):
                sinr = max(snr[slot] / noise / _inverse_diagonal(factor, slot, count, column) - 1, 1e-12)
                if probed < 0:
                    result[cell, link[slot] - first_own, rb] = sinr
                else:
                    result[cell, 0, rb] = sinr * coupling[cell, link[slot]] / snr[slot]
    return result


@summing
def _noise(far: Float32Array, sending: int, snr: FloatArray, count: int, antennas: int) -> float:
    """The thermal noise, 1, and what the unresolved senders add to it, by Tse and Hanly's large-system limit.

    A sender of SNR a adds a / (1 + a·g), where g, the SINR per unit of SNR, solves g + Σ a·g / (1 + a·g) = antennas.
    """
    total = np.float32(0)
    for index in range(sending):
        total += far[index]
    if total < 1e-4:
        return 1.0 + float(total)
    # Two lower bounds. From below, Newton's steps on this concave function rise to its root.
    gain, added = max(antennas - sending - count, antennas / (1 + total + snr[:count].sum())), 0.0
    for _ in range(50):
        far_sum, far_slope, one, guess = np.float32(0), np.float32(0), np.float32(1), np.float32(gain)
        for index in range(sending):
            left = one / (one + far[index] * guess)
            far_sum += far[index] * left
            far_slope += far[index] * left * left
        added, whole, slope = float(far_sum), 1.0 + far_sum, 1.0 + far_slope
        for slot in range(count):
            share = 1 / (1 + snr[slot] * gain)
            whole, slope = whole + snr[slot] * share, slope + snr[slot] * share * share
        step = (antennas - gain * whole) / slope
        if step < 0.01 * gain:
            break
        gain += step
    return 1.0 + added


@summing
def _turn(fading: Float32Array, signature: Float32Array, vector: Float32Array) -> None:
    antennas = len(vector) // 2
    fading_im, signature_im, vector_im = fading[antennas:], signature[antennas:], vector[antennas:]
    for antenna in range(antennas):
        vector[antenna] = fading[antenna] * signature[antenna] - fading_im[antenna] * signature_im[antenna]
    for antenna in range(antennas):
        vector_im[antenna] = fading[antenna] * signature_im[antenna] + fading_im[antenna] * signature[antenna]


@summing
def _factorise(vectors: Float32Array, snr: FloatArray, noise: float, count: int, factor: ComplexArray) -> None:
    """A's Cholesky factor, with the inverse of each diagonal entry in that entry's place."""
    antennas = np.uint64(vectors.shape[1] // 2)  # unsigned, so that no index is checked for a wrap
    for row in range(count):
        for col in range(row + 1):
            real, imag = np.float32(0), np.float32(0)
            for re in range(antennas):
                im = np.uint64(re) + antennas
                real += vectors[row, re] * vectors[col, re] + vectors[row, im] * vectors[col, im]
                imag += vectors[row, re] * vectors[col, im] - vectors[row, im] * vectors[col, re]
            entry = complex(real, imag)
            for inner in range(col):
                entry -= factor[row, inner] * factor[col, inner].conjugate()
            if col < row:
                factor[row, col] = entry * factor[col, col].real
            else:
                factor[row, row] = 1 / math.sqrt(max(entry.real, 0.0) + noise / snr[row])


@summing
def _inverse_diagonal(factor: ComplexArray, slot: int, count: int, column: ComplexArray) -> float:
    """(A⁻¹)_kk: the squared length of a column of the factor's inverse."""
    column[slot] = factor[slot, slot]
    total = float(factor[slot, slot].real ** 2)
    for row in range(slot + 1, count):
        entry = 0j
        for inner in range(slot, row):
            entry -= factor[row, inner] * column[inner]
        column[row] = entry = entry * factor[row, row].real
        total += entry.real**2 + entry.imag**2
    return total
