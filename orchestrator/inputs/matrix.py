"""An interference matrix, from the config or from a table: linear or in dB, with or without names."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.base.errors import InputError
from ranloop.base.message_text import closest, listed, quoted, shown
from ranloop.orchestrator.inputs.columns import folded
from ranloop.orchestrator.inputs.decimals import is_number, is_value, read_numbers
from ranloop.orchestrator.inputs.table import MAX_ROWS_ABOVE_HEADER, Cell, Row, Table, read_table

MAX_DB = 300

_UNIT = re.compile(r"(?<![a-z])(?:(dbm?)|linear)(?![a-z])", re.IGNORECASE)
_RESIZE = "give it a row and a column for each cell, or change the cells"


def read_interference(
    source: Path | list[list[float]] | None, unit: str | None, cell_names: Sequence[str]
) -> FloatArray | None:
    """[cell, cell] in the order of `cell_names`: linear, with a zero diagonal; row disturbs column."""
    if source is None:
        return None
    if isinstance(source, Path):
        return _from_table(read_table(source), unit, cell_names)
    return inline_interference(source, unit, len(cell_names))


def inline_interference(rows: list[list[float]], unit: str | None, cells: int) -> FloatArray:
    def error(row: int, message: str) -> InputError:
        return InputError(f"scheduler.interference[{row}] {message}")

    if len(rows) != cells:
        raise InputError(f"scheduler.interference has {len(rows)} rows, but there are {cells} cells; {_RESIZE}")
    for index, row in enumerate(rows):
        if len(row) != cells:
            raise error(index, f"has {len(row)} values; give it {cells}, one for each cell")
    return _linear(np.array(rows, dtype=np.float64), unit, error)


def _linear(values: FloatArray, unit: str | None, error: Callable[[int, str], InputError]) -> FloatArray:
    """A missing value is a pair of cells that do not hear each other. The diagonal is not used."""
    np.fill_diagonal(values, np.nan)
    if unit == "db":
        wrong, problem = (
            values > MAX_DB,
            "which is too much for dB; set scheduler.interference_unit to linear",
        )
    else:
        wrong, problem = (
            values < 0,
            "but a linear value is never negative; set scheduler.interference_unit to db",
        )
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise error(int(row), f"has {values[row, column]:g}, {problem}")
    return np.nan_to_num(10 ** (values / 10) if unit == "db" else values)


def _from_table(table: Table, unit: str | None, cell_names: Sequence[str]) -> FloatArray:
    count = len(cell_names)
    above, rows = _split_heading(table, cell_names)
    if not rows:
        raise table.error(None, "has no row of numbers; write the values like 0.25, -12.5 or 1e-3")
    if len(rows) != count:
        odd = [row for row in rows if _is_words(row, count)] or rows[count:] or rows[-1:]
        message = f"the matrix has {len(rows)} rows, but there are {count} cells; {_RESIZE}"
        raise table.error(odd[0].line, message)
    name_column, columns = _sort_columns(table, rows)
    cells = [Cell(row.line, row.cell(column)) for row in rows for column in columns]
    values = read_numbers(table, cells, "value").reshape(count, count)

    row_order = column_order = None
    if name_column is not None:
        row_order = _order(table, [Cell(row.line, row.cell(name_column)) for row in rows], cell_names)
    if above and (header := _column_names(above[-1], columns)):
        column_order = _order(table, header, cell_names)
    # Names on one side only stand for both.
    row_order = row_order or column_order or list(range(count))
    values = values[np.ix_(row_order, column_order or row_order)]
    lines = [rows[index].line for index in row_order]
    return _linear(values, _unit(table, above, unit, cell_names), lambda row, message: table.error(lines[row], message))


def _sort_columns(table: Table, rows: list[Row]) -> tuple[int | None, list[int]]:
    """The column of names, if there is one, and those of values. Blank columns and notes are left out."""
    count = len(rows)
    filled = sorted({index for row in rows for index, text in enumerate(row.cells) if text})
    texts = [index for index in filled if _is_text([row.cell(index) for row in rows])]
    columns = [index for index in filled if index not in texts]
    name_column = texts[0] if texts else None
    is_full = all(len(row.cells) > filled[-1] for row in rows)
    if is_full and len(columns) == count + 1 and (name_column is None or columns[0] < name_column):
        names = {row.cell(columns[0]) for row in rows}
        if len(names) == count and not any(re.search("[.,]", name) for name in names):
            name_column = columns.pop(0)  # the names are numbers
    if len(columns) != count:
        longest = max(rows, key=lambda row: sum(map(is_value, filter(None, row.cells))))
        raise table.error(
            longest.line, f"has {len(columns)} columns of numbers, but there are {count} cells; {_RESIZE}"
        )
    for row in rows:
        if len(row.cells) <= columns[-1]:
            raise table.error(row.line, f"has fewer than {count} values; write - for one that is missing")
    return name_column, columns


def _is_text(column: list[str]) -> bool:
    return sum(not is_value(text) for text in column) > sum(map(is_number, column))


def _is_words(row: Row, count: int) -> bool:
    """Whether a row is a title or a header, with too few values for a row of the matrix."""
    filled = [text for text in row.cells if text]
    if len(filled) == 2 and filled[0].endswith(":"):  # Samples: 100
        return True
    return sum(map(is_value, filled)) < min(len(filled), count) / 2


def _split_heading(table: Table, cell_names: Sequence[str]) -> tuple[list[Row], list[Row]]:
    """The titles and the header, and the rows of numbers below them."""
    above: list[Row] = []
    rows: list[Row] = []
    for row in table.rows():
        if len(above) + len(rows) > 2 * len(cell_names) + MAX_ROWS_ABOVE_HEADER:
            raise table.error(row.line, f"has far more rows than the {len(cell_names)} cells; {_RESIZE}")
        if not rows and (row.is_comment or _is_words(row, len(cell_names))):
            above.append(row)
        elif not row.is_comment:
            rows.append(row)
    if len(rows) == len(cell_names) + 1:  # the header may be numbers too
        labels = [text for text in rows[0].cells if text][-len(cell_names) :]
        if _are_positions(labels) or sorted(labels) == sorted(cell_names):
            above.append(rows.pop(0))
    return above, rows


def _column_names(row: Row, columns: list[int]) -> list[Cell]:
    """The names that the last row of the heading gives to the columns, unless it is only a title."""
    titles = [row.cells[0].lstrip("#% "), *row.cells[1:]]
    names = [titles[index] if index < len(titles) else "" for index in columns]
    if not all(names):  # R leaves out the corner, and so does a table with spaces between its cells
        names = list(filter(None, titles))
    is_remark = row.is_comment and not all(re.search("[0-9]", name) for name in names)
    return [Cell(row.line, name) for name in names] if len(names) == len(columns) and not is_remark else []


def _are_positions(names: list[str]) -> bool:
    return any(sorted(names) == sorted(map(str, range(first, first + len(names)))) for first in (0, 1))


def _order(table: Table, labels: list[Cell], cell_names: Sequence[str]) -> list[int]:
    """For each cell, the index of its label."""
    texts = [label.text for label in labels]
    if sorted(texts) == sorted(cell_names):
        index_of = {text: index for index, text in enumerate(texts)}
        return [index_of[name] for name in cell_names]
    if _are_positions(texts):
        return sorted(range(len(texts)), key=lambda index: int(texts[index]))
    known = {_folded(name) for name in cell_names}
    index_of = {}
    for index, (line, text) in enumerate(labels):
        if _folded(text) not in known:
            unused = [name for name in cell_names if name not in texts]
            near, known_names = closest(text, unused), listed([*map(shown, cell_names)], most=4)
            fix = f"did you mean {shown(near)}?" if near else f"use {known_names}, or remove the names"
            raise table.error(line, f"{quoted(text)} is not the name of a cell; {fix}")
        if index_of.setdefault(_folded(text), index) != index:
            raise table.error(line, f"{quoted(text)} is there twice; name each cell once")
    return [index_of[_folded(name)] for name in cell_names]


def _folded(name: str) -> str:
    return folded(re.sub(r"(?i)[\[(](dbm?|linear)[\])]", "", name))


def _unit(table: Table, above: list[Row], configured: str | None, cell_names: Sequence[str]) -> str | None:
    """The unit that the config sets, or else the one that the heading names."""
    names = set(map(folded, cell_names))  # a cell may be called Linear Park
    words = [(row.line, text) for row in above for text in row.cells if folded(text) not in names]
    stated = {"db" if match[1] else "linear": line for line, text in words for match in _UNIT.finditer(text)}
    if configured is None and len(stated) > 1:
        raise table.error(stated["db"], "mentions both dB and linear; set scheduler.interference_unit")
    if configured is not None and stated and configured not in stated:
        [(unit, line)] = stated.items()
        raise table.error(line, f"says {unit}, but scheduler.interference_unit is {configured}; remove one of them")
    return configured or next(iter(stated), None)
