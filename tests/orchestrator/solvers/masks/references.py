"""Problems to test on, and optima that owe nothing to the solvers."""

import itertools
import json
from functools import cache

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

from ranloop.hw.radio.coefficients import interference_matrix
from ranloop.hw.radio.layout import hexagonal_layout
from ranloop.hw.radio.propagation import Propagation
from ranloop.orchestrator.solvers.masks.problem import MaskProblem
from tests.needs import ROOT

CASES_FILE = ROOT / "tests/cases/masks.jsonl"
CASES = [json.loads(line) for line in CASES_FILE.read_text().splitlines()]


def problem_of(case):
    return MaskProblem(np.array(case["interference"]), np.array(case["requests"]), case["rbs"])


@cache
def hexagons(cells):
    return interference_matrix(Propagation(hexagonal_layout(cells // 3), 50))


def periods(cells, count, seed=0):
    rng = np.random.default_rng(seed)
    return np.clip(rng.integers(10, 36, cells) + rng.integers(-3, 4, (count, cells)).cumsum(axis=0), 0, 50)


@st.composite
def problems(draw, most_cells=8, most_rbs=14):
    """Matrices that are dense, sparse, full of ties, or spread over many decades."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    cells, rbs = rng.integers(1, most_cells + 1), int(rng.integers(1, most_rbs + 1))
    uniform = rng.random((cells, cells))
    matrix = draw(st.sampled_from([uniform, uniform * (uniform > 0.6), np.rint(uniform), 1e-4**uniform]))
    return MaskProblem(matrix * (1 - np.eye(cells)), rng.integers(0, rbs + 1, cells), rbs)


def cost_of(interference, masks):
    cells = range(len(masks))
    return sum(interference[i][j] * np.sum(masks[i] & masks[j]) for i in cells for j in cells)


def optimum(problem, group_rbs=1):
    """One pattern for each group of RBs, with the requests counted in RBs."""
    patterns = np.array(list(itertools.product([0, 1], repeat=len(problem.requests))))
    costs = np.einsum("pi,ij,pj->p", patterns, problem.interference, patterns)
    sizes = [min(group_rbs, problem.rbs - start) for start in range(0, problem.rbs, group_rbs)]
    widths, supply = np.unique(sizes, return_counts=True)
    # Rounding up the groups that a cell needs, with the short one and without, spares minutes of branching.
    short, needs = widths < widths.max(), problem.requests / widths.max()
    result = milp(
        1e4 * np.kron(widths, costs),
        integrality=1,
        constraints=[
            LinearConstraint(np.kron(widths, patterns.T), lb=problem.requests),
            LinearConstraint(np.kron(widths > 0, patterns.T), lb=np.ceil(needs)),
            LinearConstraint(
                np.kron(~short, patterns.T), lb=np.ceil((problem.requests - widths @ short) / widths.max())
            ),
            LinearConstraint(np.kron(np.eye(len(widths)), np.ones(len(patterns))), ub=supply),
        ],
        options={"mip_rel_gap": 0, "presolve": False, "time_limit": 20},
    )
    assert result.success
    return np.kron(widths, costs) @ np.rint(result.x)


def enumerated_optimum(problem):
    """By dynamic programming over the RBs. It only adds costs, so it is accurate however far they are spread."""
    least = np.full(problem.requests + 1, np.inf)
    least.flat[0] = 0
    for _ in range(problem.rbs):
        before = least.copy()
        for pattern in itertools.product(*([0, 1][: 1 + (request > 0)] for request in problem.requests)):
            after = least[tuple(slice(bit, None) for bit in pattern)]
            cost = np.dot(pattern, problem.interference @ pattern)
            np.minimum(after, before[tuple(slice(-bit or None) for bit in pattern)] + cost, out=after)
    return least.flat[-1]


def spread_problem(seed):
    """Some pairs cost up to 1e18 times as much as the others, so that the optimum may be far below a first guess."""
    rng = np.random.default_rng(seed)
    weak = rng.random((7, 7)) * 10.0 ** -rng.integers(3, 19)
    coupling = np.triu(np.where(rng.random((7, 7)) < rng.uniform(0.1, 0.6), 1.0, weak), 1)
    return MaskProblem(coupling, rng.integers(1, 4, 7), 6)
