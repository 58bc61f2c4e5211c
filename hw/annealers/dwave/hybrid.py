"""`hybrid`: Leap's hybrid solvers, one for QUBOs and one for constrained models. A problem takes them seconds."""

import math
from time import monotonic
from typing import Any

import dimod
from dwave.system import LeapHybridBQMSampler, LeapHybridCQMSampler

from ranloop.base.errors import InputError
from ranloop.hw.annealers.annealer import Annealer
from ranloop.hw.annealers.dwave.budget import Budget
from ranloop.hw.annealers.dwave.connection import connect, disconnect, is_local
from ranloop.hw.annealers.dwave.submission import Computation, Submitter
from ranloop.hw.annealers.errors import LateAnswerError, SamplerError
from ranloop.hw.annealers.settings import SamplerSettings

_TIMING_FIELDS = ("run_time", "charge_time", "qpu_access_time")


class Hybrid(Annealer):
    name = "hybrid"
    takes = ("budget_s",)

    def __init__(self, settings: SamplerSettings) -> None:
        self._settings, self._leap = settings.hybrid, settings.leap
        self._samplers: dict[Any, Any] = {}  # by their Ocean class

    def prepare(self, variables: int) -> None:
        self._check(self._opened(LeapHybridBQMSampler), dimod.BQM(variables, dimod.BINARY))

    def prepare_constrained(self, variables: int) -> None:
        self._check(self._opened(LeapHybridCQMSampler), dimod.CQM.from_bqm(dimod.BQM(variables, dimod.BINARY)))

    def sample(self, bqm: Any, *, budget_s: float = math.inf) -> Any:
        answer, info = self._solve(self._opened(LeapHybridBQMSampler), bqm, budget_s)
        return dimod.SampleSet.from_samples_bqm(answer, bqm, info=info)

    def sample_cqm(self, cqm: Any, *, budget_s: float = math.inf) -> Any:
        """The feasible samples only, by this machine's own check."""
        answer, info = self._solve(self._opened(LeapHybridCQMSampler), cqm, budget_s)
        feasible = dimod.SampleSet.from_samples_cqm(answer, cqm, info=info).filter(lambda row: row.is_feasible)
        if not len(feasible):
            raise SamplerError(f"{self.name}: none of its {len(answer)} samples meets the constraints")
        return feasible

    def close(self) -> None:
        while self._samplers:
            disconnect(self._samplers.popitem()[1])
            self._submitter.settle_abandoned()

    def _opened(self, sampler_class: Any) -> Any:
        if not self._samplers:
            budget = Budget(self._leap.ledger, "hybrid", self._settings.budget_s)
            self._submitter = Submitter(budget, self._leap.timeout_s, _charged_s)
        if sampler_class not in self._samplers:
            sampler = self._samplers[sampler_class] = connect(
                sampler_class, "hybrid", self._settings.solver, self._leap
            )
            self.name = "hybrid " + " and ".join(each.solver.name for each in self._samplers.values())
            self.stands_in_for = "Leap's hybrid solver" if is_local(sampler) else None
        return self._samplers[sampler_class]

    def _check(self, sampler: Any, model: Any) -> None:
        most = sampler.properties["maximum_number_of_variables"]
        if len(model.variables) > most:
            raise InputError(f"{self.name} takes {most} variables at most, not {len(model.variables)}; use fewer")
        limit_s = self._time_limit_s(sampler, model)
        if limit_s >= self._leap.timeout_s:
            raise InputError(
                f"{self.name} works for {limit_s:g} s on a problem; raise samplers.leap.timeout above that"
            )
        self._submitter.check_affordable(limit_s)

    def _time_limit_s(self, sampler: Any, model: Any) -> float:
        return max(float(sampler.min_time_limit(model)), self._settings.time_limit_s or 0.0)

    def _solve(self, sampler: Any, model: Any, budget_s: float) -> tuple[Any, dict[str, Any]]:
        budget_s = min(budget_s, self._leap.timeout_s)
        deadline = monotonic() + budget_s
        limit_s = self._time_limit_s(sampler, model)
        if limit_s >= budget_s:
            raise LateAnswerError(f"{self.name}: not submitted, as it needs {limit_s:g} s and has {budget_s:.3g} s")
        # The sampler's own `sample` would wait for the upload without a limit.
        upload = sampler.solver.upload_problem(model)
        try:
            uploaded = upload.result(deadline - limit_s - monotonic())
        except TimeoutError:
            upload.cancel()
            raise LateAnswerError(f"{self.name}: the upload left too little time to solve the problem") from None
        except Exception as error:
            raise SamplerError(f"{self.name}: {error}") from error
        computation, metrics = self._submitter.run(
            lambda: sampler.solver.sample_problem(uploaded, label="ranloop", time_limit=limit_s), limit_s, deadline
        )
        answer = computation.sampleset
        if not len(answer) or set(answer.variables) != set(model.variables):
            raise SamplerError(f"{self.name}: the answer has no value for some variables of the problem")
        metrics |= {f"{field}_us": answer.info[field] for field in _TIMING_FIELDS if field in answer.info}
        return answer, {"problem_id": computation.id, "metrics": metrics}


def make(settings: SamplerSettings) -> Hybrid:
    return Hybrid(settings)


def _charged_s(computation: Computation) -> float:
    return float(computation.sampleset.info["charge_time"]) / 1e6
