"""The gateware's anneal, bit for bit, written from docs/serial-protocol.md and not from its pipeline."""

import numpy as np

from ranloop.base.arrays import AnyArray, IntArray
from ranloop.base.compiled import kernel

_WORD = 0xFFFFFFFF
_SEED_STRIDE = 0x9E3779B9
# For bits 0 to 14 of a random word, the zeros below their lowest one.
_HALVINGS = np.array([((bits & -bits) or 2**15).bit_length() - 1 for bits in range(2**15)], np.uint8)


def seeded_lanes(seed: int, lanes: int) -> IntArray:
    """[lane]: the state of its xorshift generator, which is never 0."""
    return np.array([(seed + lane * _SEED_STRIDE) & _WORD or 1 for lane in range(lanes)], np.int64)


@kernel
def anneal_once(
    weights: IntArray, randoms: IntArray, steps: int, hold_steps: int, temperature: int, cooling: int, offset_step: int
) -> tuple[int, AnyArray]:
    """The lowest energy that one read passed, and its state. It advances `randoms`.

    `weights` is [variable, variable] and symmetric, with the biases on its diagonal.
    """
    size, lanes = len(weights), len(randoms)
    state, best_state = np.zeros(size, np.uint8), np.zeros(size, np.uint8)
    fields = np.diag(weights).copy()
    energy = best_energy = offset = 0
    for step in range(1, steps + 1):
        winner, highest = -1, -1
        for first in range(0, size, lanes):
            for lane in range(min(lanes, size - first)):
                variable, word = first + lane, randoms[lane]
                noise = _HALVINGS[word & 0x7FFF] * 16 + (word >> 15 & 15)
                cost = fields[variable] * (1 - 2 * np.int64(state[variable]))
                if cost <= ((temperature >> 14) * noise >> 4) + offset and word >> 22 > highest:
                    winner, highest = variable, word >> 22
            for lane in range(lanes):
                word = randoms[lane]
                word ^= word << 13 & _WORD
                word ^= word >> 17
                randoms[lane] = word ^ (word << 5 & _WORD)
        if winner < 0:
            offset += offset_step
        else:
            sign, own = 1 - 2 * np.int64(state[winner]), fields[winner]
            energy, offset = energy + sign * own, 0
            state[winner] ^= 1
            for variable in range(size):
                fields[variable] += sign * weights[winner, variable]
            fields[winner] = own
            if energy < best_energy:
                best_energy = energy
                for variable in range(size):
                    best_state[variable] = state[variable]
        if step % hold_steps == 0:
            temperature = temperature * cooling >> 16
    return best_energy, best_state
