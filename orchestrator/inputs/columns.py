"""A table's header: what each column is called, in which unit it is, and the cells under it."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from ranloop.base.message_text import closest, listed, quoted
from ranloop.base.units import mbps_in, seconds_in
from ranloop.orchestrator.inputs.decimals import is_number
from ranloop.orchestrator.inputs.table import MAX_ROWS_ABOVE_HEADER, Row, Table, is_missing

_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_TAGS = re.compile(r"\{[^{}]*\}")  # as Grafana puts them in a title: rate_mbps {cell: north}
_PER_SECOND = re.compile(r"(?<=bits|ytes)[ _]per[ _]sec(ond)?$", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    title: str
    name: str  # the title without its unit
    words: tuple[str, ...]  # of the name, in lower case
    unit: str | None


def parse_title(index: int, title: str) -> Column:
    """Splits titles such as `tx_brate downlink [Mbps]`, `rate_kbps` and `Time (s)`."""
    name, unit = _PER_SECOND.sub("/s", _TAGS.sub("", title).strip() or title).translate(_WIDE_BRACKETS), None
    for bracketed in _BRACKETS.finditer(name):
        if _is_unit(text := bracketed[1].replace(" ", "")) or "/" in text:
            name, unit = name.replace(bracketed[0], " ").strip(), text
    last = re.search(r"(?<![^\W_])[^\W_]+(?:/(?:s|sec))?$", name, re.IGNORECASE)
    if unit is None and last and _is_unit(last[0]):
        name, unit = name[: last.start()], last[0]
    return Column(index, title, name.strip(" _"), tuple(re.findall(r"[^\W_]+", name.casefold())), unit)


def _is_unit(text: str) -> bool:
    return seconds_in(text) is not None or mbps_in(text) is not None


def parse_header(row: Row) -> list[Column]:
    return [parse_title(index, title[:300]) for index, title in enumerate(row.cells) if title]


def folded(name: str) -> str:
    """A cell's name, whatever its case, and whether spaces, - or _ part its words."""
    return re.sub(r"[\s_-]+", "-", unicodedata.normalize("NFKC", name).strip().casefold())


def aliases(name: str) -> list[str]:
    """The values of the tags in a series' name, such as `cell=north,run=7`. One of them may name a cell."""
    tags = tagged[0] if (tagged := _TAGS.search(name)) else name if "=" in name else ""
    return [value.strip(' "') for value in re.findall(r"[=:]([^,{}]+)", tags)]


def called(columns: list[Column], title: str) -> list[Column]:
    """The columns with this title, or else with its words."""
    asked = parse_title(0, title)
    return [column for column in columns if column.title == title] or [
        column
        for column in columns
        if "".join(asked.words) == "".join(column.words)
        and (asked.unit is None or asked.unit.casefold() == (column.unit or "").casefold())
    ]


def find_header(table: Table, fit: Callable[[list[Column]], int]) -> Row | None:
    """The row with most of the two columns that `fit` counts. Of equals, the last: a title may mention them too."""
    candidates: list[tuple[tuple[int, bool, int, int], Row]] = []
    for row in islice(table.rows(), MAX_ROWS_ABOVE_HEADER + 1):
        filled = [cell for cell in row.cells if cell]
        if sum(cell[0] in "0123456789" for cell in filled) > 1 and any(rank[0] == 2 for rank, _ in candidates):
            break  # the data has begun
        if not is_number(filled[0]):
            wanted, all_words = fit(parse_header(row)), not any(map(is_number, filled))
            if wanted == 2 or (all_words and not all(map(is_missing, filled))):
                candidates.append(((wanted, all_words, len(filled), row.line), row))
    if not candidates:
        return None
    _, best = max(candidates)
    return next(row for _, row in candidates if row.cells == best.cells)


def choose(table: Table, header: Row, found: list[Column], what: str, key: str, title: str | None) -> Column:
    """The one column that was found. `title` is what the config's `key` asked for."""
    if len(found) == 1:
        return found[0]
    titles = [each for each in header.cells if each]
    if found:
        fix = f"choose with {key}" if len({c.title for c in found}) > 1 else "rename all but one"
        message = f"{listed([quoted(c.title) for c in found])} could each be the {what}; {fix}"
    elif title is None:
        message = f"no column is clearly the {what}; set {key} to {listed([*map(quoted, titles)], 'or')}"
    elif near := closest(title, titles):
        message = f"has no column {quoted(title)} for {key}; did you mean {quoted(near)}?"
    else:
        message = f"has no column {quoted(title)}; set {key} to {listed([*map(quoted, titles)], 'or')}"
    raise table.error(header.line, message)


def body(table: Table, header: Row) -> Iterator[Row]:
    """The rows under the header, without comments, or the header again where logs were joined."""
    width = max(index for index, title in enumerate(header.cells) if title) + 1
    last_line = table.text.count("\n") + 1  # a row is on this line only if no line end follows it
    for row in table.rows():
        if row.line <= header.line or row.is_comment or row.cells == header.cells:
            continue
        if len(row.cells) > width and any(row.cells[width:]):
            raise table.error(
                row.line,
                "has more cells than the header has names, or than the first rows have; "
                f"name every column, and quote a cell that has '{table.separator}' in it",
            )
        if len(row.cells) < width and table.separator == " ":
            raise table.error(row.line, "has fewer cells than the header; write - for one that is missing")
        # A logger that was stopped in the middle of a row may have cut its last number short.
        yield Row(row.line, row.cells[:-1]) if row.line == last_line and len(row.cells) < width else row
