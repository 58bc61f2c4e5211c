"""The metrics of srsRAN 4G and the srsRAN Project: the console's table, the CSV files and the JSON reports."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ranloop.orchestrator.inputs.columns import body
from ranloop.orchestrator.inputs.decimals import read_numbers
from ranloop.orchestrator.inputs.formats.documents import cell_text, objects
from ranloop.orchestrator.inputs.formats.known import Known
from ranloop.orchestrator.inputs.table import Cell, Row, Table, is_missing
from ranloop.orchestrator.inputs.trace_options import Log

_CONSOLE_HEADER = re.compile(r" mcs [^\n]{0,40} brate [^\n]{0,80} brate\b")
_ESCAPES = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_SCALED = re.compile(r"([0-9]+(?:\.[0-9]*)?)([mkMG]?)")
_EXPONENTS = {"m": "e-3", "": "", "k": "e3", "M": "e6", "G": "e9"}
_USUAL_PERIOD_S = 1.0
_TITLES = ["ue", "cqi", "dl_brate [bps]", "ul_brate [bps]"]
_JSON_KEYS = (("rnti", "ue_rnti"), ("cqi", "dl_cqi"), ("dl_brate", "dl_bitrate"), ("ul_brate", "ul_bitrate"))


def read_console(table: Table, log: Log) -> Known | None:
    """The table has no times. It prints a row for each UE once a period, so a period ends when a UE comes again."""
    if " brate " not in table.text or not _CONSOLE_HEADER.search(table.text):
        return None
    period_s = log.step or _USUAL_PERIOD_S
    found = list(_console_rows(table.text))
    if not found:
        raise table.error(None, "has the header of srsRAN's console table, but no row; log while a UE is attached")
    # Two cells may give out the same RNTI.
    by_cell = len({fields.get("pci") for _, fields in found if "rnti" in fields}) > 1
    rows, period, seen = [Row(found[0][0] - 1, ["time [s]", *_TITLES])], 0, set[str]()
    for line, fields in found:
        # A UE's own console has a row for each carrier instead.
        ue = str(int(fields["rnti"], 16)) if "rnti" in fields else fields.get("cc") or fields.get("rat") or "0"
        ue = f"{fields.get('pci')}/" * by_cell + ue
        if ue in seen:
            period, seen = period + 1, set()
        seen.add(ue)
        rates = (_unscaled(fields.get(name, "")) for name in ("brate", "ul_brate"))
        rows.append(Row(line, [f"{period * period_s:.6f}", ue, fields.get("cqi", ""), *rates]))
    origin = f"srsRAN's console table, taken to be printed every {period_s:g} s"
    return Known(replace(table.of_rows(rows), origin=origin), {"series_column": "ue"}, uses_step=True)


def _console_rows(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    """The table's rows among the console's other lines. Of two equal titles, the first is the downlink's."""
    titles: list[str] = []
    for line, written in enumerate(text.split("\n"), 1):
        words = _ESCAPES.sub("", written).replace("|", " ").split()
        if words.count("brate") == 2:
            titles = [f"ul_{word}" if word in words[:index] else word for index, word in enumerate(words)]
        elif titles and len(titles) - 2 <= len(words) <= len(titles):
            fields = dict(zip(titles, words, strict=False))
            if len(words) < len(titles):  # wide values of the uplink have run together
                fields.pop("ul_brate", None)
            if _SCALED.fullmatch(fields.get("brate", "")) and re.fullmatch("(0x)?[0-9a-f]+", fields.get("rnti", "0")):
                yield line, fields


def _unscaled(text: str) -> str:
    scaled = _SCALED.fullmatch(text)
    return scaled[1] + _EXPONENTS[scaled[2]] if scaled else ""


def read_csv(table: Table, log: Log) -> Known | None:
    header = table.header_with("time", "dlbrate")
    if header is None or "dl_brate" not in header.cells:
        return None
    if header.cells[:2] == ["time", "nof_ue"]:  # its `time` counts reports
        period_s = log.step or _USUAL_PERIOD_S
        if log.step:
            rows = [row for row in body(table, header) if row.cells[0].isdecimal()]
            timed = (Row(row.line, [f"{int(row.cells[0]) * period_s:.6f}", *row.cells[1:]]) for row in rows)
            table = table.of_rows([header, *timed])
        origin = "srsENB's metrics" + f", taken to be written every {period_s:g} s" * (not log.time_unit)
        return Known(replace(table, origin=origin), {"time_unit": "s"}, uses_step=True)
    if header.cells[:2] != ["time", "cc"]:
        return None
    if not (log.series_column or getattr(log, "rate_column", None)):
        table = table.of_rows(_over_carriers(table, header))
    return Known(replace(table, origin="srsUE's metrics"), {"time_unit": "ms"})


def _over_carriers(table: Table, header: Row) -> Iterator[Row]:
    """A UE writes a row for each carrier, and its rate is their sum."""
    column = header.cells.index("dl_brate")
    rows = [row for row in body(table, header) if not is_missing(row.cell(column))]
    rates = read_numbers(table, [Cell(row.line, row.cell(column)) for row in rows], "rate").tolist()
    yield Row(header.line, ["time", "dl_brate"])
    total = 0.0
    for index, (row, rate) in enumerate(zip(rows, rates, strict=True), 1):
        total += rate
        if index == len(rows) or rows[index].cell(0) != row.cell(0):
            yield Row(row.line, [row.cell(0), repr(total)])
            total = 0.0


def read_json(table: Table, documents: list[dict[str, Any]]) -> Known | None:
    found = [
        (report["timestamp"], pci, ue) for report in documents if "timestamp" in report for pci, ue in _ues(report)
    ]
    if not found:
        return None
    by_cell = len({cell_text(pci) for _, pci, _ in found}) > 1
    rows = [["timestamp", *_TITLES]]
    for timestamp, pci, ue in found:
        rnti, *values = (next((ue[key] for key in keys if key in ue), None) for keys in _JSON_KEYS)
        name = f"{pci}/" * by_cell + cell_text(rnti)
        rows.append([cell_text(timestamp), name, *map(cell_text, values)])
    return Known(table.of_records(rows, "srsRAN's JSON metrics", "UE report"), {"series_column": "ue"})


def _ues(report: dict[str, Any]) -> Iterator[tuple[object, dict[str, Any]]]:
    """Each with its cell's PCI. Releases differ in how they nest the lists."""
    for cell in (report, *objects(report.get("cell_list")), *objects(report.get("cells"))):
        cell = _unwrapped(cell, "cell_container")
        for ue in objects(cell.get("ue_list")):
            ue = _unwrapped(ue, "ue_container")
            yield ue.get("pci", _unwrapped(cell, "cell_metrics").get("pci")), ue


def _unwrapped(outer: dict[str, Any], key: str) -> dict[str, Any]:
    inner = outer.get(key)
    return inner if isinstance(inner, dict) else outer
