"""Which columns of a log hold its times and its values."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import dropwhile, islice

import numpy as np

from ranloop.base.units import NUMBER, seconds_in
from ranloop.orchestrator.inputs.columns import (
    Column,
    aliases,
    body,
    called,
    choose,
    find_header,
    folded,
    parse_header,
)
from ranloop.orchestrator.inputs.decimals import is_value
from ranloop.orchestrator.inputs.table import MAX_ROWS_ABOVE_HEADER, Row, Table
from ranloop.orchestrator.inputs.trace_options import NO_SERIES, Log

_TIME_WORDS = {"time", "timestamp", "datetime", "t", "ts", "epoch", "elapsed", "utc"}
_TTI_S = 0.001
_SAMPLE_ROWS = 1000
_ROUNDED = re.compile(r"[0-9][.,][0-9]{1,6}[eE]\+[0-9]+|\S+ [0-9]{1,2}:[0-9]{2}")


@dataclass(frozen=True, slots=True)
class Quantity:
    """What a log is read for."""

    name: str
    key: str  # that names its columns
    titles: list[str] | None  # from that key
    guess: Callable[[list[Column]], list[Column]]  # the columns that may hold it, by their titles
    by_tti: bool  # a table of nothing but such values has, by custom, a row for each TTI
    takes_bare: bool  # whether the keys say enough for a table without a header


@dataclass(frozen=True, slots=True)
class Sheet:
    table: Table
    header: Row  # made up, for a table without one
    values: list[Column]
    time: Column | None
    step_s: float  # of a row, where there are no times
    series: Column | None  # says whose each row is


def open_sheet(table: Table, log: Log, quantity: Quantity, cell_names: Collection[str]) -> Sheet:
    cells = set(map(folded, cell_names))

    def fit(columns: list[Column]) -> int:
        times, values = _time_columns(columns, log), _value_columns(columns, quantity, cells)[0]
        return min(bool(times) + bool(values), len({*times, *values}))

    header = find_header(table, fit)
    bare = _made_up_header(table, header, fit, quantity) if quantity.takes_bare else None
    header = bare or header
    if header is None:
        example = f"time [s],rate [Mbps]; or set {log.key}.rate_unit" if not quantity.by_tti else "time [s],cqi"
        raise table.error(None, f"has no header; put a row above the data that names the columns: {example}")
    columns = parse_header(header)

    def one(found: list[Column], what: str, title: str | None) -> Column:
        return choose(table, header, found, what, f"{log.key}.{what}_column", title)

    series = None
    if log.series_column and (log.series_column != NO_SERIES or called(columns, NO_SERIES)):
        series = one(called(columns, log.series_column), "series", log.series_column)
    times = _time_columns(columns, log)
    if bare and len(columns) == 2 and not (quantity.by_tti or log.time_column or log.step):
        times = _bare_times(table, header, columns[0], log)
    others = [column for column in columns if column not in times and column != series]
    values, several = (others, True) if bare and not quantity.titles else _value_columns(others, quantity, cells)
    for title in quantity.titles or ():
        if len(found := _matching(others, title)) != 1 and not (found and "*" in title):
            choose(table, header, found, quantity.name, quantity.key, title)
    if not (values and several):
        values = [choose(table, header, values, quantity.name, quantity.key, None)]
    if series and len(values) > 1:
        raise table.error(header.line, f"with {log.key}.series_column, choose one column with {quantity.key}")
    by_tti = quantity.by_tti and (bare is not None or len(values) == len(others))
    timeless = not times and not log.time_column and (log.step or by_tti)
    if times and log.step and _are_rounded_away(table, header, times[0]):
        timeless = True
    if not (times or timeless or log.time_column):
        fix = f"set {log.key}.time_column, or {log.key}.step to how long a row lasts"
        raise table.error(header.line, f"no column is clearly the time; {fix}")
    time = None if timeless else one(times, "time", log.time_column)
    return Sheet(table, header, values, time, log.step or _TTI_S, series)


def _bare_times(table: Table, header: Row, first: Column, log: Log) -> list[Column]:
    """The first of two bare columns has the times, unless it keeps falling, as one of rates would."""
    texts = [row.cell(first.index).replace(",", ".") for row in islice(body(table, header), _SAMPLE_ROWS)]
    steps = np.diff([float(text) for text in texts if re.fullmatch(NUMBER, text)])
    if np.count_nonzero(steps < 0) > len(steps) / 10:
        fix = f"set {log.key}.time_column to 'column 1' or 'column 2', or {log.key}.step if both are rates"
        raise table.error(header.line + 1, f"the first column does not rise as times do; {fix}")
    return [first]


def _are_rounded_away(table: Table, header: Row, time: Column) -> bool:
    """A spreadsheet saves epoch times as it shows them, as in 1.71E+12, and dates without their seconds."""
    texts = [row.cell(time.index) for row in islice(body(table, header), _SAMPLE_ROWS)]
    if len(set(texts)) == 1 < len(texts):
        return len({row.cell(time.index) for row in body(table, header)}) == 1 or bool(_ROUNDED.fullmatch(texts[0]))
    return len(set(texts)) < len(texts) and all(map(_ROUNDED.fullmatch, texts))


def _made_up_header(
    table: Table, found: Row | None, fit: Callable[[list[Column]], int], quantity: Quantity
) -> Row | None:
    """For a table of bare numbers, a header with `column 1` and so on. None if `found` is its own."""
    rows = [row for row in islice(table.rows(), 2 * MAX_ROWS_ABOVE_HEADER) if not row.is_comment]
    rows = list(dropwhile(lambda row: not _is_data(next(filter(None, row.cells))), rows))
    filled = sorted({index for row in rows for index, text in enumerate(row.cells) if text})
    if not rows:
        return None
    if found:
        wanted, titles = fit(parse_header(found)), len(list(filter(None, found.cells)))
        is_title = titles == 1 < len(filled) or (not wanted and (titles == 1 or found.is_comment))
        if wanted == 2 or not (is_title or found.line > rows[0].line):
            return None
    line, first = rows[0].line - 1, list(filter(None, rows[0].cells))
    counts = first == [str(index) for index in range(len(first))] and len(first) + (not rows[0].cells[0]) >= len(filled)
    # Of times and rates, 0,1 is as likely the first row: unless the time then starts at 0 again.
    if counts and (quantity.by_tti or (len(first) > 1 and len(rows) > 1 and not rows[1].cell(0).strip("0.,"))):
        # pandas writes the columns' numbers above them, and nothing above its index.
        line, filled = rows[0].line, [index for index, text in enumerate(rows[0].cells) if text]
    numbers = {index: f"column {number}" for number, index in enumerate(filled, 1)}
    return Row(line, [numbers.get(index, "") for index in range(filled[-1] + 1)])


def _is_data(text: str) -> bool:
    return is_value(text) or re.match(r"[0-9].*:[0-9]{2}", text) is not None


def _time_columns(columns: list[Column], log: Log) -> list[Column]:
    if log.time_column is not None:
        return called(columns, log.time_column)
    return (
        [c for c in columns if "".join(c.words) in _TIME_WORDS]
        or [c for c in columns if _TIME_WORDS & set(c.words)]
        or [c for c in columns if not c.words and seconds_in(c.unit or "")]
        or called(columns, "date")
    )


def _value_columns(columns: list[Column], quantity: Quantity, cells: set[str]) -> tuple[list[Column], bool]:
    """The columns that may hold the values, and whether all of them are meant, each as a series."""
    if quantity.titles:
        return list(dict.fromkeys(column for title in quantity.titles for column in _matching(columns, title))), True
    guessed = quantity.guess(columns)
    tagged = [column for column in guessed if aliases(column.title)]
    if tagged and len(tagged) == len(guessed):  # lines of a panel: of one quantity, or of several to choose from
        return tagged, len({column.words for column in tagged}) == 1
    if named := [
        column
        for column in columns
        if cells.intersection(map(folded, (column.title, column.name, *aliases(column.title))))
    ]:
        return named, True
    ues = [column for column in guessed or columns if re.search(r"\bue ?[0-9]+\b", " ".join(column.words))]
    alike = len({re.sub("[0-9]", "", "".join(column.words)) for column in ues}) == 1
    is_bare = all(re.fullmatch("ue[0-9]+", "".join(column.words)) for column in ues)
    return (ues, True) if alike and (len(ues) == len(guessed) or (is_bare and not guessed)) else (guessed, False)


def _matching(columns: list[Column], title: str) -> list[Column]:
    if "*" not in title:
        return called(columns, title)
    return [column for column in columns if fnmatchcase(column.title.casefold(), _pattern(title))]


def _pattern(title: str) -> str:
    """Only * is special, since titles have brackets."""
    return re.sub(r"[\[?]", r"[\g<0>]", title.casefold())
