"""`qpu`: a D-Wave quantum annealer, through one long-lived DWaveSampler."""

from typing import Any

import dimod
from dwave.system import DWaveSampler

from ranloop.base.errors import InputError
from ranloop.hw.annealers.dwave.budget import Budget
from ranloop.hw.annealers.dwave.connection import connect, disconnect, is_local
from ranloop.hw.annealers.dwave.embedded import EmbeddedAnnealer
from ranloop.hw.annealers.dwave.submission import Computation, Submitter
from ranloop.hw.annealers.errors import SamplerError
from ranloop.hw.annealers.settings import SamplerSettings


class Qpu(EmbeddedAnnealer):
    name = "qpu"
    takes = ("num_reads", "budget_s")

    def __init__(self, settings: SamplerSettings) -> None:
        super().__init__(settings.qpu)
        self._leap = settings.leap
        self._sampler: Any = None
        annealing_time_us = settings.qpu.annealing_time_us
        self._options = {} if annealing_time_us is None else {"annealing_time": annealing_time_us}

    def close(self) -> None:
        super().close()
        sampler, self._sampler = self._sampler, None
        if sampler is not None:
            disconnect(sampler)
            self._submitter.settle_abandoned()

    def _open(self) -> Any:
        budget = Budget(self._leap.ledger, "qpu", self._settings.budget_s)
        self._submitter = Submitter(budget, self._leap.timeout_s, _access_s)
        self._sampler = connect(DWaveSampler, "qpu", self._settings.solver, self._leap)
        solver = self._sampler.solver
        # A recalibrated QPU keeps its name, so only its graph's id says which qubits a result came from.
        self.name = f"qpu {solver.name}" + (f" graph {solver.graph_id}" if solver.graph_id else "")
        self.stands_in_for = "a QPU" if is_local(self._sampler) else None
        # As lists, each read would be a Python object for every qubit of the chip.
        solver.return_matrix = True
        try:
            self._check_settings()
            return self._sampler.to_networkx_graph()
        except (InputError, KeyError, ValueError) as error:
            self.close()
            if isinstance(error, InputError):
                raise
            raise InputError(f"{self.name} cannot be used: {error}; set samplers.qpu.solver to another") from None

    def _check_settings(self) -> None:
        properties = self._sampler.properties
        for key, value, (least, most), unit in (
            ("reads", self._settings.reads, properties["num_reads_range"], ""),
            ("annealing_time", self._settings.annealing_time_us, properties["annealing_time_range"], " µs"),
        ):
            if value is not None and not least <= value <= most:
                raise InputError(
                    f"samplers.qpu.{key} is {value:g}{unit}; {self.name} takes {least:g} to {most:g}{unit}"
                )
        expected_s = self._expected_s(properties["num_qubits"], self._settings.reads or 1)
        longest_s = properties["problem_run_duration_range"][1] / 1e6
        if expected_s > longest_s:
            raise InputError(
                f"{self.name} runs a problem for {longest_s:g} s at most, and these settings need {expected_s:.3g} s; "
                "lower samplers.qpu.reads or samplers.qpu.annealing_time"
            )
        self._submitter.check_affordable(expected_s)

    def _expected_s(self, qubits: int, reads: int) -> float:
        return float(self._sampler.solver.estimate_qpu_access_time(qubits, num_reads=reads, **self._options)) / 1e6

    def _run(self, problem: Any, reads: int, seed: int | None, deadline: float) -> tuple[Any, dict[str, float]]:
        # The sampler's own `sample` hides the computation, which alone can be awaited for a time and cancelled.
        computation, metrics = self._submitter.run(
            lambda: self._sampler.solver.sample_bqm(problem, num_reads=reads, label="ranloop", **self._options),
            self._expected_s(problem.num_variables, reads),
            deadline,
        )
        qubits = list(problem.variables)
        if not len(computation.samples) or not set(qubits) <= set(computation.variables):
            raise SamplerError(f"{self.name}: the answer has no value for some qubits of the problem")
        sampleset = dimod.SampleSet.from_samples(
            (computation.samples[:, qubits], qubits),
            dimod.SPIN,
            computation.energies,
            info={"problem_id": computation.id},
            num_occurrences=computation.num_occurrences,
        )
        return sampleset, metrics | {f"{field}_us": value for field, value in computation.timing.items()}


def make(settings: SamplerSettings) -> Qpu:
    return Qpu(settings)


def _access_s(computation: Computation) -> float:
    return float(computation.timing["qpu_access_time"]) / 1e6
