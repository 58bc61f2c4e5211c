"""`ranloop solve uav`: a line of JSON as a problem, and its answer."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from ranloop.orchestrator.solvers.kind import Kind, SolveOptions
from ranloop.orchestrator.solvers.uav.choices import METHODS
from ranloop.orchestrator.solvers.uav.methods import UavSolver
from ranloop.orchestrator.solvers.uav.problem import UavProblem


class UavLine(msgspec.Struct):
    uavs: list[tuple[float, float]]
    users: list[tuple[float, float]]
    altitude_m: float
    channels: int
    power_levels_dbm: list[float]
    noise_w: float
    most_users: int | None = None

    def problem(self) -> UavProblem:
        uavs_m, users_m, levels_dbm = np.array(self.uavs), np.array(self.users), np.array(self.power_levels_dbm)
        return UavProblem(uavs_m, users_m, self.altitude_m, self.channels, levels_dbm, self.noise_w, self.most_users)


def _start(options: SolveOptions) -> Callable[[UavLine], dict[str, Any]]:
    solver = UavSolver(options.method, options.sampler, options.sampler_settings, options.seed)
    solver.prepare(1, 1, 1)

    def solve(line: UavLine) -> dict[str, Any]:
        problem = line.problem()
        answer = solver.solve(problem, options.time_limit_s)
        return {
            "serving": answer.serving.tolist(),
            "channel": answer.channel.tolist(),
            "power_dbm": problem.levels_dbm[answer.level].tolist(),
            "rate": answer.rate,
            "optimal": answer.optimal,
            "repaired": answer.repaired,
            "poorly_matched": problem.poorly_matched(answer.serving),
            **solver.labels,
        }

    return solve


def _prepare_sampler(options: SolveOptions, line: UavLine) -> None:
    uavs, users = line.problem().distance_m.shape
    UavSolver(options.method, options.sampler).prepare(
        uavs, users, min(line.channels, uavs) * len(line.power_levels_dbm)
    )


KIND = Kind(UavLine, METHODS, _start, sampler_methods=("qubo", "constrained"), prepare_sampler=_prepare_sampler)
