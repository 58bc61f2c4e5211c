"""The numbers in a table's cells, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.base.message_text import quoted
from ranloop.orchestrator.inputs.table import Cell, Table, is_missing

_EVIDENCE_ROWS = 1000
_SPACES = " \u00a0\u202f\u2009'’"


def _pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACES}][0-9]{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?|[-−](?i:inf)")


_WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", thousands: None, "−": "-"} | dict.fromkeys(_SPACES))
    for mark, thousands in (".,", ",.")
}


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _WRITTEN_WITH.values())


def is_value(text: str) -> bool:
    return is_number(text) or is_missing(text)


def read_numbers(table: Table, cells: Sequence[Cell], what: str) -> FloatArray:
    """The cells' values, with NaN for a missing one. `what` names them in a message."""
    mark = _decimal_mark(table, cells)
    pattern, to_python = _WRITTEN_WITH[mark], _TO_PYTHON[mark]
    values = []
    for line, text in cells:
        if pattern.fullmatch(text) and (value := float(text.translate(to_python))) < math.inf:
            values.append(value)
        elif is_missing(text):
            values.append(math.nan)
        elif is_number(text) and not pattern.fullmatch(text):
            raise table.error(
                line,
                f"the {what} {quoted(text)} lacks the decimal mark '{mark}' of the others; use one mark",
            )
        else:
            raise table.error(line, f"the {what} {quoted(text)} is not a number; fix it, or write - if it is missing")
    return np.array(values, dtype=np.float64)


def _decimal_mark(table: Table, cells: Sequence[Cell]) -> str:
    """1,234 reads two ways. The cells beside it decide, then the rest of the table, then the separator."""
    doubtful = [cell for cell in cells if "," in cell.text or "." in cell.text]
    if not doubtful:
        return "."
    others = (text for row in islice(table.rows(), _EVIDENCE_ROWS) for text in row.cells)
    if mark := _proven_mark(cell.text for cell in doubtful) or _proven_mark(others):
        return mark
    usual = "," if table.separator == ";" else "."
    for line, text in doubtful:
        if usual not in text and is_number(text):
            raise table.error(
                line,
                f"{quoted(text)} may have a decimal mark or a thousands mark; "
                "save the table without thousands marks, or add a 0 to the end of this decimal",
            )
    return usual


def _proven_mark(texts: Iterable[str]) -> str | None:
    for text in texts:
        marks = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(text)]
        if len(marks) == 1:
            return marks[0]
    return None
