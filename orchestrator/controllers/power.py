"""Power planning: each period, every station's power on an RB, and every UE's station and share."""

import numpy as np

from ranloop.agents.protocol.power import OBSERVATIONS, PLAN
from ranloop.base.arrays import AnyArray, BoolArray, FloatArray, IntArray
from ranloop.hw.radio.numerology import Numerology
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation
from ranloop.orchestrator.controllers.masks import Reuse
from ranloop.orchestrator.controllers.rates import OfferedRates
from ranloop.orchestrator.solvers.power.faults import users_at_fault
from ranloop.orchestrator.solvers.power.methods import Choices, Method, solve_power, warm_up
from ranloop.orchestrator.solvers.power.pieces import TABLE, fitted
from ranloop.orchestrator.solvers.power.problem import PowerPlan, PowerProblem, associate, own, power_problem
from ranloop.orchestrator.solvers.power.search import Effort, improve
from ranloop.orchestrator.testbed import Testbed

_METHODS: dict[str, Method] = {"fixed_point": "strongest_gain", "gp": "gp", "equal_share": "equal_share"}
_SEARCHING_SHARE = 0.5  # of the budget
_MOST_TRIALS, _MOST_GAINS_TRIED = 400, 20_000_000  # in a period; the next goes on from where it ended
_SPECIAL_SLOT_SHARE = 1 / 3  # of a downlink slot's data, with the usual 6 symbols
_IDLE_BPS = 1000.0  # so that a UE that has been silent stays within reach


class PowerPlanner(Controller):
    name = "power"
    observes = OBSERVATIONS
    plans = PLAN

    def __init__(self, testbed: Testbed) -> None:
        config, cells = testbed.config, len(testbed.stations)
        self._settings = settings = config.power
        self.period_ttis, self.deadline_s = settings.period_ttis, settings.deadline
        self._association = "home" if settings.method == "full_power" else settings.association
        guests = 0 if self._association == "home" else settings.guests
        self.emulation = {"guests": guests, "fall_ttis": config.ttis_in(settings.fall_time)}
        self.labels = {"method": settings.method, "association": self._association}
        self._nominal_w = np.array([10 ** (each.power.tx_dbm / 10 - 3) / config.radio.rbs for each in testbed.stations])
        self._rbs, self._overlap = _band(testbed)
        self._rb_hz, self._lowest_level = _downlink_hz(config.radio.numerology), 10 ** (-settings.max_reduction_db / 10)
        self._homes = self._serving = self._searched = np.repeat(np.arange(cells), config.ues_per_cell)
        self._rates = OfferedRates(cells, config.ues_per_cell, settings.smoothing, config.slot_s)
        self._latest: dict[str, AnyArray] = {}

    def prepare(self) -> None:
        self._pieces = fitted(self._settings.pieces) if self._settings.pieces else TABLE
        if self._settings.method != "full_power":
            warm_up("search")
            warm_up(_METHODS[self._settings.method])

    def decide(self, observation: Observation) -> Decision:
        if self._settings.method == "full_power" or not observation.arrays.keys() >= set(OBSERVATIONS):
            return Decision({})
        problem = self._problem(observation)
        plan = self._solve(problem, self._associate(problem, observation.budget_s), observation.budget_s)
        # A station that cannot serve its own takes no guests: they would only swell its overload.
        while (stranded := plan.at_fault[plan.serving] & (plan.serving != self._homes)).any():
            plan = self._solve(problem, np.where(stranded, self._homes, plan.serving), observation.budget_s)
        handovers, self._serving = np.count_nonzero(plan.serving != self._serving), plan.serving

        cells, loads = len(self._nominal_w), plan.loads()[plan.serving]
        unheard = ~problem.rates_bps.reshape(cells, -1).any(axis=1)
        levels = np.clip(np.where(plan.at_fault | unheard, 1, plan.rb_power_w / self._nominal_w), self._lowest_level, 1)
        # A station that cannot serve all would spend its band on the weakest, so its own scheduler decides.
        shares = np.divide(
            plan.shares, loads, out=np.zeros(len(loads)), where=~plan.at_fault[plan.serving] & (loads > 0)
        )
        arrays = (levels, plan.serving.reshape(cells, -1).astype("<i2"), shares.reshape(cells, -1).astype("<f4"))
        metrics = {
            "total_rb_power_w": float(levels @ self._nominal_w),
            "infeasible": not plan.feasible,
            "stations_at_fault": int(plan.at_fault.sum()),
            "users_at_fault": len(users_at_fault(problem, plan)),
            "handovers": int(handovers),
        }
        return Decision(dict(zip(PLAN, arrays, strict=True)), metrics)

    def _problem(self, observation: Observation) -> PowerProblem:
        """Gains are over the noise. The gap is laid on noise and interference."""
        settings, cells = self._settings, len(self._nominal_w)
        # A cell may have reported in the period, and still have missed its closing TTI, which carries the arrays.
        present = np.asarray(observation.arrays["power_snr_db"].any(axis=(1, 2)))
        for name in OBSERVATIONS:
            latest = self._latest.setdefault(name, np.zeros_like(observation.arrays[name]))
            latest[present] = observation.arrays[name][present]
        stations, snr_db, offered_bits, queued_bits = (self._latest[name] for name in OBSERVATIONS)
        rates_bps = self._rates.update(observation.tti, offered_bits, present) + queued_bits / settings.drain_time
        rates_bps = np.maximum(settings.headroom * rates_bps, _IDLE_BPS)
        rates_bps[~snr_db.any(axis=(1, 2))] = 0  # never heard from

        users, stations = np.arange(len(self._homes))[:, None], stations.reshape(len(self._homes), -1)
        snr = 10 ** (snr_db.reshape(len(users), -1) / 10)
        table = np.repeat(snr[:, -1:] / max(1, cells - stations.shape[1]), cells, axis=1)
        table[users, stations] = snr[:, :-1]
        allowed = np.zeros(table.shape, bool)
        allowed[users, stations] = present[stations] & present[self._homes, None]
        allowed[users[:, 0], self._homes] = True
        gap = 10 ** (settings.gap_db / 10)
        problem = power_problem(
            table / self._nominal_w, rates_bps.reshape(-1), self._rbs, settings.efficiency * self._rb_hz, gap,
            self._nominal_w, overlap=gap * self._overlap, min_level=self._lowest_level, allowed=allowed,
        )  # fmt: skip
        # Rates alone would let the edge fall to the lowest MCS, where a packet takes many TTIs.
        full_db = 10 * np.log10(problem.sinr(self._homes, self._nominal_w)) + settings.gap_db
        floor_db = np.maximum(np.minimum(full_db - settings.edge_loss_db, settings.edge_sinr_db), settings.min_sinr_db)
        return problem._replace(min_sinr=10 ** (floor_db / 10) / gap)

    def _associate(self, problem: PowerProblem, budget_s: float) -> IntArray:
        if self._association == "strongest_gain" or self._association == "received_power":
            return self._within_places(problem, associate(problem, self._association))
        if self._association == "home":
            return self._homes
        # Not from the association in force: a way out of overload may take several periods to find.
        start = np.where(own(problem.allowed, self._searched), self._searched, self._homes)
        trials = min(_MOST_TRIALS, max(1, _MOST_GAINS_TRIED // problem.gains.size))
        effort = Effort(trials, _SEARCHING_SHARE * budget_s, self._settings.handover_saving, self._has_places)
        self._searched = improve(problem, start, effort).serving
        return self._searched

    def _has_places(self, serving: IntArray) -> bool:
        return bool(np.bincount(serving[serving != self._homes], minlength=1).max() <= self._settings.guests)

    def _within_places(self, problem: PowerProblem, serving: IntArray) -> IntArray:
        """A station takes the guests that gain the most. A tie stays at home."""
        strength = problem.gains * (self._nominal_w if self._association == "received_power" else 1)
        gain, chosen = own(strength, serving) / own(strength, self._homes), self._homes.copy()
        for station in np.unique(serving):
            guests = np.flatnonzero((serving == station) & (gain > 1.001))
            chosen[guests[np.argsort(-gain[guests], kind="stable")[: self._settings.guests]]] = station
        return chosen

    def _solve(self, problem: PowerProblem, serving: IntArray, budget_s: float) -> PowerPlan:
        given: BoolArray = serving[:, None] == np.arange(len(self._nominal_w))
        choices = Choices(pieces=self._pieces, time_limit_s=max(budget_s, 1e-3))
        return solve_power(problem._replace(allowed=given), _METHODS[self._settings.method], choices)


def _downlink_hz(numerology: Numerology) -> float:
    """An RB's width, times the share of the time that it carries the downlink."""
    pattern = numerology.tdd or "D"
    return numerology.rb_hz * (pattern.count("D") + _SPECIAL_SLOT_SHARE * pattern.count("S")) / len(pattern)


def _band(testbed: Testbed) -> tuple[IntArray, FloatArray]:
    """The RBs that each cell can count on, and the part of them on which each other may send.

    They follow from the config and never from the masks in force, which follow the powers.
    """
    masks = np.ones((len(testbed.stations), testbed.config.radio.rbs))
    if testbed.config.scheduler.policy == "reuse":
        masks = Reuse(testbed).decision.arrays["masks"].astype(float)
    rbs = np.maximum(masks.sum(axis=1), 1)
    return rbs.astype(np.int64), masks @ masks.T / rbs[:, None]


def make(testbed: Testbed) -> PowerPlanner:
    return PowerPlanner(testbed)
