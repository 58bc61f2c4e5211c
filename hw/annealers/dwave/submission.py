"""Sending problems to one of Leap's solvers: never past the budget, and never waiting past the deadline."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic, sleep
from typing import Any

from dwave.cloud.exceptions import SolverFailureError

from ranloop.base.errors import InputError
from ranloop.hw.annealers.dwave.budget import Budget
from ranloop.hw.annealers.errors import LateAnswerError, SamplerError

Computation = Any  # the cloud client's Future

_MARGIN = 1.25  # on a problem's expected cost, which is a typical figure and no bound
_MOST_ABANDONED = 4  # one fewer than the client's polling threads, so that a new problem always has one
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 10.0
_BAD_REQUEST, _THROTTLED = 400, 429


@dataclass(frozen=True, slots=True)
class _Job:
    computation: Computation
    reserved_s: float
    sent: float


class Submitter:
    def __init__(self, budget: Budget, timeout_s: float, charged_s: Callable[[Computation], float]) -> None:
        """`charged_s` reads the true cost from an answer."""
        self._budget, self._timeout_s, self._charged_s = budget, timeout_s, charged_s
        self._name = budget.account
        self._abandoned: list[_Job] = []
        self._pause_s = _FIRST_PAUSE_S
        self._quiet_until = 0.0

    def check_affordable(self, expected_s: float) -> None:
        if expected_s * _MARGIN > self._budget.limit_s:
            raise InputError(
                f"samplers.{self._name}.budget is {self._budget.limit_s:g} s, "
                f"and one problem could take {expected_s * _MARGIN:.3g} s; raise it"
            )

    def run(
        self, submit: Callable[[], Computation], expected_s: float, deadline: float
    ) -> tuple[Computation, dict[str, float]]:
        """The answered problem, and metrics. Only a problem that was throttled is sent again."""
        deadline = min(deadline, monotonic() + self._timeout_s)
        self.settle_abandoned()
        if len(self._abandoned) >= _MOST_ABANDONED:
            raise SamplerError(f"{self._name}: not submitted, as {len(self._abandoned)} late problems are still open")
        while True:
            job = self._send(submit, expected_s * _MARGIN, deadline)
            if not job.computation.wait(max(0.0, deadline - monotonic())):
                self._abandoned.append(job)
                job.computation.cancel()
                raise LateAnswerError(f"{self._name}: no answer after {monotonic() - job.sent:.3g} s")
            round_trip_s = monotonic() - job.sent
            error = self._settle(job)
            if error is None:
                self._pause_s = _FIRST_PAUSE_S
                return job.computation, self._metrics(job.computation, round_trip_s)
            if _refusal(job, error) != _THROTTLED:
                raise SamplerError(f"{self._name}: {str(error) or type(error).__name__}") from error

    def settle_abandoned(self) -> None:
        for job in [job for job in self._abandoned if job.computation.done()]:
            self._abandoned.remove(job)
            self._settle(job)

    def _send(self, submit: Callable[[], Computation], reserved_s: float, deadline: float) -> _Job:
        if monotonic() >= deadline:
            raise LateAnswerError(f"{self._name}: no time was left to submit the problem")
        if self._quiet_until >= deadline:
            raise SamplerError(f"{self._name}: the solver API is throttling this account (HTTP {_THROTTLED})")
        sleep(max(0.0, self._quiet_until - monotonic()))
        self._budget.reserve(reserved_s)
        try:
            return _Job(submit(), reserved_s, monotonic())
        except Exception as error:
            self._budget.correct(-reserved_s)
            raise SamplerError(f"{self._name}: the client would not send the problem: {error}") from error

    def _settle(self, job: _Job) -> Exception | None:
        """A problem with no answer may still have run, so it keeps its reservation unless the API refused it."""
        try:
            charged_s = self._charged_s(job.computation)
        except Exception as error:  # the client passes on whatever its threads met
            refusal = _refusal(job, error)
            if refusal:
                self._budget.correct(-job.reserved_s)
            if refusal == _THROTTLED:
                self._quiet_until = monotonic() + self._pause_s
                self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            return error
        self._budget.correct(charged_s - job.reserved_s)
        return None

    def _metrics(self, computation: Computation, round_trip_s: float) -> dict[str, float]:
        metrics = {f"{self._name}_spent_s": self._budget.correct(0.0), "round_trip_ms": round_trip_s * 1e3}
        if computation.time_received and computation.time_solved:
            # Both stamps are the server's, so the two clocks need not agree.
            service_s = (computation.time_solved - computation.time_received).total_seconds()
            metrics["queue_ms"] = max(0.0, service_s - self._charged_s(computation)) * 1e3
            metrics["network_ms"] = max(0.0, round_trip_s - service_s) * 1e3
        return metrics


def _refusal(job: _Job, error: Exception) -> int | None:
    """The HTTP status with which the API turned the problem away, if it did."""
    # The API can refuse one problem within a reply of 200, and the client then drops that problem's own status.
    status = _BAD_REQUEST if isinstance(error, SolverFailureError) else getattr(error, "error_code", None)
    return status if job.computation.id is None and isinstance(status, int) and 400 <= status < 500 else None
