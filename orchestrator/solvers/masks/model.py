"""The pattern model of one cluster.

A slot is what a cell takes or leaves as a whole: an RB, or a group of RBs. A pattern is the set of cells that
share a slot. Slots are of one kind, or of two where the last group is short. The model chooses how many slots
carry each pattern. It has a row per cell (get the slots that it needs), then a row per kind (use the
slots that there are), so a column is a pattern followed by a one for its kind.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.compiled import kernel
from ranloop.base.errors import InputError
from ranloop.orchestrator.solvers.masks.problem import MOST_RBS

# A cost this close to a bound, relative to the cost, counts as proven optimal.
PROOF_GAP = 1e-9
_REFIT_SWEEPS = 30


class Solution(NamedTuple):
    held: BoolArray  # [cell, slot]
    cost: float
    bound: float

    def within(self, gap: float) -> bool:
        return self.cost - self.bound <= gap * self.cost


@dataclass(frozen=True, slots=True)
class PatternModel:
    coupling: FloatArray  # [cell, cell], the cost of a shared RB in both directions; symmetric, zero diagonal
    needs: IntArray  # [cell], slots
    supply: IntArray  # [kind], slots
    widths: FloatArray  # [kind], RBs in a slot
    allowed: BoolArray  # [kind, cell]

    @property
    def cells(self) -> int:
        return len(self.needs)

    def columns(self, patterns: BoolArray, kind: int) -> BoolArray:
        """[column, row] for `patterns`, without the cells that may not use that kind of slot."""
        columns = np.zeros((len(patterns), self.cells + len(self.supply)), np.bool_)
        columns[:, : self.cells] = patterns & self.allowed[kind]
        columns[:, self.cells + kind] = True
        return columns

    def columns_of(self, held: BoolArray) -> BoolArray:
        """The column of every slot."""
        return np.hstack([held.T, np.eye(len(self.supply), dtype=np.bool_).repeat(self.supply, axis=0)])

    def costs(self, columns: BoolArray) -> FloatArray:
        return _costs(self.coupling, self.widths, np.ascontiguousarray(columns))

    def forced_cost(self) -> float:
        """A lower bound: two cells that need more slots than there are must share the excess."""
        return _forced_cost(self.coupling, self.needs, self.supply, self.widths)

    def refit(self, held: BoolArray, bound: float = 0.0) -> Solution:
        """Feasible masks near `held`, which may be anything: cells in turn move to their quietest slots."""
        held = np.array(held, order="C")
        cost = _refit(self.coupling, self.needs, self.widths.repeat(self.supply), self.allowed[-1], held)
        return Solution(held, cost, bound)

    def improved(self, best: Solution, columns: BoolArray, counts: IntArray) -> Solution:
        """`best`, or the masks with `counts` of `columns`, completed if need be, where those are cheaper."""
        found = self.refit(_lay_out(np.ascontiguousarray(columns), counts, self.supply), best.bound)
        return found if found.cost < best.cost * (1 - PROOF_GAP / 10) else best


# Improves a feasible solution until a deadline on time.monotonic().
Solver = Callable[[PatternModel, Solution, float], Solution]


@dataclass(frozen=True, slots=True)
class Band:
    """The slots of a band that is allocated in groups of `group_rbs`, as LTE's allocation type 0 is."""

    rbs: int
    group_rbs: int

    def __post_init__(self) -> None:
        if not 1 <= self.group_rbs <= MOST_RBS:
            raise InputError(f"group_rbs is {self.group_rbs}; give a group of 1 to {MOST_RBS} RBs")

    @property
    def slot_rbs(self) -> IntArray:
        return np.bincount(np.arange(self.rbs) // self.group_rbs)

    def fewest_rbs(self, requests: IntArray) -> IntArray:
        """The smallest masks that meet `requests`."""
        short_rbs = self.rbs % self.group_rbs
        return requests + np.minimum(-requests % self.group_rbs, (short_rbs - requests) % self.group_rbs)

    def model(self, coupling: FloatArray, requests: IntArray) -> PatternModel:
        group = min(self.group_rbs, self.rbs)
        return PatternModel(coupling, *_slots(np.ascontiguousarray(requests, np.int64), self.rbs, group))


@kernel
def _slots(requests: IntArray, rbs: int, group_rbs: int) -> tuple[IntArray, IntArray, FloatArray, BoolArray]:
    """A PatternModel's needs, supply, widths and allowed."""
    full, short_rbs = divmod(rbs, group_rbs)
    kinds = 2 if short_rbs else 1
    needs, allowed = np.empty_like(requests), np.ones((kinds, len(requests)), np.bool_)
    supply, widths = np.ones(kinds, np.int64), np.full(kinds, float(short_rbs))
    supply[0], widths[0] = full, group_rbs
    for cell in range(len(requests)):
        needs[cell] = -(-requests[cell] // group_rbs)
        if short_rbs:
            # The short group helps only a cell for which it can stand in for a full one.
            allowed[1, cell] = (requests[cell] - 1) % group_rbs < short_rbs
    return needs, supply, widths, allowed


@kernel
def _costs(coupling: FloatArray, widths: FloatArray, columns: BoolArray) -> FloatArray:
    cells = len(coupling)
    costs = np.zeros(len(columns))
    members = np.empty(cells, np.int64)
    for column in range(len(columns)):
        size, cost = 0, 0.0
        for cell in range(cells):
            if columns[column, cell]:
                for member in range(size):
                    cost += coupling[cell, members[member]]
                members[size] = cell
                size += 1
        costs[column] = cost * (widths[0] if columns[column, cells] else widths[-1])
    return costs


@kernel
def _forced_cost(coupling: FloatArray, needs: IntArray, supply: IntArray, widths: FloatArray) -> float:
    slots, cost = supply[0] + len(supply) - 1, 0.0
    for cell in range(len(needs)):
        for other in range(cell):
            shared = needs[cell] + needs[other] - slots
            if shared > 0:
                cost += coupling[cell, other] * ((shared - 1) * widths[0] + widths[-1])
    return cost


@kernel
def _lay_out(columns: BoolArray, counts: IntArray, supply: IntArray) -> BoolArray:
    cells = columns.shape[1] - len(supply)
    held = np.zeros((cells, supply[0] + len(supply) - 1), np.bool_)
    start = 0
    for kind in range(len(supply)):
        slot = start
        start += supply[kind]
        for column in range(len(columns)):
            if columns[column, cells + kind]:
                for _ in range(min(counts[column], start - slot)):
                    for cell in range(cells):
                        held[cell, slot] = columns[column, cell]
                    slot += 1
    return held


@kernel
def _refit(
    coupling: FloatArray, needs: IntArray, slot_rbs: FloatArray, may_use_last: BoolArray, held: BoolArray
) -> float:
    cells, slots = held.shape
    noise = np.empty(slots)
    cost = 0.0
    for sweep in range(_REFIT_SWEEPS + 1):
        cost, moved = 0.0, False
        for cell in range(cells):
            usable = slots if may_use_last[cell] else slots - 1
            held[cell, slots - 1] &= may_use_last[cell]
            noise[:] = 0.0
            for other in range(cells):
                weight = coupling[cell, other]
                for slot in range(slots):
                    noise[slot] += weight * held[other, slot]
            spare = -needs[cell]
            for slot in range(slots):
                noise[slot] *= slot_rbs[slot]
                spare += held[cell, slot]
            # The last sweep only adds up the cost.
            while sweep < _REFIT_SWEEPS:
                loudest, quietest, loud, quiet = -1, -1, -1.0, np.inf
                for slot in range(usable):
                    if held[cell, slot]:
                        if noise[slot] >= loud:
                            loudest, loud = slot, noise[slot]
                    elif noise[slot] < quiet:
                        quietest, quiet = slot, noise[slot]
                if spare < 0:
                    held[cell, quietest] = True
                    spare += 1
                elif spare > 0 or quiet < loud * (1 - 1e-12):
                    held[cell, loudest] = False
                    spare -= 1
                else:
                    break
                moved = True
            for slot in range(slots):
                cost += noise[slot] * held[cell, slot]
        if not moved:
            break
    return cost / 2
