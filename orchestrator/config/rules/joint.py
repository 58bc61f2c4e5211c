"""Joint transmission beside the other sections."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from ranloop.agents.protocol.joint import TRIPLET
from ranloop.base.message_text import quoted
from ranloop.base.section import Conflict, Line
from ranloop.hw.radio.layout import ListedCell
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    joint, emulated = config.joint, config.emulated
    if not joint.enabled:
        return
    if joint.rbs > config.radio.rbs:
        yield (
            "joint.rbs radio.rbs",
            f"joint.rbs is {joint.rbs}, but the band has only {config.radio.rbs} RBs; lower it, or raise radio.rbs",
        )
    if 0 < emulated.cells < TRIPLET:
        yield (
            "joint.enabled emulated.sites emulated.sectors emulated.site_list",
            f"joint.enabled: a triplet is three cells, and the testbed has {emulated.cells}; add cells, or turn it off",
        )
    elif emulated.cells and joint.chosen_triplets(config.controllers) == "site":
        yield from _sites_of_three(config)


def _sites_of_three(config: Config) -> Iterator[Conflict]:
    emulated = config.emulated
    if emulated.site_list and (odd := _first_odd_site(emulated.site_list.listing.cells)):
        yield (
            "joint.triplets joint.enabled emulated.site_list",
            "joint.triplets: site needs each site to be three rows of the site list together, with one position and "
            f"an azimuth each, and the site of {quoted(odd.name)} is not that; choose across_sites",
        )
    elif emulated.sectors != TRIPLET or emulated.small_cells:
        yield (
            "joint.triplets joint.enabled emulated.sectors emulated.small_cells",
            "joint.triplets: site needs sites of three sectors, without small cells; choose across_sites",
        )


def _first_odd_site(cells: Sequence[ListedCell]) -> ListedCell | None:
    sites = (list(site) for _, site in groupby(cells, lambda cell: (cell.x_m, cell.y_m)))
    return next((site[0] for site in sites if [cell.azimuth_deg is not None for cell in site] != [True] * 3), None)


def overview(config: Config) -> Iterator[Line]:
    joint = config.joint
    if joint.enabled:
        method = f"qubo ({joint.formulation} on {joint.sampler})" if joint.method == "qubo" else joint.method
        where = "within sites" if joint.chosen_triplets(config.controllers) == "site" else "across sites"
        yield (
            "Joint",
            f"{method} on up to {joint.rbs} RBs, in triplets {where}, every {joint.chosen_period_ttis} TTIs, "
            f"for {joint.weights}",
        )
