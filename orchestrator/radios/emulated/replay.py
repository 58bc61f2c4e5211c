"""A trace's series as the agents replay them: in whole TTIs, and in the order of the cells."""

from collections.abc import Sequence

import numpy as np

from ranloop.agents.emulated.setup import Replay, Steps
from ranloop.base.arrays import FloatArray, IntArray
from ranloop.base.errors import InputError
from ranloop.base.message_text import quoted
from ranloop.orchestrator.inputs.columns import folded
from ranloop.orchestrator.inputs.series import Reading, Series
from ranloop.orchestrator.inputs.trace_options import Log, Trace

MAX_PACKED_MB = 15  # a load and a CQI trace together fit in one message


def dealt_series(log: Log, readings: list[Reading], cell_names: Sequence[str]) -> tuple[list[Series], bool]:
    """The series in the order in which cells or UEs take them, and whether their names decided it."""
    series = [each for reading in readings for each in reading.series]
    if log.per == "ue":
        cells = {folded(name) for name in cell_names if not name.isdigit()}
        if name := next((name for each in series for name in each.names if folded(name) in cells), None):
            raise InputError(f"{readings[0].path}: {quoted(name)} is a cell, and not a UE; set {log.key}.per to cell")
        return series, False
    for spelling in (str, folded):
        by_name = {spelling(name): each for each in reversed(series) for name in each.names}
        unnamed = [name for name in cell_names if spelling(name) not in by_name]
        if not unnamed:
            return [by_name[spelling(name)] for name in cell_names], True
    if len(unnamed) < len(cell_names):
        raise InputError(
            f"{readings[0].path}: has series for some cells by name, but none for {quoted(unnamed[0])}; "
            "add one for every cell"
        )
    return series, False


def replay_of(log: Log, series: list[Series], takers: int, ttis_per_s: int = 1000) -> Replay:
    """`takers` are the cells or UEs that there are; series beyond them stay behind."""
    in_ttis = _averaged if isinstance(log, Trace) else _sampled
    steps = [_merged(*in_ttis(_edges(each, ttis_per_s), each.values)) for each in series[:takers]]
    replay = Replay.pack(steps, log.per == "ue", round(ttis_per_s * log.stagger))
    if len(replay.holds_ttis) + len(replay.values) > MAX_PACKED_MB * 1_000_000:
        raise InputError(
            f"{log.files[0]}: {log.key} has {sum(replay.step_counts):,} changes, which pack to more than the limit of "
            f"{MAX_PACKED_MB} MB; keep only the time that the run needs"
        )
    return replay


def _edges(series: Series, ttis_per_s: int) -> FloatArray:
    """When each step begins and the last one ends, in TTIs that need not be whole."""
    return np.round(ttis_per_s * np.append(series.times_s, series.length_s), 3)


def _averaged(edges: FloatArray, values: FloatArray) -> tuple[IntArray, FloatArray]:
    """Steps end on whole TTIs, and each keeps the bits that the log has in it, however fine the log is."""
    edge_ttis = np.unique(np.append(np.rint(edges), max(1, np.rint(edges[-1])))).astype(np.int64)
    if np.array_equal(edge_ttis, edges):
        return edge_ttis, values
    bits = np.append(0, np.cumsum(values * np.diff(edges)))
    return edge_ttis, np.maximum(0, np.diff(np.interp(edge_ttis, edges, bits))) / np.diff(edge_ttis)


def _sampled(edges: FloatArray, values: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each TTI has the value that holds when it begins."""
    edge_ttis = np.unique(np.ceil(edges)).astype(np.int64)
    return edge_ttis, values[np.searchsorted(edges, edge_ttis[:-1], side="right") - 1]


def _merged(edge_ttis: IntArray, values: FloatArray) -> Steps:
    changes = np.flatnonzero(np.diff(values, prepend=np.nan))
    return np.diff(edge_ttis[changes], append=edge_ttis[-1]), values[changes]
