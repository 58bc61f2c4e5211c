"""The statistics of ns-3's LTE module: DlMacStats.txt, DlRlcStats.txt, DlPdcpStats.txt and those of the uplink."""

from collections.abc import Iterator
from dataclasses import replace

from ranloop.orchestrator.inputs.columns import body
from ranloop.orchestrator.inputs.formats.known import Known
from ranloop.orchestrator.inputs.table import Row, Table, plain
from ranloop.orchestrator.inputs.trace_options import Log

_DEFAULTS = {"series_column": "IMSI", "rate_unit": "bytes", "time_unit": "s"}


def read(table: Table, log: Log) -> Known | None:
    header = table.header_with("imsi", "cellid")
    if header is None:
        return None
    titles = {plain(title): title for title in header.cells}
    if {"start", "end", "txbytes"} <= titles.keys():
        named = replace(table, origin="ns-3's RLC or PDCP statistics")
        return Known(named, _DEFAULTS | {"time_column": titles["start"], "rate_column": titles["txbytes"]})
    is_uplink = {"size", "sframe"} <= titles.keys()
    blocks = [titles[name] for name in (["size"] if is_uplink else ["sizetb1", "sizetb2"]) if name in titles]
    if "time" not in titles or not blocks:
        return None
    origin, total = f"ns-3's {'up' if is_uplink else 'down'}link MAC statistics", " + ".join(blocks)
    summed = table.of_rows(_with_total(table, header, blocks, total)) if len(blocks) > 1 else table
    return Known(replace(summed, origin=origin), _DEFAULTS | {"rate_column": total, "step": 0.001})


def _with_total(table: Table, header: Row, blocks: list[str], total: str) -> Iterator[Row]:
    """With two layers, a row has two transport blocks."""
    columns = [header.cells.index(title) for title in blocks]
    yield Row(header.line, [*header.cells, total])
    for row in body(table, header):
        sizes = [row.cell(column) for column in columns]
        # What is no size is passed on, to be refused or skipped at its line.
        odd = next((size for size in sizes if not size.isdecimal()), None)
        text = str(sum(map(int, sizes))) if odd is None else odd
        yield Row(row.line, [*map(row.cell, range(len(header.cells))), text])
