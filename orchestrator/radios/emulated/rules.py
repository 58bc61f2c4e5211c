"""Checks of the `emulated` section that span several keys."""

import os
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from ranloop.agents.protocol.joint import TRIPLET
from ranloop.base.errors import InputError
from ranloop.base.message_text import listed, quoted
from ranloop.base.section import Conflict
from ranloop.hw.radio.layout import WRAPPING_SITES, Layout, ListedCell
from ranloop.orchestrator.inputs.sites import MAX_CELLS, SiteList
from ranloop.orchestrator.radios.emulated.section import Emulated
from ranloop.orchestrator.radios.group import RadioContext

MAX_UES = 1_000_000
_OF_THE_GRID = ("sites", "sectors", "small_cells", "site_distance_m", "wrap_around")
_OF_THE_GEOMETRY = ("path_loss", "shadowing_db", "indoor_share", "penetration_db")
_MORE_THAN_A_CQI = {"joint": "the channel from three cells", "power": "each UE's gain to every cell"}


def load_errors(emulated: Emulated) -> Iterator[Conflict]:
    if emulated.site_list:
        try:
            _ = emulated.site_list.listing
        except InputError as error:
            # The loader has already reported a file that is not there.
            yield "emulated.site_list", str(error) if os.path.isfile(emulated.site_list.file) else ""  # noqa: PTH113


def conflicts(emulated: Emulated, context: RadioContext) -> Iterator[Conflict]:
    cells, ues = emulated.cells, emulated.cells * emulated.ues_per_cell
    if cells > MAX_CELLS or ues > MAX_UES:
        yield (
            "emulated.sites emulated.small_cells emulated.ues_per_cell",
            f"emulated: {cells:,} cells with {ues:,} UEs pass the limit of {MAX_CELLS:,} cells and {MAX_UES:,} UEs; "
            "use fewer",
        )
    if emulated.agents > cells > 0:
        yield (
            "emulated.agents emulated.sites",
            f"emulated.agents is {emulated.agents}, but there are only {cells} cells to share; "
            f"make it at most {cells}, or add sites",
        )
    yield from _small_cells(emulated, context)
    if emulated.site_list:
        yield from _site_list(emulated, emulated.site_list, context)
    elif emulated.wrap_around and emulated.sites and emulated.sites not in WRAPPING_SITES:
        yield (
            "emulated.wrap_around emulated.sites",
            f"emulated.wrap_around needs whole rings of sites, and emulated.sites is {emulated.sites}; "
            f"make it one of {', '.join(map(str, WRAPPING_SITES))}",
        )
    for name, need in _MORE_THAN_A_CQI.items():
        if emulated.cqi_trace and name in context.controllers:
            yield (
                f"{name}.enabled emulated.cqi_trace",
                f"{name}.enabled: it needs {need}, which a CQI does not tell; "
                "turn it off, or remove emulated.cqi_trace",
            )
    if cells:
        yield from _snr_matrix(emulated, context)
        yield from _link_gains(emulated)
        yield from _slices(emulated, context)
        yield from _runs(emulated, context)
        if "joint" in context.controllers:
            yield from _triplets(emulated, context)
        if context.standard == "lte" and context.tdd:
            yield (
                "radio.tdd radio.standard",
                "radio.tdd: LTE's special subframes and its feedback times under TDD are not emulated; "
                "set radio.standard to nr, which at 15 kHz has slots of the same length",
            )


def stray_hot_spots(emulated: Emulated, layout: Layout) -> Iterator[Conflict]:
    """The nearest cells take all of a hot spot's load however far off it is, which would hide a wrong coordinate."""
    for number, spot in enumerate(emulated.hot_spots, 1):
        distances_m = layout.distances_m(np.array(spot.waypoints), layout.homes()).min(axis=1)
        if distances_m.max() > 3 * spot.radius_m + 5 * layout.radii_m().max():
            (x_m, y_m), first = spot.waypoints[distances_m.argmax()], layout.stations[0]
            yield (
                "emulated.hot_spots",
                f"emulated.hot_spots: entry {number} has a waypoint at ({x_m:.10g} m, {y_m:.10g} m), which is "
                f"{distances_m.max():,.0f} m from the nearest cell; move it, knowing that {first.name} is at "
                f"({first.x_m:.10g} m, {first.y_m:.10g} m)",
            )


def unused_keys(emulated: Emulated, context: RadioContext) -> Iterator[tuple[str, str]]:
    if emulated.trace:
        yield "emulated.load_mbps", "emulated.trace sets the load; vary emulated.trace.scale"
    if sum(each.ues for each in context.slices if each.load_mbps is not None) >= emulated.ues_per_cell:
        for key in ("load_mbps", "trace", "hot_spots"):
            yield f"emulated.{key}", "every UE is in a slice with a load of its own; change those loads"
    if not emulated.indoor_share:
        yield "emulated.penetration_db", "no UE is indoors; set emulated.indoor_share"
    if context.standard != "nr":
        for key in type(emulated.nr).model_fields:
            yield f"emulated.nr.{key}", "the cells are LTE's; set radio.standard to nr"
    elif "S" not in context.numerology.tdd:
        yield "emulated.nr.special_symbols", "radio.tdd has no S slot"
    if emulated.snr_db:
        for key in _OF_THE_GEOMETRY:
            yield f"emulated.{key}", "emulated.snr_db takes the place of the geometry; change that instead"


def _snr_matrix(emulated: Emulated, context: RadioContext) -> Iterator[Conflict]:
    if not (rows := emulated.snr_db):
        return
    cells, ues = emulated.cells, emulated.cells * emulated.ues_per_cell
    if odd := next(((number, len(row)) for number, row in enumerate(rows, 1) if len(row) != cells), None):
        yield (
            "emulated.snr_db emulated.sites emulated.sectors",
            f"emulated.snr_db: row {odd[0]} has a length of {odd[1]}, and there are {cells} cells; "
            f"give an SNR from each cell, or set emulated.sites to {odd[1] or 1} and emulated.sectors to 1",
        )
    elif len(rows) not in (cells, ues):
        yield (
            "emulated.snr_db emulated.ues_per_cell",
            f"emulated.snr_db has {len(rows)} rows; give one for each of the {ues} UEs, cell by cell, "
            f"or one for each of the {cells} cells, whose UEs are then alike",
        )
    if "joint" in context.controllers:
        yield (
            "joint.enabled emulated.snr_db",
            "joint.enabled: it needs to know where the UEs are; turn it off, or remove emulated.snr_db",
        )
    if "uplink" in context.controllers and context.uplink_by_distance:
        yield (
            "uplink.path_loss emulated.snr_db",
            "uplink.path_loss: UEs with the SNRs of emulated.snr_db have no distance; set it to downlink",
        )


def _triplets(emulated: Emulated, context: RadioContext) -> Iterator[Conflict]:
    if emulated.cells < TRIPLET:
        yield (
            "joint.enabled emulated.sites emulated.sectors emulated.site_list",
            f"joint.enabled: a triplet is three cells, and the testbed has {emulated.cells}; add cells, or turn it off",
        )
    elif not context.joint_within_sites:
        return
    elif emulated.site_list and (odd := _first_odd_site(emulated.site_list.listing.cells)):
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


def _link_gains(emulated: Emulated) -> Iterator[Conflict]:
    for number, gain in enumerate(emulated.link_gains, 1):
        for name in (gain.cell, gain.ues_of):
            if name is not None and name not in emulated.cell_names:
                yield (
                    "emulated.link_gains",
                    f"emulated.link_gains: entry {number} names {quoted(name)}, which is no emulated cell; "
                    f"they are {listed(emulated.cell_names, most=6)}",
                )
        if gain.ue is not None and gain.ue >= emulated.ues_per_cell:
            yield (
                "emulated.link_gains emulated.ues_per_cell",
                f"emulated.link_gains: entry {number} is for UE {gain.ue}, and a cell's UEs are numbered "
                f"from 0 to {emulated.ues_per_cell - 1}; name one of those",
            )


def _runs(emulated: Emulated, context: RadioContext) -> Iterator[Conflict]:
    if emulated.least_rbs > 1 and not emulated.contiguous:
        yield (
            "emulated.least_rbs emulated.contiguous",
            "emulated.least_rbs is the shortest run of a contiguous cell; set emulated.contiguous, or leave it out",
        )
    if emulated.least_rbs > context.rbs:
        yield (
            "emulated.least_rbs radio.rbs",
            f"emulated.least_rbs is {emulated.least_rbs}, and the band has {context.rbs} RBs; lower it",
        )
    if emulated.contiguous and emulated.mac == "best_subband":
        yield (
            "emulated.mac emulated.contiguous",
            "emulated.mac: best_subband scatters a UE's RBs, which a contiguous cell cannot do; choose another",
        )


def _slices(emulated: Emulated, context: RadioContext) -> Iterator[Conflict]:
    if (ues := sum(each.ues for each in context.slices)) > emulated.ues_per_cell:
        yield (
            "slices emulated.ues_per_cell",
            f"slices: they take {ues} UEs of each cell, and emulated.ues_per_cell is {emulated.ues_per_cell}; "
            "raise that, or make the slices smaller",
        )


def _small_cells(emulated: Emulated, context: RadioContext) -> Iterator[Conflict]:
    small = emulated.small_cells
    if small and context.preset != "5g":
        yield (
            "emulated.small_cells radio.preset",
            "emulated.small_cells: only the 5g preset has a power table for them; set radio.preset to 5g",
        )
    if small and small.kind == "micro" and small.per_hexagon > 5:
        yield (
            "emulated.small_cells.per_hexagon",
            "emulated.small_cells.per_hexagon: a hexagon has 5 free corners; use at most 5 micro cells, or pico cells",
        )


def _site_list(emulated: Emulated, site_list: SiteList, context: RadioContext) -> Iterator[Conflict]:
    for key in _OF_THE_GRID:
        if emulated.sets(key):
            yield (
                f"emulated.{key} emulated.site_list",
                f"emulated.{key} shapes the grid, whose place emulated.site_list takes; remove one of them",
            )
    small = next((cell for cell in site_list.listing.cells if cell.kind != "macro"), None)
    if small and context.preset != "5g":
        yield (
            "emulated.site_list radio.preset",
            f"emulated.site_list: {quoted(small.name)} is a {small.kind} cell, and only the 5g preset has a power "
            "table for those; set radio.preset to 5g, and radio.rbs to your band",
        )
