"""Checks that span several keys of a study. Each names the keys it rests on, the likeliest culprit first."""

from collections.abc import Iterator

from ranloop.hw.radio.numerology import LTE
from ranloop.orchestrator.config.checks import Broken
from ranloop.orchestrator.solvers.masks.methods import METHODS
from ranloop.orchestrator.study.config import StudyConfig

# Every UE and pixel hears every cell, and every cell may collide with every other.
_MOST_PAIRS = 250_000_000


def broken_rules(config: StudyConfig) -> Iterator[Broken]:
    small = config.network.small_cells
    cells_per_hexagon = 1 + (small.per_hexagon if small else 0)
    if small and config.radio.preset != "5g":
        yield (
            [("network", "small_cells"), ("radio", "preset")],
            f"the {config.radio.preset} preset has no {small.kind} cells; set radio.preset to 5g",
        )
    if config.radio.numerology != LTE:
        yield (
            [("radio", "standard"), ("radio", "scs_khz"), ("radio", "tdd")],
            "a study has no slots or tables, and its RBs are 180 kHz wide; leave out radio.standard, radio.scs_khz "
            "and radio.tdd, or use `ranloop sweep` for NR",
        )
    yield from _size(config, cells_per_hexagon)
    yield from _reuse(config)
    if "coordinated" in config.policies:
        yield from _clusters(config, cells_per_hexagon)


def _size(config: StudyConfig, cells_per_hexagon: int) -> Iterator[Broken]:
    hexagons = 3 * config.network.sites
    cells, pixels = hexagons * cells_per_hexagon, config.maps.pixels**2 if config.maps else 0
    if cells * (hexagons * config.ues.most + pixels + 4 * cells) > _MOST_PAIRS:
        yield (
            [("network", "sites"), ("network", "small_cells"), ("ues", "most"), ("maps", "pixels")],
            f"{cells} cells with this many UEs and pixels need over 1 GB; lower network.sites, ues.most or maps.pixels",
        )


def _reuse(config: StudyConfig) -> Iterator[Broken]:
    rbs, factor = config.radio.rbs, max(config.reuse_factors)
    for family, split_rbs in (("ffr", round(rbs / 2)), ("reuse", rbs)):
        if family in config.policies and factor > split_rbs:
            yield (
                [("reuse_factors",), ("radio", "rbs"), ("policies",)],
                f"{family} cannot split {split_rbs} RBs {factor} ways; lower reuse_factors, or raise radio.rbs",
            )
            return


def _clusters(config: StudyConfig, cells_per_hexagon: int) -> Iterator[Broken]:
    sizes, method = [clusters.hexagons for clusters in config.coordinated.clusters], config.coordinated.method
    if len(set(sizes)) < len(sizes):
        yield [("coordinated", "clusters")], "coordinated.clusters has the same size twice; list each once"
    cells = min(max(sizes), 3 * config.network.sites) * cells_per_hexagon
    if cells > (most := METHODS[method].most_cells):
        yield (
            [("coordinated", "clusters"), ("coordinated", "method"), ("network", "small_cells")],
            f"the largest cluster has {cells} cells, and {method} takes {most}; "
            "use smaller coordinated.clusters, or another coordinated.method",
        )
