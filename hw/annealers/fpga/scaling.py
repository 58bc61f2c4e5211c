"""From a binary quadratic model to the integers that the board takes: weights, and a schedule to suit them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ranloop.base.arrays import AnyArray, IntArray
from ranloop.base.errors import InputError
from ranloop.hw.annealers.fpga.protocol import COOLING_FRACTION_BITS, TEMPERATURE_FRACTION_BITS, Run

_MOST_TEMPERATURES = 256  # with more, the cooling factor would be too near 1 for its 16 bits
_HOT, _OFFSET = 0.25, 0.02  # the first temperature and the step of the offset, in typical costs
_COLD_FALL, _WARM_FALL = 100.0, 5.0  # the first temperature over the last
_COLD_SHARE = 0.2  # of the reads


@dataclass(frozen=True, slots=True)
class Quantised:
    weights: IntArray  # [variable, variable], lower triangle: the energy of x is x·weights·x
    weight_error: float  # the largest rounding of a weight, as a share of the largest weight
    energy_error_bound: float  # in the model's units: no state's energy was moved by more
    zeroed_weights: int  # that were too small to survive
    unit: float  # the model's energy for an integer energy of 1
    offset: float  # the model's energy with every variable 0, or spin −1

    def energies(self, states: AnyArray) -> IntArray:
        return np.asarray(((states @ self.weights) * states).sum(axis=1))


def quantise(bqm: Any, weight_bits: int) -> Quantised:
    """The scale is a power of two: small integers stay exact, and a weight that did not change need not be sent."""
    linear, (rows, columns, quadratic), offset = bqm.binary.to_numpy_vectors(list(bqm.variables))
    exact = np.diag(linear.astype(np.float64))
    exact[np.maximum(rows, columns), np.minimum(rows, columns)] = quadratic
    largest = float(np.abs(exact).max())
    if not math.isfinite(largest):
        raise InputError("the QUBO has a bias that is NaN or infinite; check the numbers that it was built from")
    shift = weight_bits - 1 - math.frexp(largest)[1]
    shift -= round(math.ldexp(largest, shift)) == 2 ** (weight_bits - 1)
    weights = np.rint(np.ldexp(exact, shift))
    errors = np.ldexp(weights, -shift) - exact
    return Quantised(
        weights.astype(np.int64),
        weight_error=float(np.abs(errors).max()) / (largest or 1.0),
        energy_error_bound=float(max(errors[errors > 0].sum(), -errors[errors < 0].sum())),
        zeroed_weights=int(np.count_nonzero(exact) - np.count_nonzero(weights)),
        unit=math.ldexp(1.0, -shift),
        offset=float(offset),
    )


def plan_runs(weights: IntArray, reads: int, steps: int, most_reads: int, rng: np.random.Generator) -> list[Run]:
    """A few reads end cold, to find the ground state. The rest end warm, or they would all find it again, and a caller
    that pools its samples would have only one.
    """
    couplings = np.tril(weights, -1).astype(np.float64)
    couplings += couplings.T
    mean_fields = np.diag(weights) + couplings.sum(axis=1) / 2
    # Of a flip in a random state.
    typical_cost = max(1.0, math.sqrt(np.mean(mean_fields**2 + (couplings**2).sum(axis=1) / 4)))
    hold_steps, cold_reads = -(-steps // _MOST_TEMPERATURES), math.ceil(_COLD_SHARE * reads)
    return [
        Run(
            seed=int(rng.integers(2**32)),
            reads=min(most_reads, count - done),
            steps=steps,
            hold_steps=hold_steps,
            temperature=min(round(_HOT * typical_cost * 2**TEMPERATURE_FRACTION_BITS), 2**32 - 1),
            cooling=round(fall ** (-hold_steps / steps) * 2**COOLING_FRACTION_BITS),
            offset_step=min(math.ceil(_OFFSET * typical_cost), 2**16 - 1),
        )
        for count, fall in ((cold_reads, _COLD_FALL), (reads - cold_reads, _WARM_FALL))
        for done in range(0, count, most_reads)
    ]
