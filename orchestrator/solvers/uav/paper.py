"""The paper's two models: clustering (25), then sub-channel and power level (38)."""

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.orchestrator.solvers.uav.choosing import Choice, Chooser
from ranloop.orchestrator.solvers.uav.clustering import within_limit
from ranloop.orchestrator.solvers.uav.problem import UavAnswer, UavProblem

_MOST_SCALINGS = 8


def solve_by_models(problem: UavProblem, chooser: Chooser) -> UavAnswer:
    chosen = chooser.choose(Choice(problem.distance_m.T, most_per_option=problem.most_users))
    serving = within_limit(problem, chosen)
    signal, interference = allocation_terms(problem, serving)
    uavs, options = signal.shape

    def ratio(picks: IntArray) -> float:
        variables = options * np.arange(uavs) + picks
        # The paper drops the noise, which leaves 0 below the line when no two UAVs share a channel.
        return float(
            signal.flat[variables].sum() / (interference[np.ix_(variables, variables)].sum() / 2 + len(serving))
        )

    # Dinkelbach's method for the scaling (42), from every UAV at full power on one channel.
    scaling = ratio(np.full(uavs, problem.levels_w.argmax()))
    plans = []
    for _ in range(_MOST_SCALINGS):
        picks = chooser.choose(Choice(-signal, scaling * interference))
        channel, level = np.divmod(picks, len(problem.levels_w))
        plans.append((problem.rate(serving, channel, level), channel, level))
        if ratio(picks) <= scaling * (1 + 1e-9):
            break
        scaling = ratio(picks)
    rate, channel, level = max(plans, key=lambda plan: plan[0])
    return UavAnswer(serving, channel, level, rate, False, chooser.repaired + int((serving != chosen).sum()))


def allocation_terms(problem: UavProblem, serving: IntArray) -> tuple[FloatArray, FloatArray]:
    """In SNR units: S of (32) as [uav, option], and I of (33) for each pair of variables, both ways together.

    An option is a channel and a level, with the level counting fastest.
    """
    uavs = len(problem.uavs_m)
    channels = min(problem.channels, uavs)
    onto = problem.snr_per_w @ (serving[:, None] == np.arange(uavs))  # [from, to the users of]
    power_w, channel = np.tile(problem.levels_w, channels), np.arange(channels).repeat(len(problem.levels_w))
    signal = np.outer(onto.diagonal(), power_w)
    one_way = np.kron(onto - np.diag(onto.diagonal()), power_w[:, None] * (channel[:, None] == channel))
    return signal, one_way + one_way.T
