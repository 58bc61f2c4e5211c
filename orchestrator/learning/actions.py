"""What a policy may choose, and the plan that follows from its choice."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ranloop.base.arrays import AnyArray, BoolArray
from ranloop.orchestrator.controllers.interface import Network, Observation


def total(array: AnyArray) -> float:
    """For a few numbers, NumPy's own sum takes several times as long."""
    return float(sum(array.ravel().tolist()) if array.size <= 64 else array.sum())


class Action(ABC):
    plans: ClassVar[tuple[str, ...]]
    observes: ClassVar[tuple[str, ...]]  # what a policy is shown unless the user chooses
    reward: ClassVar[str]  # likewise

    def __init__(self, network: Network, ues: int) -> None:
        """`ues` is the length of the policy's UE axis, which need not be the network's."""
        self._network, self._ues = network, ues

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    def plan(self, action: Any, observation: Observation) -> dict[str, AnyArray]:
        """Raises ValueError for an action that does not fit. It may be flat, or have its `shape`."""
        values = np.asarray(action, float)
        try:
            values = values.reshape(self.shape)
        except ValueError:
            raise ValueError(f"an action has the shape {values.shape}, where {self.shape} is needed, or flat") from None
        if not math.isfinite(total(values)):
            raise ValueError("an action has numbers that are not finite")
        return self._plan(values, observation)

    @abstractmethod
    def _plan(self, values: AnyArray, observation: Observation) -> dict[str, AnyArray]: ...


class Weights(Action):
    """A weight for each UE. Only their proportions matter, and one below 0 counts as 0."""

    plans = ("ue_weights",)
    observes = ("ue_cqi", "ue_backlog_bytes")
    reward = "delay"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._network.cells, self._ues

    def _plan(self, values: AnyArray, observation: Observation) -> dict[str, AnyArray]:
        weights, unseen = np.maximum(values, 0.0), self._network.ues - self._ues
        if unseen > 0:
            weights = np.hstack([weights, weights.mean(axis=1, keepdims=True).repeat(unseen, axis=1)])
        return {"ue_weights": weights[:, :unseen] if unseen < 0 else weights}


class MaskSizes(Action):
    """Each cell's share of the band, from 0 to 1. The solver of the `coordinated` policy places masks of that size."""

    plans = ("masks",)
    observes = ("request_rbs", "used_rbs", "queue_delay_ms")
    reward = "efficiency"

    def __init__(self, network: Network, ues: int) -> None:
        super().__init__(network, ues)
        self._sizes: list[int] = []
        self._masks: BoolArray | None = None
        self._planner = None
        if network.cells > 1:
            from ranloop.orchestrator.solvers.masks.network import SOLVING_SHARE, MaskPlanner

            self._solving_share = SOLVING_SHARE

            self._planner = MaskPlanner(
                network.interference, network.rbs, group_rbs=network.group_rbs, contiguous=network.contiguous,
                least_rbs=network.least_rbs, seed=network.seed,
            )  # fmt: skip
        self._first_rbs = np.tri(network.rbs + 1, network.rbs, -1, bool)[:, None]  # by size: the mask of a lone cell

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._network.cells,)

    def _plan(self, values: AnyArray, observation: Observation) -> dict[str, AnyArray]:
        network = self._network
        sizes = [round(network.rbs * min(max(share, 0), 1)) for share in values.tolist()]
        if self._planner is None:
            size = max(sizes[0], network.least_rbs) if sizes[0] else 0
            return {"masks": self._first_rbs[min(size + -size % network.group_rbs, network.rbs)]}
        if sizes != self._sizes or self._masks is None:
            self._sizes, self._masks = (
                sizes,
                self._planner.plan(np.array(sizes), self._solving_share * observation.budget_s).masks,
            )
        return {"masks": self._masks}


class Masks(Action):
    """For each cell and RB, whether it may be used: a number above one half allows it."""

    plans, observes, reward = MaskSizes.plans, MaskSizes.observes, MaskSizes.reward

    @property
    def shape(self) -> tuple[int, ...]:
        return self._network.cells, self._network.rbs

    def _plan(self, values: AnyArray, observation: Observation) -> dict[str, AnyArray]:
        return {"masks": values > 0.5}


class Watch(Action):
    """Nothing to choose: the config's own controllers earn the reward, as a baseline."""

    plans, observes, reward = (), MaskSizes.observes, "throughput"
    shape = ()

    def _plan(self, values: AnyArray, observation: Observation) -> dict[str, AnyArray]:
        return {}


ACTIONS: dict[str | None, type[Action]] = {"mask_sizes": MaskSizes, "masks": Masks, "weights": Weights, None: Watch}
