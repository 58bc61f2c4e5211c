"""`digital`: a digital annealer on this CPU.

Each step puts every flip to the Metropolis test and makes one of those that pass. While none passes, an offset
grows that is taken off every flip's cost, so a local minimum holds the search for a few steps only.
"""

import math
from time import monotonic
from typing import Any

import dimod
import numpy as np
from scipy.sparse import csr_array

from ranloop.base.arrays import AnyArray, FloatArray, IntArray
from ranloop.base.compiled import inlined, kernel
from ranloop.hw.annealers.annealer import Annealer
from ranloop.hw.annealers.settings import DigitalSettings, SamplerSettings

_STEPS_PER_VARIABLE = 20  # the least, as a step makes one flip at most
_HOPELESS = 20.0  # in temperatures: a dearer flip would pass twice in a billion trials
_OFFSET_STEPS = 4  # the offset reaches the cheapest flip in so many steps
_WIDEST_COOLING = 1e4


class DigitalAnnealer(Annealer):
    name = "digital"
    takes = ("num_reads", "num_sweeps", "seed", "budget_s")

    def __init__(self, settings: DigitalSettings) -> None:
        self._settings = settings

    def prepare(self, variables: int) -> None:
        self.sample_qubo({(0, 1): 1.0}, num_sweeps=2)

    def sample(
        self,
        bqm: Any,
        *,
        num_reads: int = 1,
        num_sweeps: int = 1000,
        seed: int | None = None,
        budget_s: float = math.inf,
    ) -> Any:
        """A step tries every variable, so it counts as a sweep. Each read gives the best state that it passed."""
        deadline = monotonic() + budget_s
        variables = list(bqm.variables)
        size = len(variables)
        biases, (rows, columns, values), _ = bqm.spin.to_numpy_vectors(variables)
        biases, values = biases.astype(np.float64), values.astype(np.float64)
        couplings = csr_array((np.r_[values, values], (np.r_[rows, columns], np.r_[columns, rows])), (size, size))
        starts, neighbours = couplings.indptr.astype(np.int64), couplings.indices.astype(np.int64)
        steps = self._settings.steps or max(num_sweeps, _STEPS_PER_VARIABLE * size)
        temperatures = _cooling(biases, values, steps)
        seeds = np.random.default_rng(seed).integers(2**64, size=self._settings.reads or num_reads, dtype=np.uint64)
        reads = []
        for read in range(len(seeds)):
            reads.append(_anneal(biases, starts, neighbours, couplings.data, temperatures, seeds[read : read + 1]))
            if monotonic() >= deadline:
                break
        spins = np.array(reads)
        samples = spins if bqm.vartype is dimod.SPIN else (spins + 1) // 2
        return dimod.SampleSet.from_samples_bqm((samples, variables), bqm, sort_labels=False)


def make(settings: SamplerSettings) -> DigitalAnnealer:
    return DigitalAnnealer(settings.digital)


def _cooling(biases: FloatArray, couplings: FloatArray, steps: int) -> FloatArray:
    """From the field that a random state puts on a spin, down to below the small biases."""
    sizes = np.abs(np.r_[biases, couplings])
    if not sizes.any():
        return np.ones(steps)
    hot = math.hypot(np.linalg.norm(biases), math.sqrt(2) * np.linalg.norm(couplings)) / math.sqrt(len(biases))
    cold = np.clip(sizes[sizes > 0].min() / 4, hot / _WIDEST_COOLING, hot / 20)
    return np.geomspace(hot, cold, steps)


@inlined
def _uniform(state: AnyArray) -> float:
    """SplitMix64, in [0, 1)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def choose_flip(costs: FloatArray, offset: float, temperature: float, hopeful: IntArray, state: AnyArray) -> int:
    """One of the flips that pass their trials, each as likely, or -1. `hopeful` is room to work in.

    The first to pass in a random order has just that distribution, and spares the other trials.
    """
    count = 0
    for spin in range(len(costs)):
        hopeful[count] = spin
        count += costs[spin] < offset + _HOPELESS * temperature
    while count:
        place = int(_uniform(state) * count)
        spin = int(hopeful[place])
        if costs[spin] <= offset or _uniform(state) < math.exp((offset - costs[spin]) / temperature):
            return spin
        count -= 1
        hopeful[place] = hopeful[count]
    return -1


@kernel
def _anneal(
    biases: FloatArray,
    starts: IntArray,
    neighbours: IntArray,
    couplings: FloatArray,
    temperatures: FloatArray,
    state: AnyArray,
) -> AnyArray:
    size = len(biases)
    spins = np.empty(size, np.int8)
    for spin in range(size):
        spins[spin] = 1 if _uniform(state) < 0.5 else -1
    costs = np.empty(size)  # of flipping each spin
    for spin in range(size):
        field = biases[spin]
        for entry in range(starts[spin], starts[spin + 1]):
            field += couplings[entry] * spins[neighbours[entry]]
        costs[spin] = -2 * spins[spin] * field

    best, hopeful = spins.copy(), np.empty(size, np.int64)
    above_best = offset = 0.0
    for temperature in temperatures:
        spin = choose_flip(costs, offset, temperature, hopeful, state)
        if spin < 0:
            offset += costs.min() / _OFFSET_STEPS if size else 0.0
            continue
        offset = 0.0
        above_best += costs[spin]
        costs[spin] = -costs[spin]
        spins[spin] = -spins[spin]
        change = 4.0 * spins[spin]
        for entry in range(starts[spin], starts[spin + 1]):
            costs[neighbours[entry]] -= change * couplings[entry] * spins[neighbours[entry]]
        if above_best < 0:
            above_best = 0.0
            for other in range(size):
                best[other] = spins[other]
    return best
