"""QUBOs whose low-energy states are promising users: the paper's six, and one from channel correlation.

Every term is scaled to be of order 1 whatever the channel's units, so that fixed-point hardware can hold it.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ranloop.base.arrays import AnyArray, FloatArray
from ranloop.orchestrator.solvers.joint.choices import Formulation, Rows
from ranloop.orchestrator.solvers.joint.problem import JointProblem

# The paper's λ1 to λ4, for SNRs scaled to a largest of 1 and powers as shares of the cap.
_COLUMN, _SNR, _ROW, _POWER = 0.25, 4.0, 0.5, 0.25
_TARGET_LOAD = 0.8  # the paper's c
_SLACK_STEP_W, _MOST_SLACK_BITS, _NORMALIZED_SLACK_BITS = 1e-3, 20, 2
_COUNT_PENALTY = 0.1  # as a share of the rate of a good user


class _Terms(NamedTuple):
    power: Literal["milliwatts", "shares", "target"] | None
    column: bool = True
    snr: bool = True


_PAPER: dict[Formulation, _Terms] = {
    "first": _Terms("milliwatts"),
    "normalized": _Terms("shares"),
    "compacted": _Terms("target"),
    "ncc": _Terms("target", column=False),
    "npc": _Terms(None),
    "nsnr": _Terms("target", snr=False),
}


@dataclass(frozen=True, slots=True)
class Qubo:
    matrix: FloatArray  # [variable, variable]: the energy of x is x·matrix·x, and a constant
    users: int
    per_user: int  # each user's variables, in a row; slack variables come after them all

    def selected(self, samples: AnyArray) -> AnyArray:
        """[sample, user]: by a majority of each user's variables."""
        rows = samples[:, : self.users * self.per_user].reshape(len(samples), self.users, self.per_user)
        return np.asarray(2 * rows.sum(axis=2) > self.per_user)


def variable_count(formulation: Formulation, users: int, stations: int, max_power_w: float) -> int:
    if formulation == "correlation":
        return users
    return stations * (users + len(_slack(_PAPER[formulation], max_power_w)))


def solo_snr(problem: JointProblem) -> FloatArray:
    """[user]: its p_s over the noise if it were served alone, with its strongest station at the cap."""
    power = np.abs(problem.gains) ** 2
    return np.asarray(power.sum(axis=1) ** 2 / power.max(axis=1))


def paper_qubo(
    problem: JointProblem, formulation: Formulation, rows: Rows, shares: FloatArray, pressure: float
) -> Qubo:
    """Equation (21). A user's w is its beam if served alone, and its p_s is `shares` of the most that this allows.

    `pressure` multiplies λ2 and divides λ4, so that more of it selects more users.
    """
    terms, (users, stations) = _PAPER[formulation], problem.channel.shape
    slack = _slack(terms, problem.max_power_w)
    chosen = np.arange(users * stations).reshape(users, stations)
    spare = chosen.size + np.arange(stations * len(slack)).reshape(stations, len(slack))
    matrix = np.zeros((chosen.size + spare.size,) * 2)

    def add_square(weight: float, variables: AnyArray, factors: FloatArray, target: float) -> None:
        matrix[np.ix_(variables, variables)] += weight * (np.outer(factors, factors) - 2 * target * np.diag(factors))

    # (19) as printed is (r − N)² for a row sum r. Rows that are all equal, as its text asks, is r(N − r).
    row = 1 - 2 * stations * np.eye(stations) if rows == "printed" else stations * np.eye(stations) - 1
    matrix[: chosen.size, : chosen.size] = _ROW * np.kron(np.eye(users), row)
    if terms.snr:
        snr = problem.weights * shares * solo_snr(problem)
        matrix[chosen, chosen] -= pressure * _SNR * (snr / snr.max())[:, None]
    power = np.abs(problem.gains) ** 2
    loads = shares[:, None] * power / power.max(axis=1, keepdims=True)
    for station in range(stations):
        if terms.column:
            add_square(_COLUMN, chosen[:, station], np.ones(users), problem.served)
        if terms.power:
            variables, factors = np.append(chosen[:, station], spare[station]), np.append(loads[:, station], slack)
            add_square(_POWER / pressure, variables, factors, _TARGET_LOAD if terms.power == "target" else 1.0)
    return Qubo(matrix, users, stations)


def correlation_qubo(problem: JointProblem, keep: int, pressure: float) -> Qubo:
    """The mean rate of `served` users drawn from the `keep` that it selects, to second order.

    A user's term is its rate if no other were in its way. A pair's is what zero forcing costs the two: each keeps
    1 − ρ² of its SNR, for channels of correlation ρ.
    """
    gains, served = problem.gains, problem.served
    users, stations = gains.shape
    count = max(served, min(keep, (users + served) // 2))
    lengths = np.linalg.norm(gains, axis=1)
    directions = gains / lengths[:, None]
    apart = np.clip(1 - np.abs(directions @ directions.conj().T) ** 2, 0, 1)
    snr = lengths**2 * stations / served
    rates = problem.weights * np.log1p(snr)
    matrix = rates[:, None] - problem.weights[:, None] * np.log1p(snr[:, None] * apart)
    matrix *= (served - 1) / max(1, count - 1)
    np.fill_diagonal(matrix, 0)
    # Among states of `count` users a constant on every user changes nothing. This one, what the last of them adds,
    # leaves the penalty little to do, and a small penalty lets an annealer swap users while it is cold.
    best = np.argsort(-rates)[: count + 1]
    added = rates - (matrix + matrix.T)[:, best[:count]].sum(axis=1)
    level = np.sort(added)[::-1][count - 1 : count + 1].mean()
    np.fill_diagonal(matrix, level - rates)
    matrix /= rates[best].mean()
    return Qubo(matrix + pressure * _COUNT_PENALTY * (1 - 2 * count * np.eye(users)), users, 1)


def _slack(terms: _Terms, max_power_w: float) -> FloatArray:
    """The binary expansion of a station's unused power, as shares of its cap that sum to 1."""
    if terms.power == "milliwatts":
        bits = math.ceil(min(math.log2(max_power_w / _SLACK_STEP_W + 2), _MOST_SLACK_BITS))
    else:
        bits = _NORMALIZED_SLACK_BITS if terms.power == "shares" else 0
    steps = 2.0 ** np.arange(bits)
    return np.asarray(steps / steps.sum())
