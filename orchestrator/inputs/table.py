"""Tables as they are really saved: the rows of a text file, whatever separates their cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ranloop.base.errors import InputError
from ranloop.orchestrator.inputs.text import decode_file

MAX_TABLE_MB = 250
MAX_ROWS = 5_000_000
MAX_COLUMNS = 5000

# The comma comes late, because decimal commas can make it look like the separator of any table.
_SEPARATORS = "\t;|, "
_SAMPLE_LINES = 200
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_MISSING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}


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


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


@dataclass(frozen=True, slots=True)
class Table:
    path: Path
    text: str
    separator: str
    unicode: bool  # or else its code page is not known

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
        return InputError(f"{self.path}:{line}: {message}" if line else f"{self.path}: {message}")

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


def read_table(path: Path) -> Table:
    text, unicode = decode_file(path, MAX_TABLE_MB)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows; keep only what the run needs")
    if not text.strip():
        raise InputError(f"{path}: is empty; name a file with a table in it")
    if declared := re.match(rf'"?sep=([{_SEPARATORS}]).*', text):  # Excel's way to name the separator
        return Table(path, text[declared.end() :], declared[1], unicode)
    return Table(path, text, _find_separator(text), unicode)


def _find_separator(text: str) -> str:
    """The first separator that splits most lines. Titles and comments are too few to count."""
    lines = (line[:10_000] for line in io.StringIO(text[:2_000_000]) if re.search(r"[0-9]", line))
    sample = list(islice((line for line in lines if not line.startswith(("#", "%"))), _SAMPLE_LINES))
    # The end of the sample is past any title.
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip() for line in sample[len(sample) // 2 :]]
    counts = Counter(separator for line in unquoted for separator in _SEPARATORS if separator in line)
    if any(re.search(r"[,;|]\t|\t[,;|]", line) for line in unquoted):
        del counts["\t"]  # the tabs only pad another separator
    return next((separator for separator in _SEPARATORS if counts[separator] > len(unquoted) / 2), ",")
