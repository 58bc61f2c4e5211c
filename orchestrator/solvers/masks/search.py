"""Compiled searches for profitable patterns.

A pattern's profit is the sum of its cells' `gains` less the `coupling` of every pair in it. Patterns are
returned as [pattern, cell], and only those whose profit is above `floor`.
"""

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray
from ranloop.base.compiled import kernel

_FRESH_SUMS_BIT = 12  # sums start afresh when such a cell flips, or millions of roundings would add up


@kernel
def tabu_search(coupling: FloatArray, gains: FloatArray, floor: float, starts: BoolArray, moves: int) -> BoolArray:
    """The best pattern of a walk from each start, in which a cell that was just flipped may not flip back."""
    cells = len(gains)
    found = np.empty((len(starts), cells), np.bool_)
    profits = np.empty(len(starts))
    margin = np.empty(cells)  # what a cell adds to the others of the pattern
    sign = np.empty(cells)  # 1 outside the pattern, -1 inside
    free_at = np.empty(cells, np.int64)
    count = 0
    for start in range(len(starts)):
        for cell in range(cells):
            margin[cell], sign[cell], free_at[cell] = gains[cell], 1.0, 0
        profit, best = 0.0, floor
        for cell in range(cells):
            if starts[start, cell]:
                profit += margin[cell]
                sign[cell] = -1.0
                for other in range(cells):
                    margin[other] -= coupling[cell, other]
        for move in range(moves):
            flip, change = -1, -np.inf
            for cell in range(cells):
                if sign[cell] * margin[cell] > change and free_at[cell] <= move:
                    flip, change = cell, sign[cell] * margin[cell]
            if flip < 0:
                break
            profit += change
            direction = sign[flip]
            for other in range(cells):
                margin[other] -= direction * coupling[flip, other]
            sign[flip] = -direction
            # A varying tenure keeps the walk from closing into a cycle.
            free_at[flip] = move + 3 + (move * 7 + start) % (2 + cells // 6)
            if profit > best:
                best = profit
                for cell in range(cells):
                    found[count, cell] = sign[cell] < 0
        fresh = best > floor
        for earlier in range(count):
            fresh &= abs(profits[earlier] - best) > 1e-13 * best
        if fresh:
            profits[count] = best
            count += 1
    return found[:count]


@kernel
def gray_code_search(coupling: FloatArray, gains: FloatArray) -> BoolArray:
    """The most profitable of all patterns, visited so that each differs from the last by one cell."""
    cells = len(gains)
    margin = gains.copy()
    code, best_code, profit, best = 0, 0, 0.0, 0.0
    for step in range(1, 1 << cells):
        flip = 0
        while not step >> flip & 1:
            flip += 1
        code ^= 1 << flip
        direction = 1.0 if code >> flip & 1 else -1.0
        profit += direction * margin[flip]
        for other in range(cells):
            margin[other] -= direction * coupling[flip, other]
        if flip >= _FRESH_SUMS_BIT:
            profit = 0.0
            for other in range(cells):
                margin[other] = gains[other]
            for cell in range(cells):
                if code >> cell & 1:
                    profit += margin[cell]
                    for other in range(cells):
                        margin[other] -= coupling[cell, other]
        if profit > best:
            best_code, best = code, profit
    found = np.empty((1, cells), np.bool_)
    for cell in range(cells):
        found[0, cell] = best_code >> cell & 1
    return found


@kernel
def doll_search(
    coupling: FloatArray, gains: FloatArray, floor: float, every: bool, most: int, nodes: int
) -> tuple[BoolArray, float, bool]:
    """Branch and bound: up to `most` patterns, a ceiling on the profit of any, and whether it finished.

    It finds the best pattern of the last cell, then of the last two, and so on (Russian dolls). Coupling is
    never negative, so each such optimum bounds what those cells can add to any pattern. With `every`, a last
    pass lists all patterns above `floor`. Otherwise it returns the last that set a record.
    """
    cells = len(gains)
    found = np.zeros((most, cells), np.bool_)
    dolls = np.zeros(cells + 1)
    margins = np.empty((cells + 1, cells))  # [depth, cell]
    reach = np.zeros((cells + 1, cells + 1))  # [depth, cell], the most that this cell and later ones can add
    profits = np.zeros(cells + 1)
    path = np.empty(cells + 1, np.int64)
    for cell in range(cells):
        margins[0, cell] = gains[cell]
    count = 1 if every and floor < 0 else 0  # the empty pattern
    for first in range(cells - 1, -2 if every else -1, -1):
        listing = first < 0
        record = floor if listing else dolls[first + 1]
        if not listing:
            reach[0, first] = dolls[first] = dolls[first + 1] + max(gains[first], 0.0)
        depth, cell = 0, max(first, 0)
        while nodes > 0:
            if cell == cells or profits[depth] + reach[depth, cell] <= record:
                depth -= 1
                if depth < (0 if listing else 1):
                    break
                cell = path[depth] + 1
                continue
            profit = profits[depth] + margins[depth, cell]
            if profit + reach[depth, cell + 1] > record and (listing or margins[depth, cell] > 0):
                nodes -= 1
                path[depth] = cell
                depth += 1
                profits[depth] = profit
                ahead = 0.0
                for later in range(cells - 1, cell, -1):
                    margin = margins[depth - 1, later] - coupling[cell, later]
                    margins[depth, later] = margin
                    ahead = min(ahead + max(margin, 0.0), dolls[later])
                    reach[depth, later] = ahead
                if profit > max(record, floor) and listing == every:
                    if listing and count == most:
                        return found, dolls[0], False
                    found[count % most, :] = False
                    for step in range(depth):
                        found[count % most, path[step]] = True
                    count += 1
                if not listing:
                    record = max(record, profit)
            cell += 1
        if not listing and nodes > 0:
            reach[0, first] = dolls[first] = record
    return found[: min(count, most)], dolls[0], nodes > 0
