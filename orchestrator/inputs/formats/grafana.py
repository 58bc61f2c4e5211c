"""A Grafana panel's CSV: a row for each value in old releases, and in newer ones values as the panel shows them."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice

from ranloop.base.units import mbps_in
from ranloop.orchestrator.inputs.columns import Column, body, called, parse_header, parse_title
from ranloop.orchestrator.inputs.decimals import read_numbers
from ranloop.orchestrator.inputs.formats.known import Known
from ranloop.orchestrator.inputs.table import Cell, Row, Table, is_missing
from ranloop.orchestrator.inputs.trace_options import Log, Trace

_FORMATTED = re.compile(r"(.*[0-9])\s*([kKMG]?)(i?)(b/s|B/s|bps|bit/s)")
_SAMPLE_ROWS = 1000
_QUANTITIES = {
    "dl", "ul", "downlink", "uplink", "down", "up", "download", "upload", "rx", "tx", "offered", "carried",
    "cqi", "mcs", "snr", "sinr", "bler", "rate", "brate", "bitrate", "throughput",
}  # fmt: skip


def read_rows(table: Table, log: Log) -> Known | None:
    """The names of the series become the titles of columns, where they may tell the quantity and its unit."""
    header = table.header_with("series", "time", "value")
    if header is None or header.cells != ["Series", "Time", "Value"]:
        return None
    if log.series_column or "value" in map(str.casefold, log.value_titles or ()):
        return None
    # Its times are in whole seconds, so a series may have several values at one. Each gets a row of its own.
    by_time: dict[str, dict[int, tuple[int, dict[str, str]]]] = {}
    repeats: Counter[tuple[str, str]] = Counter()
    names: dict[str, None] = {}
    for row in body(table, header):
        name, time = row.cell(0), row.cell(1)
        repeats[name, time] += 1
        by_time.setdefault(time, {}).setdefault(repeats[name, time], (row.line, {}))[1][name] = row.cell(2)
        names[name] = None
    rows = [
        Row(line, [time, *(values.get(name, "") for name in names)])
        for time, own in by_time.items()
        for line, values in own.values()
    ]
    wide = replace(table.of_rows([Row(header.line, ["Time", *names]), *rows]), origin="Grafana's CSV")
    return read_formatted(wide, log) or Known(wide, _all_of(list(names)))


def read_formatted(table: Table, log: Log) -> Known | None:
    """Values such as 850 kb/s and 1.2 Mb/s, each with a unit of its own."""
    header = table.header_with("time") if isinstance(log, Trace) else None
    if header is None:
        return None
    sample = islice((row for row in table.rows() if row.line > header.line), _SAMPLE_ROWS)
    columns = sorted({index for row in sample for index, text in enumerate(row.cells) if _FORMATTED.fullmatch(text)})
    others = [column for column in parse_header(header) if column.index not in columns]
    # Beside a column of plain rates, such text is a remark, as the name of a tariff is.
    if not columns or columns[-1] >= len(header.cells) or any(map(_may_be_rates, others)):
        return None
    if any(called(others, title) for title in log.value_titles or ()):
        return None
    rows = [Row(row.line, [*map(row.cell, range(len(header.cells)))]) for row in body(table, header)]
    titles = list(header.cells)
    for column in columns:
        cells = [Cell(row.line, row.cells[column]) for row in rows]
        for row, mbps in zip(rows, _in_mbps(table, cells), strict=True):
            row.cells[column] = repr(mbps)
        titles[column] += " [Mbps]"
    converted = replace(table.of_rows([Row(header.line, titles), *rows]), origin="rates that each have a unit")
    return Known(converted, _all_of([titles[column] for column in columns]))


def _may_be_rates(column: Column) -> bool:
    return bool(mbps_in(column.unit or "")) or any("rate" in word or word == "throughput" for word in column.words)


def _in_mbps(table: Table, cells: list[Cell]) -> list[float]:
    numbers, factors = [], []
    for line, text in cells:
        if formatted := _FORMATTED.fullmatch(text):
            text, prefix, binary, unit = formatted.groups()
            extra = 1.024 ** " kmg".index(prefix.lower() or " ") if binary else 1.0
            factors.append(extra * (mbps_in(prefix + unit) or 0.0))
        elif is_missing(text) or text == "0":
            factors.append(0.0)
        else:
            raise table.error(line, f"the rate {text!r} has no unit, as the others have; write it like 1.5 Mb/s")
        numbers.append(Cell(line, text))
    return [
        value * factor for value, factor in zip(read_numbers(table, numbers, "rate").tolist(), factors, strict=True)
    ]


def _all_of(titles: list[str]) -> dict[str, list[str]]:
    """A panel's lines are all series, unless their titles tell of different quantities or directions."""
    columns = [parse_title(0, title) for title in titles]
    kinds = {(bool(column.unit), frozenset(_QUANTITIES.intersection(column.words))) for column in columns}
    if len(kinds) != 1:
        return {}
    [(has_unit, words)] = kinds
    keys = ["cqi_column"] if "cqi" in words else ["rate_column"] if has_unit or words else ["rate_column", "cqi_column"]
    return dict.fromkeys(keys, titles)
