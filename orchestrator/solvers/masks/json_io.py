"""`ranloop solve masks`: a line of JSON as a problem, and its answer."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from ranloop.base.arrays import BoolArray
from ranloop.base.errors import InputError
from ranloop.hw.annealers import calls
from ranloop.orchestrator.solvers.kind import Kind, SolveOptions
from ranloop.orchestrator.solvers.masks.baselines import first_fit, greedy, greedy_runs, random_placement, random_runs
from ranloop.orchestrator.solvers.masks.contiguous.planner import RUN_METHODS, compile_run_kernels
from ranloop.orchestrator.solvers.masks.methods import METHODS, compile_kernels, find_method
from ranloop.orchestrator.solvers.masks.problem import (
    MaskAnswer,
    MaskProblem,
    check_least_rbs,
    overlap_cost,
    raised_to_least,
)
from ranloop.orchestrator.solvers.masks.single import solve_masks

_BASELINES: dict[str, Callable[[MaskProblem, np.random.Generator], BoolArray]] = {
    "greedy": lambda problem, _: greedy(problem),
    "first_fit": lambda problem, _: first_fit(problem),
    "random": random_placement,
}
_RUN_BASELINES = _BASELINES | {
    "greedy": lambda problem, _: greedy_runs(problem),
    "random": lambda problem, rng: random_runs(problem.requests, problem.rbs, rng),
}


class MaskLine(msgspec.Struct):
    rbs: int
    interference: list[list[float]]
    requests: list[float]  # whole numbers, which some tools write as 5.0
    group_rbs: int = 1
    contiguous: bool = False
    least_rbs: int = 1

    def problem(self) -> MaskProblem:
        for index, row in enumerate(self.interference):
            if len(row) != len(self.interference):
                raise InputError(
                    f"interference[{index}] has {len(row)} values for {len(self.interference)} rows; "
                    "give one row and one column per cell"
                )
        # Checked as they are written, because a cast would hide a fraction or a NaN.
        written = MaskProblem(np.array(self.interference), np.array(self.requests), self.rbs)
        check_least_rbs(self.least_rbs, self.rbs, contiguous=self.contiguous)
        requests = raised_to_least(written.requests.astype(np.int64), self.least_rbs)
        return MaskProblem(written.interference, requests, self.rbs)


def _start(options: SolveOptions) -> Callable[[MaskLine], dict[str, Any]]:
    rng = np.random.default_rng(options.seed)
    labels = {}
    if options.method in METHODS:
        compile_kernels()
    if options.sampler is not None:
        calls.prepare(options.sampler, 1)
        labels = {"sampler": calls.label(options.sampler)}

    def solve(line: MaskLine) -> dict[str, Any]:
        problem = line.problem()
        if options.method in METHODS:
            answer = solve_masks(
                problem,
                options.method,
                time_limit_s=options.time_limit_s,
                group_rbs=line.group_rbs,
                contiguous=line.contiguous,
                sampler=options.sampler,
                seed=options.seed,
            )
        elif line.group_rbs == 1:
            masks = (_RUN_BASELINES if line.contiguous else _BASELINES)[options.method](problem, rng)
            cost = overlap_cost(problem.interference, masks)
            answer = MaskAnswer(masks, cost, 0.0, cost == 0)
        else:
            raise InputError(f"{options.method} places single RBs; leave out group_rbs or use another method")
        digits = answer.masks.astype(np.uint8) + ord("0")
        return {
            "masks": [row.tobytes().decode() for row in digits],
            "cost": answer.cost,
            "lower_bound": answer.lower_bound,
            "optimal": answer.optimal,
            **labels,
        }

    return solve


def _compile(options: SolveOptions, line: MaskLine) -> None:
    if line.contiguous and options.method in RUN_METHODS:
        compile_run_kernels()


def _prepare_sampler(options: SolveOptions, line: MaskLine) -> None:
    cells = len(line.problem().requests)
    find_method(options.method, cells)  # too many cells are refused before they are embedded
    if not line.contiguous:
        calls.prepare(options.sampler, cells)


KIND = Kind(
    MaskLine,
    (*METHODS, *_BASELINES),
    _start,
    sampler_methods=("qubo",),
    prepare_sampler=_prepare_sampler,
    compile=_compile,
)
