"""Tables as they are really saved: the rows of a text file, whatever separates their cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ranloop.base.errors import InputError
from ranloop.orchestrator.inputs.text import decode, read_bytes
from ranloop.orchestrator.inputs.workbook import is_workbook, read_sheet

MAX_TABLE_MB = 250
MAX_ROWS = 5_000_000
MAX_COLUMNS = 5000
MAX_ROWS_ABOVE_HEADER = 100

# The comma comes late, because decimal commas can make it look like the separator of any table.
_SEPARATORS = "\t;|, "
_SAMPLE_LINES = 200
_DECIMAL_WORD = re.compile(r"[^,;|]+|-?[0-9]+,[0-9]+")
_NUMBER_ALONE = re.compile(r"(?<![\w.-])-?[0-9]+(?!\w)")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_MISSING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "undefined", "\\n"}


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.fullmatch(self.cells[0])


class Cell(NamedTuple):
    line: int
    text: str


def plain(title: str) -> str:
    """Its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", title.casefold())


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


@dataclass(frozen=True, slots=True)
class Table:
    path: Path
    text: str
    separator: str
    unicode: bool  # or else its code page is not known
    origin: str = ""  # the format that it was made from, in words
    record: str = ""  # what a row was in that format, if its line is not known

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank, with their cells trimmed. They are parsed as they are asked for."""
        reader = csv.reader(self._lines(), delimiter=self.separator, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if len(cells) > MAX_COLUMNS:
                    raise self.error(line, f"has more than the limit of {MAX_COLUMNS} columns; remove some")
                if reader.line_num > line and any(self.separator in cell and "\n" in cell for cell in cells):
                    self._refuse_swallowed_rows(line, cells)
                cells = [cell.strip() for cell in cells]
                if any(cells):
                    yield Row(line, cells)
                line = reader.line_num + 1
        except csv.Error:
            raise self.error(line, "has a cell that never ends; close its quote") from None

    def error(self, line: int | None, message: str) -> InputError:
        if line and self.record:
            return self.error(None, f"{self.place(line)}: {message}" if line > 1 else message)
        return InputError(f"{self.path}:{line}: {message}" if line else f"{self.path}: {message}")

    def place(self, line: int) -> str:
        return f"{self.record} {line - 1}" if self.record else f"line {line}"

    def header_with(self, *titles: str) -> Row | None:
        """The first row near the top that has all these cells. They are given as `plain` writes them."""
        top = islice(self.rows(), MAX_ROWS_ABOVE_HEADER + 1)
        return next((row for row in top if set(map(plain, row.cells)).issuperset(titles)), None)

    def of_rows(self, rows: Iterable[Row]) -> "Table":
        """Other rows for the same file. Each stays on its line, so that an error can name that."""
        text, line = io.StringIO(), 1
        writer = csv.writer(text, delimiter=self.separator if self.separator == ";" else ",", lineterminator="\n")
        for row in rows:
            text.write("\n" * (row.line - line))
            writer.writerow([cell.replace("\n", " ").replace("\r", " ") for cell in row.cells])
            line = row.line + 1
        return replace(self, text=text.getvalue(), separator=writer.dialect.delimiter)

    def of_records(self, rows: Iterable[list[str]], origin: str, record: str) -> "Table":
        """A header and then a row for each `record`, made from a file that is no table."""
        made = replace(self, separator=",", origin=origin, record=record)
        return made.of_rows(Row(line, cells) for line, cells in enumerate(rows, 1))

    def _lines(self) -> Iterator[str]:
        for match in re.finditer(r".*\n|.+", self.text):
            line = match[0]
            if self.separator == " ":  # a unit in brackets, or a leading #, is no cell of its own
                line = re.sub(r"(?<=^#) | (?=[\[(])", "", " ".join(line.split())) + "\n"
            yield line

    def _refuse_swallowed_rows(self, line: int, cells: list[str]) -> None:
        # A stray quote takes in the rows below it, which would otherwise vanish without a word.
        if any(cell.partition("\n")[2].count(self.separator) >= max(1, len(cells) - 1) for cell in cells):
            raise self.error(line, "has a quote that takes in the rows below it; close or remove the quote")


def read_table(path: Path, sheet: str | None = None, sheet_key: str | None = None) -> Table:
    """`sheet` is that of a workbook, as the config's `sheet_key` names it."""
    data = read_bytes(path, MAX_TABLE_MB)
    if is_workbook(data):
        name, cells = read_sheet(path, data, sheet, sheet_key)
        width = max(map(len, cells), default=0)
        rows = (Row(line, row + [""] * (width - len(row))) for line, row in enumerate(cells, 1) if any(row))
        table = Table(path, "", ",", True, f"the sheet {name!r}").of_rows(rows)
        if not table.text:
            raise InputError(f"{path}: is empty; name a workbook with a table in it")
        return table
    if sheet is not None:
        raise InputError(f"{path}: is no workbook; remove {sheet_key}")
    text, unicode = decode(path, data)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows; keep only what the run needs")
    if not text.strip():
        raise InputError(f"{path}: is empty; name a file with a table in it")
    if declared := re.match(rf'"?sep=([{_SEPARATORS}]).*', text):  # Excel's way to name the separator
        return Table(path, text[declared.end() :], declared[1], unicode)
    return Table(path, text, _find_separator(text), unicode)


def _find_separator(text: str) -> str:
    """Of the separators that split most lines, the one that the header agrees with, or else the first."""
    lines = (line[:10_000] for line in io.StringIO(text[:2_000_000]) if re.search(r"[0-9]", line))
    sample = list(islice((line for line in lines if not line.startswith(("#", "%"))), _SAMPLE_LINES))
    # The end of the sample is past any title.
    unquoted = [_unquoted(line) for line in sample[len(sample) // 2 :]]
    counts = Counter(separator for line in unquoted for separator in _SEPARATORS if separator in line)
    if any(re.search(r"[,;|]\t|\t[,;|]", line) for line in unquoted):
        del counts["\t"]  # the tabs only pad another separator
    common = [separator for separator in _SEPARATORS if counts[separator] > len(unquoted) / 2]
    # Beside another mark, spaces part the cells only if that is a decimal comma.
    if common[1:] and not all(_DECIMAL_WORD.fullmatch(word) for line in unquoted for word in line.split()):
        common = [separator for separator in common if separator != " "]
    above = islice(io.StringIO(text[:2_000_000]), _SAMPLE_LINES)
    headers = [line for line in map(_unquoted, above) if line and not _NUMBER_ALONE.search(line)]
    for separator in common:
        [(usual, _)] = Counter(_width(line, separator) for line in unquoted).most_common(1)
        if usual > 1 and any(_width(header, separator) == usual for header in headers):
            return separator
    return common[0] if common else ","


def _unquoted(line: str) -> str:
    return re.sub(r'"[^"]*"', "x", line[:10_000]).strip()


def _width(line: str, separator: str) -> int:
    return len(line.split() if separator == " " else line.strip(separator).split(separator))
