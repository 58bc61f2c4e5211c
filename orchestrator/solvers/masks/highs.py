"""The pattern model on HiGHS: the master of column generation, its integer form, and pricing as a MILP."""

import math
import time
from dataclasses import replace

import highspy
import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray
from ranloop.orchestrator.solvers.masks.model import PROOF_GAP, PatternModel, Solution
from ranloop.orchestrator.solvers.masks.pricing import Priced, Pricing

# HiGHS's tolerances are absolute, so costs are scaled to give the best known masks this one.
_SCALED_COST = 1e4
_MOST_NODES = 200_000
_Status = highspy.HighsModelStatus
_BOUNDED = (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit)  # the last is also the limit on nodes


def rescaled(model: PatternModel, best: Solution) -> tuple[PatternModel, Solution, float]:
    """The model and `best` in units that suit HiGHS, and the size of that unit.

    No better masks hold a pair that alone costs more than `best`, so such pairs are capped.
    """
    unit = best.cost / _SCALED_COST
    coupling = np.minimum(model.coupling, 2 * best.cost) / unit
    return replace(model, coupling=coupling), Solution(best.held, _SCALED_COST, best.bound / unit), unit


class HighsMaster:
    """One model that lives through all rounds, so that each solve starts from the last basis."""

    def __init__(self, model: PatternModel, columns: BoolArray) -> None:
        self._model = model
        self._highs = _rows(model)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_strategy", 4)  # primal: new columns leave the basis feasible
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._known: set[bytes] = set()
        self._slots = np.zeros(0)
        self.columns = columns[:0]
        self.add(columns)

    def solve(self, deadline: float) -> FloatArray | None:
        if _run(self._highs, deadline) != _Status.kOptimal:
            return None
        solution = self._highs.getSolution()
        self._slots = np.array(solution.col_value)
        return np.array(solution.row_dual)

    def used(self) -> tuple[BoolArray, FloatArray]:
        used = np.flatnonzero(self._slots > 1e-9)
        return self.columns[used], self._slots[used]

    def add(self, columns: BoolArray) -> int:
        new = {key: index for index, key in enumerate(map(bytes, columns)) if key not in self._known}
        self._known.update(new)
        columns = columns[list(new.values())]
        _add_columns(self._highs, columns, self._model.costs(columns))
        self.columns = np.vstack([self.columns, columns])
        return len(columns)


def solve_integer(
    model: PatternModel, columns: BoolArray, best: Solution, deadline: float, *, tuned: bool = True
) -> tuple[Solution, float]:
    """`best` or better, and a bound on the masks that are made of `columns` and cost less than `best`.

    Unless `tuned`, HiGHS keeps its default settings, which stop at a gap of 0.01%.
    """
    costs, bound = model.costs(columns), 0.0
    while best.cost > 0:
        to_beat, unit = best.cost, _integer_unit(best.cost)
        highs = _rows(model)
        # A column that alone costs more is in no better masks, and HiGHS takes a cost of 1e20 as infinite.
        _add_columns(highs, columns, np.minimum(costs, 2 * to_beat) / unit)
        _make_integer(highs, len(columns))
        if tuned:
            _tune(highs)
            highs.setOptionValue("objective_bound", to_beat / unit)
        status = _run(highs, deadline)
        if status == _Status.kInfeasible:  # nothing is below the objective bound
            proven = to_beat
        elif status in _BOUNDED:
            proven = min(to_beat, highs.getInfo().mip_dual_bound * unit)
        else:
            break
        solution = highs.getSolution()
        if solution.value_valid:
            best = model.improved(best, columns, np.rint(solution.col_value).astype(np.int64))
        doubt = _doubt(int(model.supply.sum())) * unit
        bound = max(bound, proven - doubt)
        # Masks that are far cheaper than the unit was chosen for are not yet told from their neighbours.
        if doubt <= PROOF_GAP / 2 * best.cost or _integer_unit(best.cost) == unit:
            break
    return best, min(bound, best.cost)


def solver_pricing(ask: Pricing) -> Priced:
    """HiGHS has no integer QP, so each pair gets a variable that is at least 1 when both cells are in."""
    cells, unit = len(ask.gains), _integer_unit(float(ask.gains.max()))
    first, second = np.nonzero(np.triu((ask.coupling > 0) & np.outer(ask.gains > 0, ask.gains > 0)))
    pairs = len(first)
    highs = _quiet()
    _tune(highs)
    highs.addVars(cells + pairs, np.zeros(cells + pairs), np.concatenate([ask.gains > 0, np.ones(pairs)]))
    # A pair that costs more than any cell gains is in no best pattern.
    costs = np.concatenate([-ask.gains, np.minimum(ask.coupling[first, second], 2 * ask.gains.max())]) / unit
    highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
    _make_integer(highs, cells)
    entries = np.column_stack([first, second, cells + np.arange(pairs)]).astype(np.int32).ravel()
    starts = np.arange(0, 3 * pairs, 3, dtype=np.int32)
    signs = np.tile([1.0, 1.0, -1.0], pairs)
    highs.addRows(pairs, np.full(pairs, -np.inf), np.ones(pairs), 3 * pairs, starts, entries, signs)
    if _run(highs, ask.deadline) != _Status.kOptimal:
        return Priced(np.zeros((0, cells), np.bool_))
    pattern = np.array([highs.getSolution().col_value[:cells]]) > 0.5
    return Priced(ask.profitable(pattern), (_doubt(cells) - highs.getInfo().mip_dual_bound) * unit)


def _integer_unit(cost: float) -> float:
    """What brings `cost` just below a million, where HiGHS is finest. A power of two keeps whole costs whole."""
    return math.ldexp(1.0, math.frexp(cost)[1] - 20) if cost else math.ulp(0.0)


def _doubt(variables: int) -> float:
    """How far a dual bound may overshoot, if the variables add up to so much. These are HiGHS's default tolerances.

    It drops a node that could gain less than the first, and takes a reduced cost within the second as zero.
    """
    return 1e-6 + 1e-7 * variables


def _quiet() -> highspy.Highs:
    """`threads` stays automatic: any other number fails once a user's own HiGHS has run with a different one."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


def _tune(highs: highspy.Highs) -> None:
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_max_nodes", _MOST_NODES)
    # On models this small, these take longer than the search that they shorten.
    highs.setOptionValue("presolve", "off")
    for heuristic in ("feasibility_jump", "rins", "rens", "root_reduced_cost"):
        highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)


def _rows(model: PatternModel) -> highspy.Highs:
    highs = _quiet()
    lower = np.concatenate([model.needs, np.full(len(model.supply), -np.inf)])
    upper = np.concatenate([np.full(model.cells, np.inf), model.supply])
    no_entries = np.zeros(0, np.int32)
    highs.addRows(len(lower), lower, upper, 0, no_entries, no_entries, np.zeros(0))
    return highs


def _add_columns(highs: highspy.Highs, columns: BoolArray, costs: FloatArray) -> None:
    count = len(columns)
    owners, rows = np.nonzero(columns)
    starts = np.searchsorted(owners, np.arange(count)).astype(np.int32)
    lower, upper = np.zeros(count), np.full(count, np.inf)
    highs.addCols(count, costs, lower, upper, len(rows), starts, rows.astype(np.int32), np.ones(len(rows)))


def _make_integer(highs: highspy.Highs, count: int) -> None:
    highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, np.uint8))


def _run(highs: highspy.Highs, deadline: float) -> highspy.HighsModelStatus:
    left_s = deadline - time.monotonic()
    if left_s <= 0:
        return _Status.kNotset
    # An LP's limit counts all the runs of its model. A MIP's does not, so each of those has a model of its own.
    highs.setOptionValue("time_limit", highs.getRunTime() + left_s)
    return _Status.kSolveError if highs.run() == highspy.HighsStatus.kError else highs.getModelStatus()
