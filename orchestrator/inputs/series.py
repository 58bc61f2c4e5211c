"""The rows of a log, as a series of values over time for each cell or UE in it."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.base.message_text import in_natural_order, quoted
from ranloop.base.units import seconds_in
from ranloop.orchestrator.inputs.columns import Column, body, called, parse_header
from ranloop.orchestrator.inputs.decimals import read_numbers
from ranloop.orchestrator.inputs.logs import Sheet
from ranloop.orchestrator.inputs.table import Cell, is_missing
from ranloop.orchestrator.inputs.times import read_times
from ranloop.orchestrator.inputs.trace_options import MAX_SERIES, Log

MAX_VALUES = 20_000_000
MAX_DAYS = 400

_OVERLAP_TIMES = 10  # fewer may be rows out of order
_OWNERS = {"imsi", "rnti", "crnti", "ue", "ueid", "user", "userid", "cell", "cellid", "cellname", "pci", "enb", "bs"}
_Part = tuple[tuple[str, ...], FloatArray, FloatArray]  # a series' names, and the time and value of each row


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
    sources: str  # its columns and units, in words
    rows: int
    missing: int  # values that were missing, or had no time
    invalid: int  # values that were out of range, and skipped


@dataclass(frozen=True, slots=True)
class Scale:
    name: str
    factors: Sequence[float]  # for each column of values
    highest: float
    problem: str  # about a value above that
    absent: float | None  # the value before a series begins and after it ends; None keeps the nearest
    note: str = ""


def read_series(sheet: Sheet, log: Log, scale: Scale) -> Reading:
    """Rows are sorted by time, rows of one time are averaged, and missing values are skipped."""
    table, line = sheet.table, sheet.header.line
    owners = [sheet.series] if sheet.series else _owner_columns(sheet)
    rows = _Rows(sheet, owners)
    values = read_numbers(table, rows.texts, scale.name)[rows.codes] * scale.factors
    wrong = (values < 0) | (values > scale.highest)
    if wrong.any() and not log.skip_invalid:
        row, column = np.argwhere(wrong)[0]
        cause = "is negative; fix it" if values[row, column] < 0 else scale.problem
        text = quoted(rows.texts[rows.codes[row, column]].text)
        raise table.error(rows.lines[row], f"the {scale.name} {text} {cause}, or set {log.key}.skip_invalid")
    missing = rows.count * len(sheet.values) - int(np.count_nonzero(~np.isnan(values)))
    values[wrong] = np.nan
    if len(values) < 2 if sheet.time else not len(values):
        raise table.error(line, f"{quoted(sheet.values[0].title)} needs a value at two times or more; add rows")

    parts: list[_Part] = []
    lines = np.array(rows.lines, np.int64)
    counted_s = np.arange(len(values), dtype=np.float64) * sheet.step_s
    times_s = _times_s(sheet, sheet.time, log, rows.times) if sheet.time else counted_s
    if sheet.series:
        names, codes = list(rows.owner_names[0]), rows.owner_codes[:, 0]
        if len(names) > MAX_SERIES:
            raise table.error(line, f"{quoted(sheet.series.title)} has more than the limit of {MAX_SERIES:,} series")
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        rows_of = dict(zip(names, groups, strict=True))
        for name in in_natural_order(names):
            own = rows_of[name]
            _refuse_restart(sheet, lines[own], times_s[own], values[own])
            parts.append(((name,), times_s[own] if sheet.time else times_s[: len(own)], values[own, 0]))
    else:
        _refuse_mixed_owners(sheet, log, owners, rows.owner_codes[np.argsort(times_s, kind="stable")])
        _refuse_restart(sheet, lines, times_s, values)
        for column, own_values in zip(sheet.values, values.T, strict=True):
            parts.append(((column.title, column.name), times_s, own_values))
    series = _on_one_clock(sheet, parts, scale)
    return Reading(table.path, series, _sources(sheet, scale), rows.count, missing, int(wrong.sum()))


class _Rows:
    """The cells that matter. A value is kept as the number of its text, since a long log repeats few texts."""

    def __init__(self, sheet: Sheet, owners: list[Column]) -> None:
        table, time, indices = sheet.table, sheet.time, [column.index for column in sheet.values]
        if table.text.count("\n") * len(indices) > MAX_VALUES:
            raise table.error(None, f"has more than the limit of {MAX_VALUES:,} values; keep only what the run needs")
        dates = [column.index for column in called(parse_header(sheet.header), "date") if column != time]
        self.count, self.lines = 0, array("q")
        self.times: list[Cell] = []
        self.texts: list[Cell] = []
        self.owner_names: list[dict[str, int]] = [{} for _ in owners]
        code_of: dict[str, int] = {}
        codes, owner_codes = array("q"), array("q")
        for row in body(table, sheet.header):
            self.count += 1
            texts = [row.cell(index) for index in indices]
            if time:
                when = row.cell(time.index)
                if is_missing(when) or all(map(is_missing, texts)):
                    continue
                if dates and ":" in when[:3]:  # a time of day, with its date in a column of its own
                    when = f"{row.cell(dates[0])} {when}".strip()
                self.times.append(Cell(row.line, when))
            self.lines.append(row.line)
            for text in texts:
                if text not in code_of:
                    code_of[text] = len(self.texts)
                    self.texts.append(Cell(row.line, text))
                codes.append(code_of[text])
            for owner, names in zip(owners, self.owner_names, strict=True):
                owner_codes.append(names.setdefault(row.cell(owner.index), len(names)))
        self.codes: IntArray = np.array(codes, np.int64).reshape(len(self.lines), len(indices))
        self.owner_codes: IntArray = np.array(owner_codes, np.int64).reshape(len(self.lines), len(owners))
        if sheet.series and "" in self.owner_names[0]:
            line = self.lines[int(np.argmax(self.owner_codes[:, 0] == self.owner_names[0][""]))]
            raise table.error(line, f"has no {quoted(sheet.series.title)}; fill it in, or remove the row")


def _owner_columns(sheet: Sheet) -> list[Column]:
    return [column for column in parse_header(sheet.header) if "".join(column.words) in _OWNERS]


def _refuse_mixed_owners(sheet: Sheet, log: Log, owners: list[Column], codes: IntArray) -> None:
    """A phone changes its cell now and then. Rows that change theirs all the time are of several at once."""
    for owner, in_time in zip(owners, codes.T, strict=True):
        changes = np.count_nonzero(np.diff(in_time))
        if changes > max(len(in_time) / 3, in_time.max()):
            raise sheet.table.error(
                sheet.header.line,
                f"has the rows of several {quoted(owner.title)} among each other; "
                f"set {log.key}.series_column to it, or keep the rows of one",
            )


def _refuse_restart(sheet: Sheet, lines: IntArray, times_s: FloatArray, values: FloatArray) -> None:
    """Sorting would blend two stretches that cover the same times. `values` is [row, column]."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(times_s) < 0) + 1, [len(times_s)]])
    is_long = np.diff(edges) >= _OVERLAP_TIMES
    for index in np.flatnonzero(is_long[:-1] & is_long[1:]):
        start, back, end = edges[index : index + 3]
        first_s, last_s = max(times_s[start], times_s[back]), min(times_s[back - 1], times_s[end - 1])
        before, after = (
            rows[(times_s[rows] >= first_s) & (times_s[rows] <= last_s)]
            for rows in (np.arange(start, back), np.arange(back, end))
        )
        overlap = min(len(np.unique(times_s[rows])) for rows in (before, after))
        if overlap >= _OVERLAP_TIMES and not np.array_equal(values[before], values[after], equal_nan=True):
            raise sheet.table.error(
                int(lines[back]),
                "the time starts again here, as when logs are joined or a counter wraps; "
                "make the times run on, or give each log a file of its own",
            )


def _times_s(sheet: Sheet, time: Column, log: Log, cells: list[Cell]) -> FloatArray:
    stated, configured = seconds_in(time.unit or ""), seconds_in(log.time_unit or "")
    if stated and configured and stated != configured:
        raise sheet.table.error(sheet.header.line, unit_conflict(time, f"{log.key}.time_unit", log.time_unit))
    times_s = read_times(sheet.table, time, cells, configured or stated, f"{log.key}.time_unit")
    if not times_s.any():
        raise sheet.table.error(
            sheet.header.line, f"every row has the same {quoted(time.title)}; save the times in full"
        )
    if times_s.max() > 86_400 * MAX_DAYS:
        line, text = cells[int(np.argmax(abs(times_s - np.median(times_s))))]
        raise sheet.table.error(line, f"the time {quoted(text)} makes the log longer than the limit of {MAX_DAYS} days")
    return times_s


def unit_conflict(column: Column, key: str, unit: str | None) -> str:
    return f"{quoted(column.title)} names another unit than {key}, {unit}; remove one of them"


def _on_one_clock(sheet: Sheet, parts: list[_Part], scale: Scale) -> list[Series]:
    """The series of a file begin and repeat together. The last value of each holds for its usual step."""
    file_step_s = _usual_step_s(np.unique(np.concatenate([times_s for _, times_s, _ in parts[:2]])), sheet.step_s)
    samples, length_s = [], 0.0
    for names, row_times_s, row_values in parts:
        known = ~np.isnan(row_values)
        if not known.any():
            raise sheet.table.error(sheet.header.line, f"{quoted(names[0])} has no value")
        times_s, sample_of_row = np.unique(row_times_s[known].round(6), return_inverse=True)
        values = np.bincount(sample_of_row, row_values[known]) / np.bincount(sample_of_row)
        end_s = round(times_s[-1] + (_usual_step_s(times_s, file_step_s) if sheet.time else sheet.step_s), 6)
        length_s = max(length_s, end_s if sheet.time else round(len(row_values) * sheet.step_s, 6))
        samples.append((names, times_s, values, end_s))
    series = []
    for names, times_s, values, end_s in samples:
        if scale.absent is not None and end_s < length_s:
            times_s, values = np.append(times_s, end_s), np.append(values, scale.absent)
        if scale.absent is not None and times_s[0] > 0:
            times_s, values = np.append(0, times_s), np.append(scale.absent, values)
        series.append(Series(names, np.append(0, times_s[1:]), values, float(length_s)))
    return series


def _usual_step_s(times_s: FloatArray, otherwise_s: float) -> float:
    return float(np.quantile(np.diff(times_s), 0.5, method="lower")) if len(times_s) > 1 else otherwise_s


def _sources(sheet: Sheet, scale: Scale) -> str:
    time = f"time from {sheet.time.title!r}" if sheet.time else f"a row every {1000 * sheet.step_s:g} ms"
    titles = " to ".join(dict.fromkeys(repr(sheet.values[end].title) for end in (0, -1)))
    split = f", for each {sheet.series.title!r}" if sheet.series else ""
    return f"{time}, {scale.name} from {titles}{scale.note}{split}"
