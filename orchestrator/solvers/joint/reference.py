"""The paper's brute force: zero forcing and a convex solver on every subset. It shares no arithmetic with `exact`."""

import math
import time
import warnings
from contextlib import suppress
from itertools import combinations

import cvxpy
import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.base.errors import RunError
from ranloop.orchestrator.solvers.joint.problem import AUDIBLE, NOBODY, SEPARABLE, JointAnswer, JointProblem, best_size

# Clarabel now and then stalls on an exponential cone. SCS, which the paper uses, is slower to this accuracy.
_SOLVERS: dict[str, dict[str, float]] = {"CLARABEL": {}, "SCS": {"eps": 1e-9}}


def brute_force(problem: JointProblem, time_limit_s: float = math.inf) -> JointAnswer:
    gains, end_s = problem.gains, time.monotonic() + time_limit_s
    lengths = np.linalg.norm(gains, axis=1)
    heard = np.flatnonzero(lengths**2 > AUDIBLE)

    def best_of(size: int, _floor: float) -> JointAnswer:
        best, solves, program = NOBODY, 0, _PowerProgram(gains.shape[1], size)
        for done, subset in enumerate(combinations(heard, size)):
            if time.monotonic() > end_s:
                raise RunError(
                    f"brute_force got through {done} of {math.comb(len(heard), size)} subsets in {time_limit_s:g} s; "
                    "raise --time-limit, or use --method exact, which finds the same optimum"
                )
            users = np.array(subset)
            directions = gains[users] / lengths[users, None]
            unit_loads = np.abs(np.linalg.pinv(directions)) ** 2
            if np.linalg.matrix_rank(directions) < size or unit_loads.sum(axis=0).max() * SEPARABLE >= 1:
                continue
            snr = program.best_snr(unit_loads / lengths[users] ** 2, problem.weights[users])
            objective = float(problem.weights[users] @ np.log1p(snr)) / math.log(2)
            solves += 1
            if objective > best.objective:
                best = JointAnswer(users, snr, objective)
        return JointAnswer(best.users, best.snr, best.objective, solves)

    return best_size(problem, best_of)


class _PowerProgram:
    """The convex program of one subset. cvxpy compiles it once, and takes each subset's numbers as parameters."""

    def __init__(self, stations: int, size: int) -> None:
        self._usage, self._weights = cvxpy.Parameter((stations, size)), cvxpy.Parameter(size)
        self._base, self._slope = cvxpy.Parameter(size), cvxpy.Parameter(size)
        self._share, rates = cvxpy.Variable(size, nonneg=True), cvxpy.Variable(size)
        self._program = cvxpy.Problem(
            cvxpy.Maximize(self._weights @ rates),
            [rates <= cvxpy.log(self._base + cvxpy.multiply(self._slope, self._share)), self._usage @ self._share <= 1],
        )

    def best_snr(self, loads: FloatArray, weights: FloatArray) -> FloatArray:
        """[user], for `loads` [station, user] in power for each unit of SNR."""
        most = 1 / loads.max(axis=0)
        self._usage.value, self._weights.value = loads * most, weights / weights.max()
        # log(1 + most·share), less a constant that keeps the argument near 1 at any SNR.
        self._base.value, self._slope.value = 1 / (1 + most), most / (1 + most)
        for solver, options in _SOLVERS.items():
            with warnings.catch_warnings(action="ignore", category=UserWarning), suppress(cvxpy.SolverError):
                self._program.solve(solver=solver, warm_start=False, **options)
                if self._program.status == cvxpy.OPTIMAL:
                    snr = most * np.maximum(self._share.value, 0)
                    return np.asarray(snr / (loads @ snr).max())
        raise RunError("cvxpy could not find the powers of a subset; use --method exact")
