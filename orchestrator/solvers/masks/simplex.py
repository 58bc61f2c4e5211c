"""The live method's master. At a few dozen rows, a call into HiGHS costs more than dense pivots do."""

import copy
import time
from typing import Self

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.compiled import kernel
from ranloop.orchestrator.solvers.masks.model import PatternModel

_COLUMNS_PER_ROW = 10
_VACANT_COST = 1e200
# Needs are lowered by less than this, each differently, so that no vertex is degenerate.
_PERTURBATION = 1e-6
_SMALLEST_PIVOT = 1e-7
_PIVOTS_PER_INVERSION = 300
_ENTRIES_PER_CLOCK_READING = 2_000_000
_OPTIMAL, _UNFINISHED, _STUCK = range(3)


class DenseMaster:
    """A basis that is kept, and a fixed number of columns: the least promising make room for new ones.

    The first columns never leave: a surplus for every cell, and each kind's fullest and empty pattern.
    The surpluses and the fullest patterns are a feasible basis for any needs.
    """

    def __init__(self, model: PatternModel) -> None:
        cells, kinds = model.cells, len(model.supply)
        rows = cells + kinds
        self._model = model
        self._lasting = rows + kinds
        self._matrix = np.zeros((rows, self._lasting + _COLUMNS_PER_ROW * rows))
        self._matrix[:cells, :cells] = -np.eye(cells)
        self._matrix[cells:, rows : self._lasting] = np.eye(kinds)
        self._costs = np.full(self._matrix.shape[1], _VACANT_COST)
        self._costs[: self._lasting] = 0.0
        self._reduced = self._costs.copy()
        self._values = np.zeros(rows)
        self._shift = np.zeros(rows)
        self._shift[:cells] = _PERTURBATION * np.random.default_rng(0).uniform(0.1, 1, cells)
        self._write_fullest()
        self.aim_at(model)

    def aim_at(self, model: PatternModel) -> None:
        """Takes other needs and supplies for the same cells."""
        before, self._model = self._model, model
        if len(model.supply) > 1 and (before.allowed != model.allowed).any():
            stale = (self._matrix[-1] > 0) & self._matrix[: model.cells][~model.allowed[-1]].any(axis=0)
            self._matrix[:, stale] = 0.0
            self._costs[stale] = _VACANT_COST
            self._write_fullest()
        self._wanted = np.concatenate((model.needs, model.supply)) - self._shift

    def branch(self) -> Self:
        """A master that can be changed without disturbing this one."""
        twin = copy.copy(self)
        vars(twin).update({name: v.copy() for name, v in vars(self).items() if isinstance(v, np.ndarray)})
        return twin

    def solve(self, deadline: float) -> FloatArray | None:
        duals = np.empty(len(self._basis))
        batch = min(_PIVOTS_PER_INVERSION, 1 + _ENTRIES_PER_CLOCK_READING // self._matrix.size)
        for _ in range(2):
            for _ in range(1 + 100 * len(duals) // batch):
                if self._pivots >= _PIVOTS_PER_INVERSION:
                    self._invert()
                status, pivots = _pivot(
                    self._matrix, self._costs, self._wanted, self._basis, self._inverse,
                    self._values, duals, self._reduced, batch,
                )  # fmt: skip
                self._pivots += pivots
                if status == _OPTIMAL:
                    return duals
                if time.monotonic() > deadline:
                    return None
                if status == _STUCK:
                    break
            self._restart()
        return None

    def used(self) -> tuple[BoolArray, FloatArray]:
        return _used(self._matrix, self._basis, self._values, self._model.cells)

    def add(self, columns: BoolArray) -> int:
        costs = self._model.costs(columns)
        return _replace(self._matrix, self._costs, self._reduced, self._basis, self._lasting, columns, costs)

    def _write_fullest(self) -> None:
        model = self._model
        fullest = np.hstack([model.allowed, np.eye(len(model.supply), dtype=np.bool_)])
        self._matrix[:, model.cells : len(self._matrix)] = fullest.T
        self._costs[model.cells : len(self._matrix)] = model.costs(fullest)
        self._restart()

    def _restart(self) -> None:
        self._basis = np.arange(len(self._matrix))
        self._invert()

    def _invert(self) -> None:
        self._pivots = 0
        try:
            self._inverse = np.ascontiguousarray(np.linalg.inv(self._matrix[:, self._basis]), np.float64)
        except np.linalg.LinAlgError:
            self._restart()


@kernel
def _pivot(
    matrix: FloatArray,
    costs: FloatArray,
    wanted: FloatArray,
    basis: IntArray,
    inverse: FloatArray,
    values: FloatArray,
    duals: FloatArray,
    reduced: FloatArray,
    most: int,
) -> tuple[int, int]:
    """Dual steps while the basis is infeasible, as after new needs; then primal ones."""
    rows, columns = matrix.shape
    across = np.empty(columns)
    down = np.empty(rows)
    entry = np.empty(rows)
    for pivots in range(most):
        leaving, worst, dearest = -1, 0.0, 0.0
        duals[:] = 0.0
        for row in range(rows):
            cost, value, norm = costs[basis[row]], 0.0, 0.0
            dearest = max(dearest, cost)
            for other in range(rows):
                duals[other] += cost * inverse[row, other]
                value += inverse[row, other] * wanted[other]
                norm += inverse[row, other] ** 2
            values[row] = value
            if value < -1e-9 and value * value > worst * norm:  # steepest edge
                leaving, worst = row, value * value / norm
        for column in range(columns):
            reduced[column] = costs[column]
        for row in range(rows):
            dual = duals[row]
            for column in range(columns):
                reduced[column] -= dual * matrix[row, column]
        for row in range(rows):
            reduced[basis[row]] = 0.0

        entering, tolerance = -1, 1e-12 * dearest
        if leaving >= 0:
            across[:] = 0.0
            for row in range(rows):
                weight = inverse[leaving, row]
                for column in range(columns):
                    across[column] -= weight * matrix[row, column]
            least = np.inf
            for column in range(columns):
                if across[column] > _SMALLEST_PIVOT:
                    # The added term breaks ties towards the largest pivot.
                    ratio = (max(reduced[column], 0.0) + tolerance + 1e-300) / across[column]
                    if ratio < least:
                        entering, least = column, ratio
            if entering < 0:
                return _STUCK, pivots
        else:
            least = -tolerance
            for column in range(columns):
                if reduced[column] < least:
                    entering, least = column, reduced[column]
            if entering < 0:
                return _OPTIMAL, pivots

        for row in range(rows):
            entry[row] = matrix[row, entering]
        for row in range(rows):
            total = 0.0
            for other in range(rows):
                total += inverse[row, other] * entry[other]
            down[row] = total
        if leaving < 0:
            least = np.inf
            for row in range(rows):
                if down[row] > _SMALLEST_PIVOT:
                    ratio = (max(values[row], 0.0) + 1e-12) / down[row]
                    if ratio < least:
                        leaving, least = row, ratio
            if leaving < 0:
                return _STUCK, pivots

        for other in range(rows):
            entry[other] = inverse[leaving, other] / down[leaving]
        down[leaving] -= 1.0
        for row in range(rows):
            weight = down[row]
            for other in range(rows):
                inverse[row, other] -= weight * entry[other]
        basis[leaving] = entering
        values[leaving] = 0.0
    return _UNFINISHED, most


@kernel
def _used(matrix: FloatArray, basis: IntArray, values: FloatArray, cells: int) -> tuple[BoolArray, FloatArray]:
    rows = len(basis)
    columns = np.empty((rows, rows), np.bool_)
    slots = np.empty(rows)
    count = 0
    for row in range(rows):
        if basis[row] >= cells:
            for other in range(rows):
                columns[count, other] = matrix[other, basis[row]] > 0
            slots[count] = max(values[row], 0.0)
            count += 1
    return columns[:count], slots[:count]


@kernel
def _replace(
    matrix: FloatArray,
    costs: FloatArray,
    reduced: FloatArray,
    basis: IntArray,
    lasting: int,
    columns: BoolArray,
    new_costs: FloatArray,
) -> int:
    for column in basis:
        reduced[column] = -np.inf
    added = 0
    for new in range(len(columns)):
        victim, worst, known = -1, -np.inf, False
        for column in range(len(costs)):
            if reduced[column] > worst and column >= lasting:
                victim, worst = column, reduced[column]
            if costs[column] == new_costs[new] and not known:
                known = True
                for row in range(len(matrix)):
                    known &= matrix[row, column] == columns[new, row]
        if victim >= 0 and not known:
            for row in range(len(matrix)):
                matrix[row, victim] = columns[new, row]
            costs[victim], reduced[victim] = new_costs[new], -np.inf
            added += 1
    return added
