"""What the `emulated` section and the files that it names were understood to mean."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from ranloop.base.message_text import listed, quoted
from ranloop.base.section import Line
from ranloop.hw.radio.link import nr_link
from ranloop.hw.radio.nr import Pdsch
from ranloop.orchestrator.inputs.series import Reading, Series
from ranloop.orchestrator.inputs.trace import read_cqi_trace, read_load_trace
from ranloop.orchestrator.inputs.trace_options import CqiTrace, Trace
from ranloop.orchestrator.radios.emulated.replay import dealt_series, replay_of
from ranloop.orchestrator.radios.emulated.section import Emulated
from ranloop.orchestrator.radios.group import RadioContext

_CQI_MEANS = {
    "replayed": "SINR is the trace's alone, so neighbours and masks do not change it",
    "emulated": "SINR is the trace's while all neighbours send, and higher as they fall silent",
}


def parts(emulated: Emulated, context: RadioContext) -> list[Iterable[Line]]:
    if not emulated.cells:
        return []
    traffic = _load(emulated, context), _hot_spots(emulated), _cqi(emulated, context)
    return [_cells(emulated, context), _sites(emulated), *traffic]


def _cells(emulated: Emulated, context: RadioContext) -> Iterator[Line]:
    ues = f"{emulated.ues_per_cell} UE{'s' * (emulated.ues_per_cell > 1)}"
    yield "Cells", f"{emulated.cells} emulated, each with {ues} and {context.rbs} RBs"
    if context.standard == "nr":
        link = nr_link(context.rbs, Pdsch(**emulated.nr.model_dump()), context.numerology.tdd)
        peak_bits = np.mean([0 if bits is None else bits[-1, -1] for bits in link.slots])
        peak_mbps, points = peak_bits / context.numerology.bits_per_mbps, emulated.nr.mcs_table.removeprefix("qam")
        yield "", f"up to {points}-QAM on one layer, for a peak rate of {peak_mbps:.4g} Mbit/s"
    if emulated.contiguous:
        yield "", f"each uses one run of RBs, of at least {emulated.least_rbs}"
    if emulated.wrap_around:
        yield "", f"{emulated.sites} sites with wrap-around"
    if emulated.snr_db:
        yield "", "their SNRs are those of emulated.snr_db, and not of the geometry"
    elif emulated.path_loss_under(context.standard) == "tr38901":
        yield "", "path loss of TR 38.901, with line of sight"
    if gains := len(emulated.link_gains):
        yield "", f"{gains} link gain{'s' * (gains > 1)} on top"
    if emulated.indoor_share and not emulated.snr_db:
        yield "", f"{emulated.indoor_share:.0%} of the UEs are indoors, behind a wall of {emulated.penetration_db:g} dB"
    starter = "ranloop" if emulated.launch == "local" else "you"
    yield "Agents", f"{emulated.agents}, started by {starter}, on {context.bind}"


def _sites(emulated: Emulated) -> Iterator[Line]:
    if sites := emulated.site_list:
        cells, unread = sites.listing.cells, sites.listing.unread
        kinds = listed([f"{count} {kind}" for kind, count in Counter(cell.kind for cell in cells).items()])
        east_m, north_m = np.ptp([(cell.x_m, cell.y_m) for cell in cells], axis=0)
        omni = sum(cell.azimuth_deg is None for cell in cells)
        yield "Sites", str(sites.file)
        yield from (("", reading) for reading in sites.listing.readings)
        if unread:
            yield "", f"not read: {listed([*map(quoted, unread)], most=12)}"
        if lines := sites.listing.comment_lines:
            yield "", f"left out as comments: line{'s' * (len(lines) > 1)} {listed([*map(str, lines)], most=12)}"
        yield "", f"{kinds} cells, {omni} of them omnidirectional, over {east_m:,.0f} m by {north_m:,.0f} m"


def _load(emulated: Emulated, context: RadioContext) -> Iterator[Line]:
    if emulated.trace is None:
        yield "Load", f"{emulated.load_mbps:g} Mbit/s per cell, {emulated.traffic} traffic"
        return
    readings = read_load_trace(emulated.trace, emulated.cell_names)
    lines, series = _log(emulated, emulated.trace, readings, context)
    yield "Load", f"{_files(readings)}, {emulated.traffic} traffic"
    yield from lines
    mean_mbps = np.resize([each.mean for each in series], emulated.takers(emulated.trace)).mean()
    peak_mbps, per = max(each.values.max() for each in series), "UE" if emulated.trace.per == "ue" else "cell"
    yield "", f"mean {mean_mbps:.6g} Mbit/s per {per}, peak {peak_mbps:.6g} Mbit/s"


def _hot_spots(emulated: Emulated) -> Iterator[Line]:
    for index, spot in enumerate(emulated.hot_spots):
        (x_m, y_m), *others = spot.waypoints
        place = f"({x_m:g} m, {y_m:g} m)"
        moving = f"from {place} round {len(others) + 1} waypoints at {spot.speed_kmh:g} km/h"
        where = moving if others and spot.speed_kmh else f"at {place}"
        yield (
            "" if index else "Hot spots",
            f"{spot.load_mbps:g} Mbit/s more, with a radius of {spot.radius_m:g} m, {where}",
        )


def _cqi(emulated: Emulated, context: RadioContext) -> Iterator[Line]:
    if emulated.cqi_trace is None:
        return
    readings = read_cqi_trace(emulated.cqi_trace, emulated.cell_names)
    lines, series = _log(emulated, emulated.cqi_trace, readings, context)
    yield "CQI", _files(readings)
    yield from lines
    figures = [(each.mean, each.holds_s[each.values < 1].sum() / each.length_s) for each in series]
    mean, out_of_range = np.resize(figures, (emulated.takers(emulated.cqi_trace), 2)).mean(axis=0)
    yield "", f"mean CQI {mean:.6g}, and out of range (below 1) for {out_of_range:.2%} of the time"
    yield "", _CQI_MEANS[emulated.cqi_trace.interference]


def _files(readings: list[Reading]) -> str:
    return str(readings[0].path) + f" and {len(readings) - 1} more" * (len(readings) > 1)


def _log(
    emulated: Emulated, log: Trace | CqiTrace, readings: list[Reading], context: RadioContext
) -> tuple[list[Line], list[Series]]:
    """How it was read and dealt out, and the series that are replayed."""
    series, by_name = dealt_series(log, readings, emulated.cell_names)
    takers, found = emulated.takers(log), sum(len(reading.series) for reading in readings)
    replay_of(log, series, takers, context.numerology.ttis_per_s)  # for its limit
    series = series[:takers]
    rows, missing, invalid = np.sum([(each.rows, each.missing, each.invalid) for each in readings], axis=0)
    lengths_s = " to ".join(dict.fromkeys(f"{end(each.length_s for each in series):.10g} s" for end in (min, max)))
    dealt = f"{found:,} series for {takers:,} {'UEs' if log.per == 'ue' else 'cells'}, "
    dealt += "by name" if by_name else "in order"
    if found > len(series):
        dealt += f"; {found - len(series):,} left over"
    elif found < takers:
        dealt += "; those that share one are " + (f"{log.stagger:g} s apart" if log.stagger else "in step")
    texts = [
        *dict.fromkeys(reading.sources for reading in readings),
        f"{rows:,} rows, with {missing:,} values missing" + f" and {invalid:,} out of range" * int(invalid > 0),
        f"{lengths_s} long, with steps of up to {max(each.holds_s.max() for each in series):.6g} s",
        dealt,
    ]
    return [("", text) for text in texts], series
