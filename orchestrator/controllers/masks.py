"""The Global Scheduler, and the baselines that it is compared with."""

from collections.abc import Callable

import numpy as np

from ranloop.base.arrays import BoolArray, IntArray
from ranloop.hw.annealers import calls
from ranloop.hw.annealers.registry import Sampler, make_sampler
from ranloop.orchestrator.config.rules.scheduler import cluster_indices
from ranloop.orchestrator.config.sampler_settings import sampler_settings
from ranloop.orchestrator.config.sections.scheduler import Scheduler
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation
from ranloop.orchestrator.controllers.sizing import MaskSizer
from ranloop.orchestrator.solvers.masks.problem import churn
from ranloop.orchestrator.testbed import Testbed

# The solver stops at this share of its budget, since it looks at the clock only now and then.
_SOLVING_SHARE = 0.7


class MaskController(Controller):
    name = "masks"

    def __init__(self, testbed: Testbed) -> None:
        config = testbed.config
        self.settings: Scheduler = config.scheduler
        self.period_ttis, self.deadline_s = self.settings.period_ttis, self.settings.deadline
        self.cells, self.rbs, self.seed = len(testbed.stations), config.radio.rbs, config.seed
        self.group_rbs = testbed.group_rbs


class FixedMasks(MaskController):
    """The same masks every period, whatever is asked for."""

    inline = True
    decision: Decision

    def decide(self, observation: Observation) -> Decision:
        return self.decision


class FirstFit(FixedMasks):
    """No coordination: the whole band is open, and each eNB fills it from RB 0."""

    def __init__(self, testbed: Testbed) -> None:
        super().__init__(testbed)
        self.decision = Decision({"masks": np.ones((self.cells, self.rbs), bool)})


class Reuse(FixedMasks):
    """Each cell has a fixed part of the band."""

    def __init__(self, testbed: Testbed) -> None:
        from ranloop.orchestrator.solvers.masks.reuse import reuse_masks

        super().__init__(testbed)
        masks = reuse_masks(testbed.interference, self.rbs, self.settings.reuse_factor, group_rbs=self.group_rbs)
        self.decision = Decision({"masks": masks})


class FractionalReuse(FixedMasks):
    """All cells share the lower half of the band, and each has a fixed part of the upper half for its edge UEs."""

    plans = ("masks", "edge")

    def __init__(self, testbed: Testbed) -> None:
        from ranloop.orchestrator.solvers.masks.reuse import ffr_masks

        super().__init__(testbed)
        ffr = ffr_masks(testbed.interference, self.rbs, self.settings.reuse_factor, group_rbs=self.group_rbs)
        edge = np.column_stack([ffr.edge.argmax(axis=1), np.full(self.cells, self.settings.edge_ues)])
        self.decision = Decision({"masks": ffr.masks, "edge": edge})


class SizedMasks(MaskController):
    """Masks as large as each cell's demand."""

    def __init__(self, testbed: Testbed) -> None:
        super().__init__(testbed)
        settings = self.settings
        self.inline = settings.inline
        self._sizer = MaskSizer(self.cells, self.rbs, settings.headroom, settings.floor_rbs, settings.release_periods)

    def sizes(self, observation: Observation) -> IntArray:
        return self._sizer.grant(observation.request_rbs, observation.used_rbs, observation.present)


class RandomMasks(SizedMasks):
    """Each cell draws its RBs at random, every period."""

    _last: BoolArray | None = None

    def decide(self, observation: Observation) -> Decision:
        rng = np.random.default_rng([self.seed, observation.period])
        groups = -(-self.rbs // self.group_rbs)
        ranks = rng.permuted(np.tile(np.arange(groups), (self.cells, 1)), axis=1)
        # The last group may be short, and a cell that drew it needs more of the others.
        earlier_rbs = ranks * self.group_rbs - (-self.rbs % self.group_rbs) * (ranks > ranks[:, -1:])
        drawn = earlier_rbs < self.sizes(observation)[:, None]
        masks = drawn.repeat(self.group_rbs, axis=1)[:, : self.rbs]
        moved, self._last = 0 if self._last is None else churn(self._last, masks), masks
        return Decision({"masks": masks}, {"churn_rbs": moved})


class Coordinated(SizedMasks):
    """The RBs that overlap least with those of the cells that matter."""

    def __init__(self, testbed: Testbed) -> None:
        super().__init__(testbed)
        self._interference = testbed.interference
        self._clusters = cluster_indices(testbed.config)
        self._sampler_settings = sampler_settings(testbed.config)
        self._sampler: Sampler = None
        self._decided = False

    def prepare(self) -> None:
        from ranloop.orchestrator.solvers.masks.network import MaskPlanner

        settings = self.settings
        self.labels = {"method": settings.method}
        if settings.method == "qubo":
            self._sampler = make_sampler(settings.sampler, self._sampler_settings)
            largest = max(map(len, self._clusters)) if self._clusters else min(self.cells, settings.cluster_cells)
            calls.prepare(self._sampler, largest)
            self.labels = {"method": settings.method, "sampler": calls.label(self._sampler)}
        self._planner = MaskPlanner(
            self._interference,
            self.rbs,
            cluster_cells=settings.cluster_cells,
            clusters=self._clusters,
            method=settings.method,
            placement=settings.placement,
            group_rbs=self.group_rbs,
            seed=self.seed,
            sampler=self._sampler or settings.sampler,
            threads=settings.threads,
        )
        if settings.method == "live":
            # The first plan costs several times a later one, and here no deadline runs yet.
            self._planner.plan(np.full(self.cells, self.rbs // 2))

    def decide(self, observation: Observation) -> Decision:
        answer = self._planner.plan(self.sizes(observation), _SOLVING_SHARE * observation.budget_s)
        # The plan from `prepare` was never in force, so nothing has moved from it.
        moved, self._decided = answer.churn if self._decided else 0, True
        metrics = {"cost": answer.cost, "optimal": answer.optimal, "churn_rbs": moved}
        return Decision({"masks": answer.masks}, metrics)

    def close(self) -> None:
        calls.close(self._sampler)


def mask_controller(testbed: Testbed) -> MaskController:
    policies: dict[str, Callable[[Testbed], MaskController]] = {
        "coordinated": Coordinated,
        "first_fit": FirstFit,
        "random": RandomMasks,
        "reuse": Reuse,
        "ffr": FractionalReuse,
    }
    return policies[testbed.config.scheduler.policy](testbed)
