"""A sheet of an Excel workbook, as the texts of its cells."""

import io
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from ranloop.base.errors import InputError
from ranloop.base.message_text import listed, quoted

_MOST_UNPACKED_MB = 1000
Cells = list[list[str]]  # [row, column], from A1


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_sheet(path: Path, data: bytes, wanted: str | None, key: str | None) -> tuple[str, Cells]:
    """The name and the cells of the sheet that `key` names as `wanted`, or else of the only one with a table."""
    try:
        sheets = _sheets(path, data, wanted)
    except InputError:
        raise
    except Exception:  # a damaged file fails in the zip, the XML or the styles, each in ways of its own
        raise InputError(f"{path}: is a workbook that cannot be opened; save it again, or as CSV") from None
    tables = {name: cells for name, cells in sheets.items() if _has_numbers(cells)} or dict(list(sheets.items())[:1])
    if len(tables) > 1:
        fix = f"choose with {key}" if key else "keep one"
        raise InputError(f"{path}: has tables in the sheets {listed([*map(quoted, tables)])}; {fix}")
    return next(iter(tables.items()), ("", []))


def _sheets(path: Path, data: bytes, wanted: str | None) -> dict[str, Cells]:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MOST_UNPACKED_MB * 1_000_000:
        raise InputError(f"{path}: unpacks to more than the limit of {_MOST_UNPACKED_MB} MB; save the sheet as CSV")
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it does not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        if wanted is None:
            chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        elif not (chosen := [sheet for sheet in book.worksheets if sheet.title.casefold() == wanted.casefold()]):
            names = listed([quoted(sheet.title) for sheet in book.worksheets], "or")
            raise InputError(f"{path}: has no sheet {quoted(wanted)}; choose {names}")
        return {sheet.title: _cells(sheet) for sheet in chosen}


def _cells(sheet: Any) -> Cells:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table short
    return [[_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return (datetime(2000, 1, 1) + value).isoformat(" ")
    return "" if value is None else str(value)


def _has_numbers(cells: Cells) -> bool:
    """A sheet of notes has hardly any."""
    return sum(text.lstrip("-")[:1].isdigit() for row in cells[:200] for text in row) >= 4
