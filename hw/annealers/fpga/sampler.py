"""The dimod sampler that drives anything which speaks the serial protocol."""

import math
from collections.abc import Mapping
from time import monotonic
from typing import Any

import dimod
import numpy as np

from ranloop.base.arrays import AnyArray
from ranloop.base.errors import InputError
from ranloop.hw.annealers.annealer import Annealer
from ranloop.hw.annealers.errors import LateAnswerError, SamplerError
from ranloop.hw.annealers.fpga.link import Link, LostStateError
from ranloop.hw.annealers.fpga.protocol import Identity, Kind, Run
from ranloop.hw.annealers.fpga.scaling import Quantised, plan_runs, quantise
from ranloop.hw.annealers.fpga.session import Session
from ranloop.hw.annealers.fpga.settings import MOST_STEPS, FpgaSettings

_STEPS_PER_VARIABLE = 5  # the least, as a step makes one flip at most
_STAND_INS = {Kind.SIMULATED: "an FPGA: simulated gateware", Kind.MODEL: "an FPGA: software model"}


class FpgaAnnealer(Annealer):
    takes = ("num_reads", "num_sweeps", "seed", "budget_s")

    def __init__(self, name: str, link: Link, settings: FpgaSettings) -> None:
        self.name, self._session, self._settings = name, Session(link), settings

    @property
    def properties(self) -> Mapping[str, Any]:
        """What the annealer said of itself, once it has been prepared."""
        identity = self._session.identity
        return {**identity._asdict(), "kind": Kind(identity.kind).name.lower()} if identity else {}

    def prepare(self, variables: int) -> None:
        self._identity_for(variables)

    def close(self) -> None:
        self._session.disconnect()

    def _identity_for(self, variables: int) -> Identity:
        try:
            identity = self._session.identity or self._session.connect()
        except SamplerError as error:
            self.close()
            raise InputError(str(error)) from None
        self.stands_in_for = _STAND_INS.get(Kind(identity.kind))
        if variables > identity.variables:
            raise InputError(
                f"{self._session.link.place}: the problem has {variables} variables, and the annealer holds "
                f"{identity.variables}; use fewer users, a smaller formulation, or a design with more variables"
            )
        return identity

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
        deadline_s, variables = monotonic() + budget_s, list(bqm.variables)
        reads = self._settings.reads or num_reads
        steps = self._settings.steps or max(num_sweeps, _STEPS_PER_VARIABLE * len(variables))
        if reads < 1 or not 1 <= steps <= MOST_STEPS:
            raise InputError(f"{reads} reads of {steps} steps; give at least 1 read, of 1 to {MOST_STEPS} steps")
        identity = self._identity_for(len(variables))
        if not variables:
            return dimod.SampleSet.from_samples_bqm((np.zeros((reads, 0), np.int8), []), bqm)
        problem = quantise(bqm, identity.weight_bits)
        runs = plan_runs(problem.weights, reads, steps, identity.most_reads, np.random.default_rng(seed))
        counts = self._session.link.counts
        try:
            states, metrics = self._solve(problem, runs, deadline_s)
        except LostStateError:
            counts["restarts"] += 1
            states, metrics = self._solve(problem, runs, deadline_s)

        samples = 2 * states - 1 if bqm.vartype is dimod.SPIN else states
        sampleset = dimod.SampleSet.from_samples_bqm((samples, variables), bqm, sort_labels=False)
        rounded = problem.energies(states) * problem.unit + problem.offset
        metrics |= {
            "anneal_ms": 1e3 * metrics["cycles"] / identity.clock_hz,
            "weight_error": problem.weight_error,
            "zeroed_weights": problem.zeroed_weights,
            "energy_error": float(np.abs(sampleset.record.energy - rounded).max()),
            "energy_error_bound": problem.energy_error_bound,
            # Since the last answer, so that the faults of problems which got none are counted too.
            **{fault: counts.pop(fault, 0) for fault in ("resent_frames", "bad_frames", "restarts")},
        }
        sampleset.info.update(sampler=self.label, metrics=metrics)
        return sampleset

    def _solve(self, problem: Quantised, runs: list[Run], deadline_s: float) -> tuple[AnyArray, dict[str, float]]:
        session = self._session
        try:
            session.connect(deadline_s)
            session.link.counts["sent_bytes"], began_s = 0, monotonic()
            session.upload(problem.weights, deadline_s)
            upload_bytes, uploaded_s = session.link.counts["sent_bytes"], monotonic()
            results = [session.anneal(len(problem.weights), run, deadline_s) for run in runs]
            ended_s = monotonic()
            if any((problem.energies(result.states) != result.energies).any() for result in results):
                raise LostStateError(f"{session.link.place}: the annealer's energies are not those of its states")
        except LateAnswerError:
            raise  # the line is sound, and the next request stops the run
        except SamplerError:
            session.disconnect()
            raise
        readback_s = sum(result.readback_s for result in results)
        return np.concatenate([result.states for result in results]), {
            "upload_bytes": upload_bytes,
            "upload_ms": 1e3 * (uploaded_s - began_s),
            "wait_ms": 1e3 * (ended_s - uploaded_s - readback_s),
            "readback_ms": 1e3 * readback_s,
            "cycles": sum(result.cycles for result in results),
        }
