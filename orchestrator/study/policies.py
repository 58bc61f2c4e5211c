"""How often two cells send on the same RB, under each policy.

A cell's RBs form one pool, or two under FFR. `collisions` takes the RBs in use, [pool, cell], and gives
[pool, victim, source]: the chance that the source also sends on an RB that the victim sends on.
"""

from abc import ABC, abstractmethod

import numpy as np

from ranloop.base.arrays import BoolArray, Float32Array, FloatArray, IntArray
from ranloop.orchestrator.solvers.masks.network import MaskPlanner

# Below this, RBs in use are rounding noise.
_NOTHING_RBS = 1e-9


class Policy(ABC):
    capacity_rbs: FloatArray  # [pool, cell]

    @abstractmethod
    def collisions(self, used_rbs: FloatArray) -> Float32Array: ...


class FirstFit(Policy):
    """Every cell fills the band from RB 0, so two overlap in the smaller of their loads."""

    def __init__(self, cells: int, rbs: int) -> None:
        self.capacity_rbs = np.full((1, cells), float(rbs))

    def collisions(self, used_rbs: FloatArray) -> Float32Array:
        used = used_rbs[0].astype(np.float32)
        chance = used / np.maximum(used, np.float32(_NOTHING_RBS))[:, None]
        return np.asarray(np.minimum(chance, 1, out=chance)[None], np.float32)


class Random(Policy):
    """Every cell draws its RBs uniformly from the band."""

    def __init__(self, cells: int, rbs: int) -> None:
        self.capacity_rbs = np.full((1, cells), float(rbs))

    def collisions(self, used_rbs: FloatArray) -> Float32Array:
        return np.tile((used_rbs / self.capacity_rbs).astype(np.float32), (1, used_rbs.shape[1], 1))


class Static(Policy):
    """Reuse and FFR: every cell draws its RBs uniformly from fixed masks, [pool, cell, rb]. Pools share no RB."""

    def __init__(self, masks: BoolArray) -> None:
        self.capacity_rbs = masks.sum(axis=2, dtype=np.float64)
        self._shared = np.stack([_shared(pool) for pool in masks])

    def collisions(self, used_rbs: FloatArray) -> Float32Array:
        return np.asarray(self._shared * (used_rbs / self.capacity_rbs).astype(np.float32)[:, None])


class Coordinated(Random):
    """`members` get masks from `planner`, and spread their load over them. Other cells place at random.

    Without placement a cluster's patterns lie anywhere in the band, so other clusters meet them by chance.
    """

    def __init__(self, cells: int, rbs: int, members: IntArray, planner: MaskPlanner, placement: bool) -> None:
        super().__init__(cells, rbs)
        self._members, self._planner = members, planner
        self._aligned = [np.arange(len(members))] if placement else planner.clusters

    def collisions(self, used_rbs: FloatArray) -> Float32Array:
        chance = super().collisions(used_rbs)
        used = used_rbs[0, self._members]
        requests = np.ceil(used - _NOTHING_RBS).astype(np.int64)
        masks = self._planner.plan(requests).masks
        filled = used / np.maximum(masks.sum(axis=1), 1)
        for group in self._aligned:
            # An idle cell has no mask. A UE that tries it hears the band's mean.
            busy = group[requests[group] > 0]
            cells = self._members[busy]
            chance[0][np.ix_(cells, cells)] = _shared(masks[busy]) * filled[busy]
        return chance


def _shared(masks: BoolArray) -> Float32Array:
    """[victim, source]: the share of the victim's mask that is also the source's."""
    held = masks.astype(np.float32)
    return np.asarray(held @ held.T / held.sum(axis=1, keepdims=True))
