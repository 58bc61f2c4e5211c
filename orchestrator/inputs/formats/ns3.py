"""The statistics of ns-3's LTE module: DlMacStats.txt, DlRlcStats.txt, DlPdcpStats.txt and those of the uplink."""

from collections.abc import Iterator
from dataclasses import replace

from ranloop.orchestrator.inputs.formats.known import Known
from ranloop.orchestrator.inputs.table import Row, Table
from ranloop.orchestrator.inputs.trace_options import Log

_BLOCKS = ("sizeTb1", "sizeTb2", "size")  # bytes; the uplink has the last
_DEFAULTS = {"series_column": "IMSI", "rate_unit": "bytes", "time_unit": "s"}


def read(table: Table, log: Log) -> Known | None:
    header = table.first_row()
    first, titles = header.cells[0].lstrip("% "), header.cells
    if not titles[0].startswith("%") or "IMSI" not in titles:
        return None
    if first == "start" and "TxBytes" in titles:
        named = replace(table, origin="ns-3's RLC or PDCP statistics")
        return Known(named, _DEFAULTS | {"time_column": titles[0], "rate_column": "TxBytes"})
    blocks = [title for title in _BLOCKS if title in titles]
    if first != "time" or not blocks:
        return None
    origin, total = f"ns-3's {'up' if blocks == ['size'] else 'down'}link MAC statistics", " + ".join(blocks)
    summed = table.of_rows(_with_total(table, header, blocks, total)) if len(blocks) > 1 else table
    return Known(replace(summed, origin=origin), _DEFAULTS | {"rate_column": total, "step": 0.001})


def _with_total(table: Table, header: Row, blocks: list[str], total: str) -> Iterator[Row]:
    """With two layers, a row has two transport blocks."""
    columns = [header.cells.index(title) for title in blocks]
    for row in table.rows():
        sizes = [row.cell(column) for column in columns]
        # What is no size is passed on, to be refused or skipped at its line.
        odd = next((size for size in sizes if not size.isdecimal()), None)
        text = total if row.cells == header.cells else str(sum(map(int, sizes))) if odd is None else odd
        yield Row(row.line, [*map(row.cell, range(len(header.cells))), text])
