"""A table's column of times, as seconds: numbers, epoch times, dates or times of day."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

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
_OFFSET = r"(?:utc|gmt)?(?P<sign>[-+])(?P<zone_hours>[0-9]{1,2}):?(?P<zone_minutes>[0-9]{2})?"
_NAME = r"[a-z]+(?:/[\w+-]+)+|[a-z]{1,5}"
# After an offset, a name adds nothing: +0100 CET, +01:00[Europe/Paris], GMT+0100 (Central European Standard Time).
_ZONE = rf"(?P<zone>{_OFFSET}(?:\s*(?:[\[(].*[\])]|{_NAME}))?|(?P<name>{_NAME}))"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_STAMP = re.compile(rf"{_WEEKDAY}(?:{_DATE}(?:[t_]|,?\s+))?{_CLOCK}\s*(?P<half>[ap]m)?\s*{_ZONE}?", re.IGNORECASE)
# As `date` and C's ctime write it: Mon Mar  3 09:00:00 UTC 2025.
_YEAR_LAST = re.compile(
    rf"{_WEEKDAY}([a-z]{{3}} [0-9]{{1,2}}|[0-9]{{1,2}} [a-z]{{3}}) ([0-9]+:.*) ([0-9]{{4}})", re.IGNORECASE
)
# Hours east. They matter only where a log changes zone, so CST is the one that goes with CDT, and BST with GMT.
_ZONE_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
    "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
    "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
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


def is_by_clock(cell: Cell) -> bool:
    """Whether it is a date or an epoch time, and not a time since some start."""
    return not is_number(cell.text) or len(re.split("[.,]", cell.text)[0]) >= len("1000000000")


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
    zone_of = np.empty(len(cells), dtype=np.int64)
    zones: dict[str, tuple[int, Cell]] = {}  # by name; an offset has none
    form, has_seconds = None, False
    for index, cell in enumerate(cells):
        match = _STAMP.fullmatch(_in_usual_order(cell.text))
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
        zone_of[index] = zones.setdefault(match["name"] or "", (len(zones), cell))[0]
    if form and form[0]:
        return _across_midnights(table, cells, clock_s - _zones_s(table, zones)[zone_of])
    seconds: FloatArray = _days_s(table, dates)[date_of] + clock_s
    if len(zones) == 1 and "/" in (name := next(iter(zones))):
        seconds = _from_local(table, cells, name, seconds)
    seconds -= _zones_s(table, zones)[zone_of]
    if not has_seconds and len(np.unique(seconds)) < len(seconds):
        raise table.error(cells[0].line, "the times have lost their seconds; save them as YYYY-MM-DD hh:mm:ss")
    return seconds


def _in_usual_order(text: str) -> str:
    text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", " ".join(text.split()))
    return f"{moved[1]} {moved[3]} {moved[2]}" if (moved := _YEAR_LAST.fullmatch(text)) else text


def _zones_s(table: Table, zones: dict[str, tuple[int, Cell]]) -> FloatArray:
    """How far east each is. A log that stays in one zone keeps its spacing, whichever that is."""
    for name, (_, cell) in zones.items():
        if len(zones) > 1 and name and name.upper() not in _ZONE_HOURS:
            raise table.error(cell.line, f"the times change zone, and {quoted(name)} is not known; write it as +01:00")
    return np.array([3600.0 * _ZONE_HOURS.get(name.upper(), 0) for name in zones])


def _from_local(table: Table, cells: Sequence[Cell], name: str, local_s: FloatArray) -> FloatArray:
    """For a zone such as Europe/Paris, whose offset changes with the date."""
    try:
        zone = ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise table.error(cells[0].line, f"the zone {quoted(name)} is not known here; write it as +01:00") from None
    utc_s = np.empty(len(local_s))
    for index, seconds in enumerate(local_s.tolist()):
        time = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=zone)
        # The hour that comes twice in autumn is the second one once the clock has gone back.
        utc_s[index] = time.timestamp()
        if index and utc_s[index] < utc_s[index - 1] - 1800:
            utc_s[index] = time.replace(fold=1).timestamp()
    return utc_s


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
    possible = [reading for reading in readings if not np.isnan(reading).any()]
    if not possible:
        raise _not_a_time(table, cells[int(np.isnan(readings).argmax(axis=1).max())])
    if (differs := possible[0] - possible[0][0] != possible[-1] - possible[-1][0]).any():
        cell = cells[int(np.argmax(differs))]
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
