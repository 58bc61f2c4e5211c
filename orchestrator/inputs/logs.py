"""Which columns of a log hold its times and its values."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import dropwhile, islice

from ranloop.base.message_text import quoted
from ranloop.base.units import seconds_in
from ranloop.orchestrator.inputs.columns import (
    MAX_ROWS_ABOVE_HEADER,
    Column,
    called,
    choose,
    find_header,
    folded,
    parse_header,
)
from ranloop.orchestrator.inputs.decimals import is_value
from ranloop.orchestrator.inputs.table import Row, Table
from ranloop.orchestrator.inputs.trace_options import Log

_TIME_WORDS = {"time", "timestamp", "datetime", "t", "ts", "epoch", "elapsed", "utc"}
_TTI_S = 0.001


@dataclass(frozen=True, slots=True)
class Quantity:
    """What a log is read for."""

    name: str
    key: str  # that names its columns
    titles: list[str] | None  # from that key
    guess: Callable[[list[Column]], list[Column]]  # the columns that may hold it, by their titles
    needs_header: bool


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
    bare = None if quantity.needs_header else _made_up_header(table, header, fit)
    header = bare or header
    if header is None:
        example = "time [s],rate [Mbps]" if quantity.needs_header else "time [s],cqi"
        raise table.error(None, f"has no header; put a row above the data that names the columns: {example}")
    columns = parse_header(header)

    def one(found: list[Column], what: str, title: str | None) -> Column:
        return choose(table, header, found, what, f"{log.key}.{what}_column", title)

    series = one(called(columns, log.series_column), "series", log.series_column) if log.series_column else None
    times = _time_columns(columns, log)
    others = [column for column in columns if column not in times and column != series]
    values, several = (others, True) if bare and not quantity.titles else _value_columns(others, quantity, cells)
    for title in quantity.titles or ():
        if len(found := _matching(others, title)) != 1 and not (found and "*" in title):
            choose(table, header, found, quantity.name, quantity.key, title)
    if not (values and several):
        values = [choose(table, header, values, quantity.name, quantity.key, None)]
    if series and len(values) > 1:
        raise table.error(header.line, f"with {log.key}.series_column, choose one column with {quantity.key}")
    if times and log.step:
        raise table.error(header.line, f"{quoted(times[0].title)} has the times; remove {log.key}.step")
    # Only a table of nothing but CQIs has, by custom, a row for each TTI.
    by_tti = not quantity.needs_header and (bare is not None or len(values) == len(others))
    timeless = not times and not log.time_column and (log.step or by_tti)
    if not (times or timeless or log.time_column):
        fix = f"set {log.key}.time_column, or {log.key}.step to how long a row lasts"
        raise table.error(header.line, f"no column is clearly the time; {fix}")
    time = None if timeless else one(times, "time", log.time_column)
    return Sheet(table, header, values, time, log.step or _TTI_S, series)


def _made_up_header(table: Table, found: Row | None, fit: Callable[[list[Column]], int]) -> Row | None:
    """For a table of bare numbers, a header with `column 1` and so on. None if `found` is its own."""
    rows = [row for row in islice(table.rows(), 2 * MAX_ROWS_ABOVE_HEADER) if not row.is_comment]
    rows = list(dropwhile(lambda row: not is_value(next(filter(None, row.cells))), rows))
    filled = sorted({index for row in rows for index, text in enumerate(row.cells) if text})
    if not rows:
        return None
    if found:
        wanted, titles = fit(parse_header(found)), len(list(filter(None, found.cells)))
        is_title = titles == 1 < len(filled) or (not wanted and (titles == 1 or found.is_comment))
        if wanted == 2 or not (is_title or found.line > rows[0].line):
            return None
    line, first = rows[0].line - 1, list(filter(None, rows[0].cells))
    if first == [str(index) for index in range(len(first))] and len(first) + (not rows[0].cells[0]) >= len(filled):
        # pandas writes the columns' numbers above them, and nothing above its index.
        line, filled = rows[0].line, [index for index, text in enumerate(rows[0].cells) if text]
    numbers = {index: f"column {number}" for number, index in enumerate(filled, 1)}
    return Row(line, [numbers.get(index, "") for index in range(filled[-1] + 1)])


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
    if named := [column for column in columns if {folded(column.title), folded(column.name)} & cells]:
        return named, True
    guessed = quantity.guess(columns)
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
