"""A table's column of times, as seconds: numbers, epoch times, dates or times of day."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.base.errors import InputError
from ranloop.base.message_text import quoted
from ranloop.base.units import seconds_in
from ranloop.orchestrator.inputs.columns import Column
from ranloop.orchestrator.inputs.decimals import is_number, read_numbers
from ranloop.orchestrator.inputs.table import Cell, Table

_DAY_S = 86_400
_COUNTED = {"slot", "frame", "subframe", "tick", "step", "sample", "index"}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE = r"(?P<a>[0-9]{1,4}|[a-z]{3,9})(?P<mark>[-./ ])(?P<b>[0-9]{1,2}|[a-z]{3,9}),?[-./ ](?P<c>[0-9]{1,4})"
_CLOCK = r"(?P<hour>[0-9]{1,2})(?P<s>[:.-])(?P<minute>[0-9]{2})(?:(?P=s)(?P<second>[0-5][0-9](?:[.,][0-9]+)?))?"
_ZONE = r"(?P<zone>z|utc|gmt|(?P<sign>[-+])(?P<zone_hours>[0-9]{2}):?(?P<zone_minutes>[0-9]{2})?)"
_STAMP = re.compile(rf"(?:{_DATE}(?:[t_]|,?\s+))?{_CLOCK}\s*(?P<half>[ap]m)?\s*{_ZONE}?", re.IGNORECASE)
_COMPACT = re.compile(r"^(20[0-9]{2})([01][0-9])([0-3][0-9])[T_ -]?([0-2][0-9])([0-9]{2})([0-9]{2})(?![0-9])")


def read_times(table: Table, column: Column, cells: Sequence[Cell], unit_s: float | None, key: str) -> FloatArray:
    """Seconds after the earliest cell. `unit_s` is the unit of plain numbers, where the header or `key` tells it."""
    if is_number(cells[0].text) and not _COMPACT.match(cells[0].text):
        values = read_numbers(table, cells, "time")
        if not np.isfinite(values).all():
            raise table.error(cells[int(np.argmin(values))].line, "the time is not finite; fix it")
        seconds = (values - values.min()) * (unit_s or _evident_unit_s(table, column, cells[0], values, key))
    else:
        seconds = _read_stamps(table, cells)
    # A float holds an epoch time to a quarter of a microsecond; what is finer is noise.
    rounded: FloatArray = np.round(seconds - seconds.min(), 6)
    return rounded


def _evident_unit_s(table: Table, column: Column, first: Cell, values: FloatArray, key: str) -> float:
    for unit_s in (1.0, 1e-3, 1e-6, 1e-9):
        if 9e8 < np.median(values) * unit_s < 4.2e9:  # the years 1998 to 2103
            return unit_s
    fix = f"set {key}, or put the unit in the header, as in time [ms]"
    if _hints_at_a_unit(column):
        raise table.error(first.line, f"the unit of {quoted(column.title)} is not clear; {fix}")
    steps = np.diff(np.unique(values))
    step = float(np.median(steps)) if len(steps) else 1.0
    if step >= 10:
        raise table.error(first.line, f"times {step:g} apart may be seconds or milliseconds; {fix}")
    if step < 0.001 and 36_000 < values.min() < 75_000:
        raise table.error(first.line, f"the times may be a spreadsheet's days (unit d); {fix}")
    return 1.0


def _hints_at_a_unit(column: Column) -> bool:
    """As `time [slots]` and `ms_elapsed` do, whose numbers must not pass for seconds."""
    words = (word.removesuffix("s") in _COUNTED or seconds_in(word) not in (None, 1) for word in column.words)
    return any(words) or any(bracket in column.title for bracket in "[(")


def _read_stamps(table: Table, cells: Sequence[Cell]) -> FloatArray:
    clock_s = np.empty(len(cells))
    date_of = np.empty(len(cells), dtype=np.int64)
    dates: dict[tuple[str, ...], tuple[int, Cell]] = {}
    form, has_seconds = None, False
    for index, cell in enumerate(cells):
        match = _STAMP.fullmatch(_COMPACT.sub(r"\1-\2-\3 \4:\5:\6", cell.text))
        if match is None or int(match["hour"]) > 23 or int(match["minute"]) > 59:
            raise _not_a_time(table, cell)
        if not match["a"] and not match["second"]:
            raise table.error(cell.line, f"the time {quoted(cell.text)} may be h:mm or m:ss; write it as h:mm:ss")
        form = form or (not match["a"], not match["zone"])
        if form != (not match["a"], not match["zone"]):
            raise table.error(
                cell.line,
                f"only some times have a date or a zone, as {quoted(cell.text)} shows; write all alike",
            )
        has_seconds |= bool(match["second"])
        clock_s[index] = _clock_s(match)
        date_of[index] = dates.setdefault(match.group("a", "mark", "b", "c"), (len(dates), cell))[0]
    if form and form[0]:
        return _across_midnights(table, cells, clock_s)
    days_s = _days_s(table, dates)
    seconds: FloatArray = days_s[date_of] + clock_s
    if not has_seconds and len(np.unique(seconds)) < len(seconds):
        raise table.error(cells[0].line, "the times have lost their seconds; save them as YYYY-MM-DD hh:mm:ss")
    return seconds


def _across_midnights(table: Table, cells: Sequence[Cell], clock_s: FloatArray) -> FloatArray:
    """Each time of day is on the day that puts it nearest to the one before."""
    seconds: FloatArray = np.unwrap(clock_s, period=_DAY_S)
    if (far_back := np.diff(seconds) < -_DAY_S / 4).any():
        line, text = cells[int(np.argmax(far_back)) + 1]
        raise table.error(line, f"{quoted(text)} may be hours before the row above or hours after it; add the dates")
    return seconds


def _clock_s(match: re.Match[str]) -> float:
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
    offset_minutes = 60 * int(match["zone_hours"] or 0) + int(match["zone_minutes"] or 0)
    minutes = 60 * hour + int(match["minute"]) + (offset_minutes if match["sign"] == "-" else -offset_minutes)
    return 60 * minutes + float((match["second"] or "0").replace(",", "."))


def _days_s(table: Table, dates: dict[tuple[str, ...], tuple[int, Cell]]) -> FloatArray:
    """Each date's midnight. Whether 01/02/2024 puts the day first matters only if it changes the spacing."""
    readings = np.array([[_midnight_s(date, day_first) for date in dates] for day_first in (True, False)])
    cells = [cell for _, cell in dates.values()]
    possible = [reading - reading[0] for reading in readings if not np.isnan(reading).any()]
    if not possible:
        raise _not_a_time(table, cells[int(np.isnan(readings).argmax(axis=1).max())])
    if not np.array_equal(possible[0], possible[-1]):
        cell = cells[int(np.argmax(possible[0] != possible[-1]))]
        raise table.error(cell.line, f"{quoted(cell.text)} may have the day or the month first; write YYYY-MM-DD")
    days_s: FloatArray = possible[0]
    return days_s


def _midnight_s(date: tuple[str, ...], day_first: bool) -> float:
    first, mark, second, third = date
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif not first.isalpha() and (day_first or mark == "." or second.isalpha()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    try:
        number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        return datetime(int(year) + (2000 if len(year) == 2 else 0), number, int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return np.nan


def _not_a_time(table: Table, cell: Cell) -> InputError:
    return table.error(
        cell.line,
        f"{quoted(cell.text)} is not a time; write seconds or YYYY-MM-DD hh:mm:ss, or remove the row",
    )
