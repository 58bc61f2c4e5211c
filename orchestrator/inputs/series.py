"""The rows of a log, as a series of values over time for each cell or UE in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.base.message_text import listed, quoted, warn_once
from ranloop.base.units import seconds_in
from ranloop.orchestrator.inputs.amounts import Counting, looks_like_a_total, spread
from ranloop.orchestrator.inputs.columns import Column, aliases, called, parse_header
from ranloop.orchestrator.inputs.decimals import read_numbers
from ranloop.orchestrator.inputs.logs import Sheet
from ranloop.orchestrator.inputs.rows import Rows
from ranloop.orchestrator.inputs.splitting import split_rows
from ranloop.orchestrator.inputs.table import Cell
from ranloop.orchestrator.inputs.timeline import refuse_restart, usual_step_s, without_pauses
from ranloop.orchestrator.inputs.times import is_by_clock, read_times
from ranloop.orchestrator.inputs.trace_options import Log

MAX_DAYS = 400

_SHORTEST_ROW_S = 0.001


@dataclass(frozen=True, slots=True)
class Series:
    names: tuple[str, ...]  # by which it may be a cell's
    times_s: FloatArray  # from 0, strictly rising
    values: FloatArray  # each holds until the next time
    length_s: float

    @property
    def holds_s(self) -> FloatArray:
        return np.diff(self.times_s, append=self.length_s)

    @property
    def mean(self) -> float:
        return float(self.values @ self.holds_s / self.length_s)


@dataclass(frozen=True, slots=True)
class Reading:
    """What one file gave."""

    path: Path
    series: list[Series]
    sources: str  # its format, columns and units, in words
    rows: int
    missing: int  # values that were missing, or had no time
    invalid: int  # values that were out of range, and skipped


@dataclass(frozen=True, slots=True)
class Scale:
    name: str
    factors: Sequence[float]  # for each column of values; those of amounts give Mbit
    highest: float
    problem: str  # about a value above that
    absent: float | None  # the value before a series begins and after it ends; None keeps the nearest
    note: str = ""
    counting: Counting = "rates"

    @property
    def of_amounts(self) -> bool:
        return self.counting not in ("rates", "converted")


class _Part(NamedTuple):
    """One series, before it is put in order."""

    names: tuple[str, ...]
    rows: IntArray  # those that have a value
    values: FloatArray


class _Steps(NamedTuple):
    edges_s: FloatArray  # one more than values
    values: FloatArray


def read_series(sheet: Sheet, log: Log, scale: Scale) -> Reading:
    """Rows are sorted by time, and missing values are skipped. Of one time, values are averaged and amounts added."""
    table = sheet.table
    if sheet.time and log.step and not scale.of_amounts:
        raise table.error(sheet.header.line, f"{quoted(sheet.time.title)} has the times; remove {log.key}.step")
    ends = called(parse_header(sheet.header), "end") if sheet.time and scale.of_amounts else []
    end = next((column for column in ends if column != sheet.time), None)
    rows = Rows(sheet, end)
    values, missing, invalid = _values(sheet, log, scale, rows)
    times_s, holds_s = np.arange(len(values), dtype=np.float64) * sheet.step_s, None
    if sheet.time:
        times_s, ends_s = np.split(_times_s(sheet, sheet.time, log, rows.times + rows.ends), [len(values)])
        holds_s = np.maximum(ends_s - times_s, 1e-6) if end else None

    split = split_rows(sheet, log, rows.labels, times_s)
    parts = []
    if split:
        for name, own in split.rows_of.items():
            if not sheet.time:
                times_s[own] = np.arange(len(own)) * sheet.step_s
            refuse_restart(table, rows.lines[own], times_s[own], values[own])
            parts.append(_part(sheet, (name, *aliases(name)), own, values[own, 0]))
    else:
        refuse_restart(table, rows.lines, times_s, values)
        for column, own_values in zip(sheet.values, values.T, strict=True):
            names = (column.title, column.name, *aliases(column.title))
            parts.append(_part(sheet, names, np.arange(len(values)), own_values))

    notes = [_sources(sheet, scale) + (f", for each {split.title}" if split else "")]
    step_s = sheet.step_s
    if sheet.time:
        step_s = usual_step_s(np.unique(times_s[max((part.rows for part in parts), key=len)]), step_s)
        times_s, pauses_s = without_pauses(times_s, step_s, log.max_gap, is_by_clock(rows.times[0]))
        if len(pauses_s):
            notes.append(_pause_note(log, pauses_s))
            warn_once(f"{table.path}: {notes[-1]}")
    if scale.of_amounts:
        if holds_s is None:
            holds_s = np.full(len(times_s), log.step or max(step_s, _SHORTEST_ROW_S))
            notes += [f"each amount is sent in {1000 * holds_s[0]:g} ms"] * (scale.counting != "totals")
        steps = [_sent(sheet, log, scale, part, times_s, holds_s, rows.lines) for part in parts]
    else:
        steps = [_held(sheet, part, times_s, step_s) for part in parts]
        if scale.counting == "converted":
            _refuse_uneven(sheet, log, parts, times_s)
        if averaged := sum(len(part.rows) - len(each.values) for part, each in zip(parts, steps, strict=True)):
            notes.append(f"{averaged:,} values have the time of another, and are averaged with it")
    length_s = max(0.0 if sheet.time else times_s.max() + step_s, *(each.edges_s[-1] for each in steps))
    series = [_over(part.names, each, round(length_s, 6), scale) for part, each in zip(parts, steps, strict=True)]
    return Reading(table.path, series, "; ".join(notes), rows.count, missing, invalid)


def _values(sheet: Sheet, log: Log, scale: Scale, rows: Rows) -> tuple[FloatArray, int, int]:
    """[row, column], with NaN for one that is missing or skipped; and how many are each of those."""
    table, title = sheet.table, quoted(sheet.values[0].title)
    values = read_numbers(table, rows.texts, scale.name)[rows.codes] * scale.factors
    wrong = (values < 0) | (values > (np.inf if scale.of_amounts else scale.highest))
    if wrong.any() and not log.skip_invalid:
        row, column = np.argwhere(wrong)[0]
        cause = "is negative; fix it" if values[row, column] < 0 else scale.problem
        text = quoted(rows.texts[rows.codes[row, column]].text)
        raise table.error(int(rows.lines[row]), f"the {scale.name} {text} {cause}, or set {log.key}.skip_invalid")
    missing = rows.count * len(sheet.values) - int(np.count_nonzero(~np.isnan(values)))
    if rows.count > 1 and not len(values):
        lack = f"all {rows.count:,} rows lack a " + (f"{scale.name} in {title}" if rows.any_time else "time")
        raise table.error(sheet.header.line, f"{lack}; name another column or another log")
    if len(values) < (2 if sheet.time and not (rows.ends or log.step) else 1):
        raise table.error(sheet.header.line, f"{title} needs a value at two times or more; add rows")
    values[wrong] = np.nan
    return values, missing, int(wrong.sum())


def _times_s(sheet: Sheet, time: Column, log: Log, cells: list[Cell]) -> FloatArray:
    stated, configured = seconds_in(time.unit or ""), seconds_in(log.time_unit or "")
    if stated and configured and stated != configured:
        raise sheet.table.error(sheet.header.line, unit_conflict(time, f"{log.key}.time_unit", log.time_unit))
    times_s = read_times(sheet.table, time, cells, configured or stated, f"{log.key}.time_unit")
    if not times_s.any() and not log.step:
        fix = f"save the times in full, or set {log.key}.step to how long a row lasts"
        raise sheet.table.error(sheet.header.line, f"every row has the same {quoted(time.title)}; {fix}")
    if times_s.max() > 86_400 * MAX_DAYS:
        line, text = cells[int(np.argmax(abs(times_s - np.median(times_s))))]
        raise sheet.table.error(line, f"the time {quoted(text)} makes the log longer than the limit of {MAX_DAYS} days")
    return times_s


def unit_conflict(column: Column, key: str, unit: str | None) -> str:
    return f"{quoted(column.title)} names another unit than {key}, {unit}; remove one of them"


def amounts_as_rates(column: Column, key: str) -> str:
    return f"{quoted(column.title)} holds amounts, and not rates; set {key}.rate_unit to bytes or bits, and no scale"


def _part(sheet: Sheet, names: tuple[str, ...], rows: IntArray, values: FloatArray) -> _Part:
    known = ~np.isnan(values)
    if not known.any():
        raise sheet.table.error(sheet.header.line, f"{quoted(names[0])} has no value")
    return _Part(names, rows[known], values[known])


def _held(sheet: Sheet, part: _Part, times_s: FloatArray, step_s: float) -> _Steps:
    """The last value holds for the series' usual step."""
    own_s, sample_of_row = np.unique(times_s[part.rows].round(6), return_inverse=True)
    values = np.bincount(sample_of_row, part.values) / np.bincount(sample_of_row)
    return _Steps(
        np.append(own_s, round(own_s[-1] + (usual_step_s(own_s, step_s) if sheet.time else step_s), 6)), values
    )


def _refuse_uneven(sheet: Sheet, log: Log, parts: list[_Part], times_s: FloatArray) -> None:
    """A scale turns amounts into rates only if every series has one row at every step."""
    moments_s = np.unique(times_s)
    steps_s = np.diff(moments_s)
    if any(len(part.rows) != len(moments_s) for part in parts) or (len(steps_s) and np.ptp(steps_s) > steps_s[0] / 2):
        raise sheet.table.error(sheet.header.line, amounts_as_rates(sheet.values[0], log.key))


def _sent(
    sheet: Sheet, log: Log, scale: Scale, part: _Part, times_s: FloatArray, holds_s: FloatArray, lines: IntArray
) -> _Steps:
    order = np.argsort(times_s[part.rows], kind="stable")
    rows, amounts = part.rows[order], part.values[order]
    starts_s, ends_s = times_s[rows], times_s[rows] + holds_s[rows]
    if scale.counting == "unsure" and looks_like_a_total(amounts):
        fix = f"set {log.key}.rate_unit to total_bytes if it is one, or else to bytes or bits"
        raise sheet.table.error(sheet.header.line, f"{quoted(sheet.values[0].title)} may be a running total; {fix}")
    if scale.counting == "totals":
        if len(rows) < 2:
            raise sheet.table.error(int(lines[rows[0]]), f"{quoted(part.names[0])} needs a total at two times or more")
        starts_s, ends_s, amounts = starts_s[:-1], np.maximum(starts_s[1:], starts_s[:-1] + 1e-6), np.diff(amounts)
        if (amounts < 0).any() and not log.skip_invalid:
            line = int(lines[rows[np.argmax(amounts < 0) + 1]])
            raise sheet.table.error(line, f"the total falls here; fix it, or set {log.key}.skip_invalid")
    steps = _Steps(*spread(starts_s, ends_s, np.maximum(amounts, 0.0)))
    if steps.values.max() > scale.highest:
        raise sheet.table.error(sheet.header.line, f"the rate of {quoted(part.names[0])} {scale.problem}")
    return steps


def _over(names: tuple[str, ...], steps: _Steps, length_s: float, scale: Scale) -> Series:
    """The series of a file begin and repeat together."""
    times_s, end_s, values = steps.edges_s[:-1], steps.edges_s[-1], steps.values
    if scale.absent is not None and end_s < length_s:
        times_s, values = np.append(times_s, end_s), np.append(values, scale.absent)
    if scale.absent is not None and times_s[0] > 0:
        times_s, values = np.append(0, times_s), np.append(scale.absent, values)
    return Series(names, np.append(0, times_s[1:]), values, float(length_s))


def _pause_note(log: Log, pauses_s: FloatArray) -> str:
    lengths = listed([_duration(each) for each in pauses_s], most=4)
    gaps = f"a gap of {lengths} is" if len(pauses_s) == 1 else f"gaps of {lengths} are"
    return f"{gaps} left out, as between recordings; a longer {log.key}.max_gap keeps a gap"


def _duration(seconds: float) -> str:
    unit, size = next(each for each in (("days", 86_400), ("h", 3600), ("min", 60), ("s", 0)) if seconds >= 2 * each[1])
    return f"{seconds / (size or 1):.3g} {unit}"


def _sources(sheet: Sheet, scale: Scale) -> str:
    time = f"time from {sheet.time.title!r}" if sheet.time else f"a row every {1000 * sheet.step_s:g} ms"
    titles = " to ".join(dict.fromkeys(repr(sheet.values[end].title) for end in (0, -1)))
    return f"{sheet.table.origin}: " * bool(sheet.table.origin) + f"{time}, {scale.name} from {titles}{scale.note}"
