"""Writes a page, figures or a table, whichever the file's ending asks for."""

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as TerminalTable
from rich.text import Text

from ranloop.base.errors import InputError
from ranloop.base.message_text import closest
from ranloop.orchestrator.report.page import Figure
from ranloop.orchestrator.telemetry.export import inert
from ranloop.orchestrator.telemetry.folder import check_out_file, write_file
from ranloop.orchestrator.telemetry.summary_text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure as PrintFigure

Rows = Sequence[Sequence[Any]]  # the first is the head

_KINDS = {
    **dict.fromkeys(("", ".html", ".htm"), "page"),
    **dict.fromkeys((".pdf", ".svg", ".png"), "figure"),
    **dict.fromkeys((".csv", ".tex"), "table"),
}
_NAMED_WIDTHS = {"column": "3.5in", "page": "7.16in"}  # of an IEEE paper
_PER_INCH = {"in": 1, "cm": 2.54, "mm": 25.4, "pt": 72.27}
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}"}
    | {"±": r"$\pm$", "µ": r"$\mu$", "<": "$<$", ">": "$>$", "|": "$|$"}
)


class Table(NamedTuple):
    shown: Rows  # in words and rounded, for a reader
    exact: Rows  # under keys and with every digit, for a program


@dataclass(frozen=True, slots=True)
class Contents:
    """All that can be saved of a run, a comparison or a study."""

    page: Callable[[], str]
    figures: Mapping[str, Figure]
    lead: Sequence[str]  # the figures that are drawn if none is named
    tables: Mapping[str, Table]  # the first is written if none is named
    footnote: str = ""  # names any stand-in for hardware
    remarks: Sequence[str] = ()  # what a table's caption should say

    def draw(self, names: Sequence[str] = (), width: str | None = None) -> "PrintFigure":
        from ranloop.orchestrator.report.static import draw  # matplotlib is slow to import

        if not (names := names or self.lead):
            raise InputError(f"there is no distribution to draw; name one of the figures: {', '.join(self.figures)}")
        return draw([_pick("figure", name, self.figures) for name in names], _inches(width), self.footnote)

    def save(self, path: Path, figures: Sequence[str] = (), table: str | None = None, width: str | None = None) -> None:
        kind = check_out(path, figures, table, width)
        if kind == "figure":
            from ranloop.orchestrator.report.static import encoded

            write_file(path, encoded(self.draw(figures, width), path.suffix[1:].lower()))
        elif kind == "table":
            chosen = _pick("table", table or next(iter(self.tables)), self.tables)
            as_csv = path.suffix.lower() == ".csv"
            write_file(path, _csv(chosen.exact) if as_csv else _latex(chosen.shown, self.remarks))
        else:
            write_file(path, self.page())

    def index(self) -> str:
        """The names that --figure and --table take."""
        rows = [(name, figure["layout"]["title"]["text"]) for name, figure in self.figures.items()]
        return f"{terminal_table([('Figure', 'Shows'), *rows], words=2)}\n\nTables: {', '.join(self.tables)}"


def check_out(path: Path | None, figures: Sequence[str], table: str | None, width: str | None) -> str:
    """Whether it is to be a page, a figure or a table. Call it before the slow work, too."""
    if path:
        check_out_file(path)
    kind = _KINDS.get(path.suffix.lower() if path else "")
    if kind is None:
        raise InputError(
            f"{path}: ranloop writes no {path and path.suffix} files; "
            "end the name in .html for a page, .pdf, .svg or .png for a figure, or .csv or .tex for a table"
        )
    if (figures or width) and kind != "figure":
        raise InputError("--figure and --width are for a figure; give --out a file that ends in .pdf, .svg or .png")
    if table and kind != "table":
        raise InputError("--table is for a table; give --out a file that ends in .csv or .tex")
    _inches(width)
    return kind


def terminal_table(rows: Rows, words: int = 1) -> str:
    """The first `words` columns are aligned as words, and the others as numbers."""
    grid = TerminalTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, title in enumerate(rows[0]):
        grid.add_column(Text(printable(title)), justify="left" if index < words else "right")
    for row in rows[1:]:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    text = io.StringIO()
    Console(file=text, width=1000).print(grid)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _pick(kind: str, name: str, offered: Mapping[str, Any]) -> Any:
    if name not in offered:
        near = closest(name, list(offered))
        fix = f"did you mean {near}?" if near else f"choose from {', '.join(offered)}"
        raise InputError(f"{name}: these results have no such {kind}; {fix}")
    return offered[name]


def _inches(width: str | None) -> float:
    text = str(width or "column")
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*(in|cm|mm|pt)\s*", _NAMED_WIDTHS.get(text, text))
    if not found or not 1.5 <= (inches := float(found[1]) / _PER_INCH[found[2]]) <= 30:
        raise InputError(f"width {text}: give column, page, or a length from 1.5in to 30in, such as 84mm or 241pt")
    return inches


def _csv(rows: Rows) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()


def _latex(rows: Rows, remarks: Sequence[str]) -> str:
    def cell(value: object) -> str:
        return re.sub(r"^-(?=\d)", "$-$", printable(str(value)).translate(_LATEX))

    head, *body = (" & ".join(map(cell, row)) + r" \\" for row in rows)
    lines = [
        *(f"% {printable(remark)}" for remark in (r"Needs \usepackage{booktabs}.", *remarks)),
        rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}",
        *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
