"""Aerial cells in the loop. Row n of every array is UAV n, and the other cells' rows are empty."""

import numpy as np

from ranloop.hw.radio.aerial import polygon_m
from ranloop.orchestrator.config.sampler_settings import sampler_settings
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation
from ranloop.orchestrator.testbed import Testbed

_SOLVING_SHARE = 0.7


class AerialCells(Controller):
    name = "uav"
    observes = ("uav_place_m", "uav_users_m")
    plans = ("uav_serves", "uav_channel", "uav_power_w")

    def __init__(self, testbed: Testbed) -> None:
        config = testbed.config
        settings = self._settings = config.uav
        self.period_ttis, self.deadline_s = settings.period_ttis, settings.deadline
        self._seed, self._sampler_settings = config.seed, sampler_settings(config)
        self._carrier_ghz, self._noise_w = config.radio.carrier_ghz, 10 ** (settings.noise_dbm / 10 - 3)
        corners_m = polygon_m(settings.count)
        routes_m = settings.waypoints or [np.roll(corners_m, -uav, axis=0).tolist() for uav in range(settings.count)]
        self._places_m = np.array([route[0] for route in routes_m])
        self.emulation = {
            "routes_m": routes_m,
            "speed_m_per_s": settings.speed_kmh / 3.6,
            "altitude_m": settings.altitude_m,
            "users": settings.users,
            "channels": settings.channels,
            "most_power_w": 10 ** (max(settings.power_levels_dbm) / 10 - 3),
            "noise_w": self._noise_w,
        }

    def prepare(self) -> None:
        from ranloop.orchestrator.solvers.uav.methods import UavSolver

        settings = self._settings
        self._solver = UavSolver(settings.method, settings.sampler, self._sampler_settings, self._seed)
        options = min(settings.channels, settings.count) * len(settings.power_levels_dbm)
        self._solver.prepare(settings.count, settings.users, options)
        self.labels = self._solver.labels

    def decide(self, observation: Observation) -> Decision:
        from ranloop.orchestrator.solvers.uav.problem import UavProblem

        if not observation.arrays.keys() >= set(self.observes):
            return Decision({})
        settings, cells = self._settings, len(observation.present)
        # A cell may have reported in the period, and still have missed its closing TTI, which carries the arrays.
        heard = np.flatnonzero(observation.arrays["uav_users_m"][: settings.count].any(axis=(1, 2)))
        if not len(heard):
            return Decision({})
        # A UAV that did not report is taken to be where it last was.
        self._places_m[heard] = observation.arrays["uav_place_m"][heard]
        users_m = observation.arrays["uav_users_m"][heard[0]].astype(float)
        problem = UavProblem(
            self._places_m.copy(), users_m, settings.altitude_m, settings.channels, np.array(settings.power_levels_dbm),
            self._noise_w, settings.most_users, self._carrier_ghz,
        )  # fmt: skip
        answer = self._solver.solve(problem, _SOLVING_SHARE * observation.budget_s)
        others = (0, cells - settings.count)
        arrays = {
            "uav_serves": np.arange(cells)[:, None] == answer.serving,
            "uav_channel": np.pad(answer.channel, others),
            "uav_power_w": np.pad(problem.levels_w[answer.level], others),
        }
        metrics = {
            "sum_rate": answer.rate,
            "poorly_matched": problem.poorly_matched(answer.serving),
            "optimal": answer.optimal,
            "repaired": answer.repaired,
        }
        return Decision(arrays, metrics)

    def close(self) -> None:
        self._solver.close()


def make(testbed: Testbed) -> Controller:
    return AerialCells(testbed)
