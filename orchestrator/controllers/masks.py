"""What all mask policies share, and the baselines that the Global Scheduler is compared with."""

import numpy as np

from ranloop.base.arrays import BoolArray, IntArray
from ranloop.orchestrator.config.sections.scheduler import Scheduler
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation
from ranloop.orchestrator.controllers.sizing import RequestSizer
from ranloop.orchestrator.solvers.masks.baselines import random_runs
from ranloop.orchestrator.solvers.masks.problem import churn
from ranloop.orchestrator.testbed import Testbed


class MaskController(Controller):
    name = "masks"

    def __init__(self, testbed: Testbed) -> None:
        config = testbed.config
        self.settings: Scheduler = config.scheduler
        self.period_ttis, self.deadline_s = self.settings.period_ttis, self.settings.deadline
        self.cells, self.rbs, self.seed = len(testbed.stations), config.radio.rbs, config.seed
        self.group_rbs = testbed.group_rbs
        self.contiguous = any(spec.capabilities.contiguous for spec in testbed.specs)
        self.least_rbs = max(spec.capabilities.least_rbs for spec in testbed.specs) if self.contiguous else 1
        tdd = next((spec.capabilities.tdd for spec in testbed.specs if spec.capabilities.tdd), "D")
        # A special slot carries less, but its RBs interfere like any others.
        self.downlink_share = max(1, len(tdd) - tdd.count("U")) / len(tdd)
        self.floor_rbs = max(self.settings.floor_rbs, self.least_rbs)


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
        masks = reuse_masks(
            testbed.interference,
            self.rbs,
            self.settings.reuse_factor,
            group_rbs=self.group_rbs,
            least_rbs=self.least_rbs,
        )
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
    """Masks as large as each cell's request."""

    def __init__(self, testbed: Testbed) -> None:
        super().__init__(testbed)
        settings = self.settings
        self.inline = settings.solves_inline
        self._sizer = RequestSizer(self.cells, self.rbs, settings.headroom, self.floor_rbs, settings.release_periods)

    def sizes(self, observation: Observation) -> IntArray:
        used_rbs = observation.used_rbs / self.downlink_share
        return self._sizer.grant(observation.request_rbs, used_rbs, observation.present)


class RandomMasks(SizedMasks):
    """Each cell draws its RBs at random, every period."""

    _last: BoolArray | None = None

    def decide(self, observation: Observation) -> Decision:
        rng = np.random.default_rng([self.seed, observation.period])
        sizes = self.sizes(observation)
        masks = (
            random_runs(sizes, self.rbs, rng, group_rbs=self.group_rbs) if self.contiguous else self._draw(sizes, rng)
        )
        moved, self._last = 0 if self._last is None else churn(self._last, masks), masks
        return Decision({"masks": masks}, {"churn_rbs": moved})

    def _draw(self, sizes: IntArray, rng: np.random.Generator) -> BoolArray:
        groups = -(-self.rbs // self.group_rbs)
        ranks = rng.permuted(np.tile(np.arange(groups), (self.cells, 1)), axis=1)
        # The last group may be short, and a cell that drew it needs more of the others.
        earlier_rbs = ranks * self.group_rbs - (-self.rbs % self.group_rbs) * (ranks > ranks[:, -1:])
        drawn: BoolArray = earlier_rbs < sizes[:, None]
        return drawn.repeat(self.group_rbs, axis=1)[:, : self.rbs]


class LocalRule(SizedMasks):
    """No optimiser: each mask is one run that starts where the cell's part of a reuse plan does."""

    def __init__(self, testbed: Testbed) -> None:
        from ranloop.orchestrator.solvers.masks.reuse import reuse_masks

        super().__init__(testbed)
        self.inline = True
        parts = reuse_masks(testbed.interference, self.rbs, self.settings.reuse_factor, group_rbs=self.group_rbs)
        self._starts = parts.argmax(axis=1)

    def decide(self, observation: Observation) -> Decision:
        sizes, group = self.sizes(observation), self.group_rbs
        starts = np.minimum(self._starts, (self.rbs - sizes) // group * group) if self.contiguous else self._starts
        # Where the radio allows it, a run goes on from the start of the band.
        earlier_rbs = (np.arange(self.rbs) // group * group - starts[:, None]) % self.rbs
        return Decision({"masks": earlier_rbs < sizes[:, None]})
