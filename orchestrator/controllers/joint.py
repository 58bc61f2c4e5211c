"""Joint transmission: each period, the users and beams of every triplet on each of its RBs."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ranloop.agents.protocol.joint import OBSERVATIONS, PLAN, TRIPLET, triplet_table
from ranloop.base.arrays import FloatArray, IntArray
from ranloop.hw.annealers import calls
from ranloop.hw.annealers.errors import LateAnswerError
from ranloop.hw.annealers.metrics import mean_metrics
from ranloop.hw.annealers.registry import make_sampler
from ranloop.orchestrator.config.sampler_settings import sampler_settings
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation
from ranloop.orchestrator.solvers.joint.choices import QuboSettings
from ranloop.orchestrator.solvers.joint.grouping import by_interference, by_site
from ranloop.orchestrator.solvers.joint.precoding import greedy
from ranloop.orchestrator.solvers.joint.problem import JointAnswer, JointProblem, loss_percent
from ranloop.orchestrator.solvers.joint.triplets import (
    Candidates,
    Triplets,
    assigned,
    fair_weights,
    find_candidates,
    lay_out,
)
from ranloop.orchestrator.testbed import Testbed

_SOLVING_SHARE = 0.9  # of the budget; the rest is for the beams
_PLAN_LEAVES_S = 0.001
_FAIRNESS = {"sum_rate": 0, "proportional_fair": 1, "cell_edge": 2}


class JointController(Controller):
    name = "joint"
    observes = OBSERVATIONS
    plans = PLAN

    def __init__(self, testbed: Testbed) -> None:
        config = testbed.config
        self._settings = settings = config.joint
        self.period_ttis, self.deadline_s = settings.chosen_period_ttis, settings.deadline
        cells, kind = len(testbed.stations), settings.chosen_triplets(config.controllers)
        groupings = by_site(cells) if kind == "site" else by_interference(testbed.interference, settings.rbs)
        self._triplets, self._rows = Triplets.of(triplet_table(groupings, cells, settings.rbs)), (cells, settings.rbs)
        self.emulation = {
            "rbs": settings.rbs,
            "triplets": groupings,
            "delay_ttis": settings.plan_delay_ttis,
            "fairness_ttis": settings.fairness_ttis,
            "min_wait_ttis": config.ttis_in(settings.min_wait),
            "csi_age_ttis": settings.csi_age_ttis,
            "csi_error_db": settings.csi_error_db,
        }
        period = f"{self.period_ttis} TTIs"
        self.labels = {"method": settings.method, "weights": settings.weights, "triplets": kind, "period": period}
        self._seed, self._users = config.seed, min(settings.most_users, TRIPLET * config.ues_per_cell)
        self._sampler_settings = sampler_settings(config)

    def prepare(self) -> None:
        from ranloop.orchestrator.solvers.joint.methods import ready_search

        self._search, self._exact = ready_search(self._settings.method), ready_search("exact")
        self._reduce = self._prepare_annealer() if self._settings.method == "qubo" else None
        self._judge = ThreadPoolExecutor(1, "joint-gap")
        self._verdict: Future[dict[str, float]] = self._judge.submit(dict)

    def _prepare_annealer(self) -> Callable[..., tuple[JointAnswer, dict[str, float]]]:
        from ranloop.orchestrator.solvers.joint.formulations import variable_count
        from ranloop.orchestrator.solvers.joint.qubo import Feedback, reduce_and_search

        settings = self._settings
        self._sampler = make_sampler(settings.sampler, self._sampler_settings)
        calls.prepare(self._sampler, variable_count(settings.formulation, self._users, TRIPLET, 1.0))
        self.labels = {**self.labels, "formulation": settings.formulation, "sampler": calls.label(self._sampler)}
        chosen = QuboSettings(settings.formulation, settings.rows, settings.keep, settings.reads)
        feedback: dict[int, Feedback] = defaultdict(Feedback)

        def reduce(
            period: int, index: int, problem: JointProblem, names: IntArray, left_s: float
        ) -> tuple[JointAnswer, dict[str, float]]:
            result = reduce_and_search(
                problem, self._sampler, chosen, np.random.default_rng([self._seed, period, index]),
                feedback=feedback[index] if settings.feedback else None, names=names, time_limit_s=left_s,
            )  # fmt: skip
            counts = {"kept": len(result.kept), "variables": result.variables, "retries": result.retries}
            return result.answer, {**result.metrics, **counts, "naive_share": float(result.fell_back)}

        return reduce

    def close(self) -> None:
        self._judge.shutdown(wait=False, cancel_futures=True)
        if self._reduce:
            calls.close(self._sampler)

    def decide(self, observation: Observation) -> Decision:
        end_s = time.monotonic() + _SOLVING_SHARE * observation.budget_s
        candidates = self._candidates(observation)
        if candidates is None:
            return Decision({})
        problems = [
            JointProblem(gains, self._settings.served, 1.0, 1.0, weights, at_most=True)
            for gains, weights in zip(candidates.gains, candidates.weights, strict=True)
        ]
        places, snr = np.full((len(problems), TRIPLET), -1), np.zeros((len(problems), TRIPLET))
        reductions = []
        objective = 0.0
        for index, problem in enumerate(problems):
            left_s = end_s - time.monotonic()
            if left_s <= 0:
                raise LateAnswerError("the deadline came first; raise joint.period_ttis, or choose a quicker method")
            if self._reduce:
                answer, figures = self._reduce(observation.period, index, problem, candidates.names[index], left_s)
                reductions.append(figures)
            else:
                # Only brute_force can take long enough to need a limit of its own.
                answer = self._search(problem, left_s if self._settings.method == "brute_force" else math.inf)
            places[index, : len(answer.users)], snr[index, : len(answer.users)] = answer.users, answer.snr
            objective += answer.objective

        decision = self._decision(candidates, places, snr)
        decision.metrics |= mean_metrics(reductions)
        if self._settings.method == "exact":
            decision.metrics["gap_percent"] = 0.0
        else:
            # The yardstick runs once the plan has left, so each decision carries the gap of the one before.
            decision.metrics |= self._verdict.result()
            self._verdict = self._judge.submit(self._gap, problems, objective)
        return decision

    def _gap(self, problems: list[JointProblem], objective: float) -> dict[str, float]:
        time.sleep(_PLAN_LEAVES_S)
        optimum = sum(self._exact(problem, math.inf).objective for problem in problems)
        return {"gap_percent": loss_percent(objective, optimum)}

    def fallback(self, observation: Observation) -> Decision:
        candidates = self._candidates(observation)
        if candidates is None:
            return Decision({})
        places, snr = greedy(candidates.gains, candidates.weights, self._settings.served)
        unused = ((0, 0), (0, TRIPLET - self._settings.served))
        return self._decision(candidates, np.pad(places, unused, constant_values=-1), np.pad(snr, unused))

    def _candidates(self, observation: Observation) -> Candidates | None:
        if not observation.arrays.keys() >= set(OBSERVATIONS):
            return None
        channels, triplet_powers, waiting, mean_rates = (observation.arrays[name] for name in OBSERVATIONS)
        weights = fair_weights(mean_rates, _FAIRNESS[self._settings.weights])
        eligible = waiting[..., None] & assigned(triplet_powers, self._settings.rbs)
        return find_candidates(self._triplets, channels, eligible, weights, self._users)

    def _decision(self, candidates: Candidates, places: IntArray, snr: FloatArray) -> Decision:
        arrays = dict(zip(PLAN, lay_out(self._triplets, candidates, places, snr, self._rows), strict=True))
        metrics = {
            "planned_rate": float(np.log2(1 + snr).mean()),
            "candidates": float(candidates.gains.any(axis=2).sum(axis=1).mean()),
        }
        return Decision(arrays, metrics)


def make(testbed: Testbed) -> JointController:
    return JointController(testbed)
