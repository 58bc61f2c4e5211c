"""What the QPU and its mock share: a problem goes onto chains of qubits, and comes back by majority vote."""

import math
from abc import abstractmethod
from time import monotonic
from typing import Any

import dimod
import numpy as np
from dwave.embedding import unembed_sampleset
from dwave.embedding.chain_strength import uniform_torque_compensation

from ranloop.base.errors import InputError
from ranloop.hw.annealers.annealer import Annealer
from ranloop.hw.annealers.dwave.cliques import Cliques
from ranloop.hw.annealers.errors import SamplerError
from ranloop.hw.annealers.settings import QpuSettings


class EmbeddedAnnealer(Annealer):
    def __init__(self, settings: QpuSettings) -> None:
        self._settings = settings
        self._cliques: Cliques | None = None

    @abstractmethod
    def _open(self) -> Any:
        """Reaches the chip, and returns its working graph."""

    @abstractmethod
    def _run(self, problem: Any, reads: int, seed: int | None, deadline: float) -> tuple[Any, dict[str, float]]:
        """The samples of an Ising problem on the chip's own qubits, and metrics."""

    def prepare(self, variables: int) -> None:
        cliques = self._opened()
        if not cliques.prepare(max(1, variables)):
            raise InputError(
                f"{self.name}: a problem of {variables} variables is too big to embed, as the largest clique on this "
                f"chip has {cliques.largest()}; use fewer variables, or a sampler such as hybrid or digital"
            )

    def sample(self, bqm: Any, *, num_reads: int = 100, seed: int | None = None, budget_s: float = math.inf) -> Any:
        cliques = self._opened()
        deadline = monotonic() + budget_s
        variables = list(bqm.variables)
        if not variables:
            return dimod.SampleSet.from_samples_bqm([{}], bqm)
        embedding = cliques.fitting(len(variables))
        if embedding is None:
            raise SamplerError(f"{self.name}: a problem of {len(variables)} variables is too big to embed")

        ising = _unit_ising(bqm)
        strength = float(self._settings.chain_strength or uniform_torque_compensation(ising) or 1)
        problem = embedding.embed_bqm(ising, chain_strength=strength)
        qubits, metrics = self._run(problem, self._settings.reads or num_reads, seed, deadline)

        chains = {variable: embedding[index] for index, variable in enumerate(variables)}
        sampleset = unembed_sampleset(qubits.change_vartype(bqm.vartype), chains, bqm, chain_break_fraction=True)
        record = sampleset.record
        sampleset.info["metrics"] = metrics | {
            "chain_break_fraction": np.average(record.chain_break_fraction, weights=record.num_occurrences),
            "chain_strength": strength,
            "longest_chain": max(map(len, chains.values())),
            "qubits": problem.num_variables,
        }
        return sampleset

    def close(self) -> None:
        self._cliques = None

    def _opened(self) -> Cliques:
        if self._cliques is None:
            self._cliques = Cliques(self._open())
        return self._cliques


def _unit_ising(bqm: Any) -> Any:
    """On the variables 0, 1, ..., with a largest bias of 1, so that a chain strength means the same for any problem."""
    biases, (rows, columns, couplings), _ = bqm.spin.to_numpy_vectors(list(bqm.variables))
    largest = np.abs(np.r_[biases, couplings]).max() or 1.0
    return dimod.BQM.from_numpy_vectors(biases / largest, (rows, columns, couplings / largest), 0.0, dimod.SPIN)
