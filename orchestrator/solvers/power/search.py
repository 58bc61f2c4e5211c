"""A local search over associations. Prices rank the moves, and the fixed point judges each exactly."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.orchestrator.solvers.power.fixed_point import Balance, balance
from ranloop.orchestrator.solvers.power.problem import PowerPlan, PowerProblem, own

Move = tuple[IntArray, IntArray]  # users, and their new stations

_SINGLES, _PAIRED = 150, 20  # how many of the most promising moves are tried alone, and two at a time
_FAULT_PRICE = 1e6  # times the sum of the caps: any overload outweighs any power
_NEARLY = 0.9  # a user this close to min_sinr is what holds its station's power up
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True)
class Effort:
    trials: int = 4000  # associations that may be solved. Unlike a time limit, this repeats exactly
    time_limit_s: float = math.inf
    least_saving: float = _ROUNDING  # for each user moved, as a part of the mean station's power
    admits: Callable[[IntArray], bool] = lambda _: True  # whether an association may be used at all


def improve(problem: PowerProblem, serving: IntArray, effort: Effort) -> PowerPlan:
    """Never worse than `serving`. While demand is infeasible it lessens the overload, and then the power."""
    end_s, trials = time.monotonic() + effort.time_limit_s, effort.trials
    best = balance(problem, serving)
    while True:
        overload, total_w = _overload(best), _spent_w(best, serving)
        for users, stations in _moves(problem, serving, best):
            if trials <= 0 or time.monotonic() > end_s:
                return best.plan(serving)
            moved = serving.copy()
            moved[users] = stations
            if not effort.admits(moved):
                continue
            trials -= 1
            tried = balance(problem, moved, best.rb_power_w)
            saving = max(_ROUNDING, effort.least_saving * len(users) / len(problem.rbs))
            if overload > 0:
                better = _overload(tried) < overload * (1 - saving)
            else:
                better = _spent_w(tried, moved) < total_w * (1 - saving) and _overload(tried) == 0
            if better:
                serving, best = moved, tried
                break
        else:
            return best.plan(serving)


def _spent_w(state: Balance, serving: IntArray) -> float:
    """The sum of the powers where every band is full. A station that a floor holds up pays only for what it uses."""
    return float(state.shares @ state.rb_power_w[serving])


def _overload(state: Balance) -> float:
    return float(np.maximum(state.strain - 1, 0).sum())


def _costs(problem: PowerProblem, state: Balance) -> FloatArray:
    """[user, station]: to first order, the power that the whole network spends if that station serves that user."""
    power_w, fault = state.rb_power_w, state.strain > 1
    prices = fault * state.strain * _FAULT_PRICE * problem.max_rb_power_w.sum()
    # The Lagrange multipliers of the strains.
    free = np.ix_(~fault, ~fault)
    damped = _ROUNDING * np.eye(len(power_w)) - state.slopes
    prices[~fault] = np.linalg.solve(damped[free].T, (power_w + prices @ state.slopes)[~fault])

    unit_w, demands, silent = problem.unit_powers_w(power_w), problem.demands(), power_w == 0
    sinr = np.where(silent, 1, power_w / unit_w)
    burden = math.log(2) * demands / np.log1p(sinr) + np.maximum(0, problem.min_sinr[:, None] / sinr - _NEARLY)
    costs = burden * prices / np.maximum(state.strain, 1)
    costs[:, silent] = unit_w[:, silent] * np.maximum(math.log(2) * demands[:, silent], problem.min_sinr[:, None])
    return np.where(problem.allowed, costs, np.inf)


def _moves(problem: PowerProblem, serving: IntArray, state: Balance) -> Iterator[Move]:
    """The most promising first: many users at once, one, all of a station's, and two."""
    asking = np.flatnonzero(problem.asking(serving))
    costs = _costs(problem, state)[asking]
    now = own(costs, serving[asking])
    costs[np.arange(len(asking)), serving[asking]] = np.inf
    cheapest, savings = costs.argmin(axis=1), now - costs.min(axis=1)
    gainers = np.argsort(-savings, kind="stable")[: np.count_nonzero(savings > 0)]
    count = len(gainers)
    while count > 1:
        yield asking[gainers[:count]], cheapest[gainers[:count]]
        count //= 3

    rows, stations = np.nonzero(np.isfinite(costs))
    dearer = costs[rows, stations] / now[rows]
    # Gains rank by their size. Losses rank by their ratio, or the users that ask for least would fill the list.
    order = np.argsort(np.where(dearer < 1, (dearer - 1) * now[rows], dearer), kind="stable")[:_SINGLES]
    users, stations = asking[rows[order]], stations[order]
    for index in range(len(users)):
        yield users[[index]], stations[[index]]
    for station in np.unique(serving[asking]):
        leaving = serving[asking] == station
        if np.isfinite(savings[leaving]).all():
            yield asking[leaving], cheapest[leaving]
    for first, second in combinations(range(min(len(users), _PAIRED)), 2):
        if users[first] != users[second]:
            yield users[[first, second]], stations[[first, second]]
