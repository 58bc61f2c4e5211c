"""The Global Scheduler: masks placed for the least overlap, and overflow beyond them."""

from time import monotonic
from typing import TYPE_CHECKING

import numpy as np

from ranloop.base.arrays import AnyArray, BoolArray, IntArray
from ranloop.hw.annealers import calls
from ranloop.hw.annealers.registry import Sampler, make_sampler
from ranloop.orchestrator.config.rules.scheduler import cluster_indices
from ranloop.orchestrator.config.sampler_settings import sampler_settings
from ranloop.orchestrator.config.sections.scheduler import SHORT_PERIOD_TTIS
from ranloop.orchestrator.controllers.interface import Decision, Observation
from ranloop.orchestrator.controllers.masks import SizedMasks
from ranloop.orchestrator.controllers.sizing import UseSizer, clean_share_rbs
from ranloop.orchestrator.controllers.usage import UsageTracker
from ranloop.orchestrator.solvers.masks.overflow import OverflowPlanner, Usage, widen
from ranloop.orchestrator.testbed import Testbed

if TYPE_CHECKING:
    from ranloop.orchestrator.solvers.masks.network import MaskPlanner

_SATURATION_S = 0.1  # of the whole band's time, to clear a backlog
_REPLAN_S = 0.02  # while the sizes stay, overflow is planned no more often than this


class Coordinated(SizedMasks):
    """Masks sized by request, on the RBs that overlap least with those of the cells that matter."""

    def __init__(self, testbed: Testbed) -> None:
        super().__init__(testbed)
        self._interference = testbed.interference
        self._clusters = cluster_indices(testbed.config)
        self._sampler_settings = sampler_settings(testbed.config)
        self._sampler: Sampler = None
        self._decided = False

    def prepare(self) -> None:
        from ranloop.orchestrator.solvers.masks.network import SOLVING_SHARE

        settings, self._solving_share = self.settings, SOLVING_SHARE
        self.labels = {"method": settings.method, "sizing": settings.sizing}
        if settings.method == "qubo":
            self._sampler = make_sampler(settings.sampler, self._sampler_settings)
            largest = max(map(len, self._clusters)) if self._clusters else min(self.cells, settings.cluster_cells)
            calls.prepare(self._sampler, largest)
            self.labels = {**self.labels, "sampler": calls.label(self._sampler)}
        self._planner = self._make_planner(settings.method)
        if settings.method == "live":
            # The first plan costs several times a later one, and here no deadline runs yet.
            self._planner.plan(self._first_sizes())

    def decide(self, observation: Observation) -> Decision:
        masks, metrics = self._place(self.sizes(observation), observation.budget_s)
        return Decision({"masks": masks}, metrics)

    def close(self) -> None:
        calls.close(self._sampler)

    def _first_sizes(self) -> IntArray:
        return np.full(self.cells, self.rbs // 2)

    def _place(self, sizes: IntArray, budget_s: float) -> tuple[BoolArray, dict[str, float]]:
        answer = self._planner.plan(sizes, self._solving_share * budget_s)
        # The plan from `prepare` was never in force, so nothing has moved from it.
        moved, self._decided = answer.churn if self._decided else 0, True
        return answer.masks, {"cost": answer.cost, "optimal": answer.optimal, "churn_rbs": moved}

    def _make_planner(self, method: str) -> "MaskPlanner":
        from ranloop.orchestrator.solvers.masks.network import MaskPlanner

        settings = self.settings
        return MaskPlanner(
            self._interference,
            self.rbs,
            cluster_cells=settings.cluster_cells,
            clusters=self._clusters,
            method=method,
            placement=settings.placement,
            group_rbs=self.group_rbs,
            contiguous=self.contiguous,
            least_rbs=self.least_rbs,
            seed=self.seed,
            sampler=self._sampler or settings.sampler,
            threads=settings.threads,
        )


class CoordinatedByUse(Coordinated):
    """Small masks for the RBs that cells use, and overflow for their bursts. See docs/algorithms/scheduler.md."""

    def __init__(self, testbed: Testbed) -> None:
        super().__init__(testbed)
        self._slot_s = testbed.config.slot_s
        able = [self.settings.overflow and "overflow" in spec.capabilities.obeys for spec in testbed.specs]
        self._may_overflow = np.repeat(able, [spec.cell_count for spec in testbed.specs])
        self.plans = ("masks", "overflow") if any(able) else ("masks",)

    def prepare(self) -> None:
        trial = self._make_planner("live")
        self._share_rbs = clean_share_rbs(
            self._interference, self.rbs, self.group_rbs, lambda sizes: trial.plan(sizes).masks
        )
        super().prepare()
        self._overflows = self._may_overflow
        self._overflowing: tuple[bool, ...] | None = None
        self._use_sizer = UseSizer(self._floors_rbs(), self._share_rbs)
        self._usage = UsageTracker(self.cells, self.rbs, self._slot_s, self.downlink_share)
        band_rbs_per_s = self.rbs * self.downlink_share / self._slot_s
        self._overflow = OverflowPlanner(
            self._interference, self.rbs, self.settings.overflow_delay * band_rbs_per_s, _SATURATION_S * band_rbs_per_s,
            group_rbs=self.group_rbs, contiguous=self.contiguous,
        )  # fmt: skip
        self._standing = Decision({})  # the answer while there is nothing new to plan
        self._resized, self._overflow_due, self._replan_tti = True, False, 0
        self._metrics: dict[str, float] = {}  # of the masks that were placed last
        self._overflow_s = 0.0  # how long overflow takes to plan
        # Loads the kernels, and leaves no trace.
        idle = Observation(0, 1, self.rbs, [np.zeros((1, 2, self.cells), np.int64)], {}, 0)
        UsageTracker(self.cells, self.rbs, 1, 1).update(idle)
        UseSizer(self._floors_rbs(), self._share_rbs).follow(self._usage.used_rbs)
        self._with_overflow(np.ones((self.cells, self.rbs), bool))

    def decide(self, observation: Observation) -> Decision:
        if observation.overflowing != self._overflowing:
            self._overflowing, self._replan_tti = observation.overflowing, 0
            self._overflows = self._may_overflow & observation.can_overflow
            self._use_sizer.floor_rbs = self._floors_rbs()
        self._usage.update(observation)
        self._resized |= self._use_sizer.follow(self._usage.used_rbs)
        if not self._overflow_due:
            if not self._resized and observation.tti < self._replan_tti:
                return self._standing
            if self._resized or not self._metrics["optimal"]:
                self._overflow_due = not self._place_in_time(observation.budget_s)
                if self._overflow_due:
                    return self._standing

        began_s = monotonic()
        arrays, metrics = self._with_overflow(self._masks), self._metrics
        self._overflow_s += (monotonic() - began_s - self._overflow_s) / 8
        self._overflow_due, self._replan_tti = False, observation.tti + round(_REPLAN_S / self._slot_s)
        self._metrics = metrics | {"churn_rbs": 0}
        self._standing = Decision(arrays, self._metrics)
        return Decision(arrays, metrics)

    def _place_in_time(self, budget_s: float) -> bool:
        """Places the masks. False if a short period has no time left for their overflow, which the next one plans."""
        short, until_s = self.period_ttis <= SHORT_PERIOD_TTIS, monotonic() + budget_s
        self._masks, self._metrics = self._place(self._use_sizer.sizes, budget_s - (0 if short else self._overflow_s))
        self._resized = False
        return not short or monotonic() + self._overflow_s < until_s

    def _with_overflow(self, masks: BoolArray) -> dict[str, AnyArray]:
        usage = self._usage
        opens_at = self._overflow.plan(masks, Usage(usage.busy, usage.request_rbs))
        widened = widen(opens_at, usage.request_rbs, usage.request_deviation_rbs, self._overflows)
        return dict(zip(self.plans, widened, strict=False))

    def _first_sizes(self) -> IntArray:
        return np.full(self.cells, self._share_rbs)

    def _floors_rbs(self) -> IntArray:
        """A cell without overflow needs room for its bursts in the mask."""
        return np.where(self._overflows, self.floor_rbs, max(self.floor_rbs, self._share_rbs))
