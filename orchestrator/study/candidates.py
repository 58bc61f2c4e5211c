"""The policies that a study's config asks for, each with its name."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from ranloop.base.arrays import IntArray
from ranloop.orchestrator.solvers.masks.network import MaskPlanner
from ranloop.orchestrator.solvers.masks.reuse import ffr_masks, reuse_masks
from ranloop.orchestrator.study.config import Clusters, Family
from ranloop.orchestrator.study.floorplan import Floorplan
from ranloop.orchestrator.study.policies import Coordinated, FirstFit, Policy, Random, Static
from ranloop.orchestrator.study.tiling import tile


@dataclass(frozen=True, slots=True)
class Candidate:
    name: str
    label: str
    family: Family
    start: Callable[[], Policy]  # with no memory of other snapshots or loads
    size: int | None = None  # the reuse factor, or the hexagons in a cluster
    placement: bool | None = None


def candidates(floorplan: Floorplan) -> Iterator[Candidate]:
    config, cells, rbs = floorplan.config, floorplan.cells, floorplan.config.radio.rbs
    for family in config.policies:
        if family == "first_fit":
            yield Candidate(family, "First fit", family, partial(FirstFit, cells, rbs))
        elif family == "random":
            yield Candidate(family, "Random", family, partial(Random, cells, rbs))
        elif family == "coordinated":
            for clusters, placement in product(config.coordinated.clusters, config.coordinated.placement):
                yield _coordinated(floorplan, clusters, placement)
        else:
            yield from (_static(floorplan, family, factor) for factor in config.reuse_factors)


def _static(floorplan: Floorplan, family: Family, factor: int) -> Candidate:
    interference, rbs = floorplan.coefficients(np.arange(floorplan.cells), "area"), floorplan.config.radio.rbs
    if family == "reuse":
        label, pools = "Reuse", [reuse_masks(interference, rbs, factor)]
    else:
        masks, edge = ffr_masks(interference, rbs, factor)
        label, pools = "FFR", [masks & ~edge, edge]
    return Candidate(f"{family}_{factor}", f"{label} {factor}", family, partial(Static, np.stack(pools)), factor)


def _coordinated(floorplan: Floorplan, clusters: Clusters, placement: bool) -> Candidate:
    config, size = floorplan.config, clusters.hexagons
    tiles: list[IntArray] = [
        floorplan.cells_of[each].ravel() for each in tile(floorplan.layout, size)[: clusters.count]
    ]
    members = np.sort(np.concatenate(tiles))
    interference = floorplan.coefficients(members, config.coordinated.coefficients)

    def start() -> Policy:
        planner = MaskPlanner(
            interference,
            config.radio.rbs,
            clusters=[np.searchsorted(members, cells).tolist() for cells in tiles],
            method=config.coordinated.method,
            placement=placement,
        )
        return Coordinated(floorplan.cells, config.radio.rbs, members, planner, placement)

    name, label = f"coordinated_{size}" + "_placed" * placement, f"Clusters of {size}" + ", placed" * placement
    return Candidate(name, label, "coordinated", start, size, placement)
