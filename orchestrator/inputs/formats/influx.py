"""InfluxDB 2's CSV, which has a row for each field of a point. The CSV of InfluxDB 1 and 3 is a plain table."""

from dataclasses import replace

from ranloop.orchestrator.inputs.formats.known import Known
from ranloop.orchestrator.inputs.table import Row, Table
from ranloop.orchestrator.inputs.trace_options import Log

_NEEDED = {"_time", "_value", "_field"}
_NOT_TAGS = {*_NEEDED, "", "result", "table", "_start", "_stop"}


def read(table: Table, log: Log) -> Known | None:
    """A column for each field, and a series for each set of tags."""
    header = table.header_with("time", "value", "field")
    if header is None or not _NEEDED.issubset(header.cells) or "_value" in (log.value_titles or ()):
        return None
    titles, fields = header.cells, dict[str, None]()
    points: dict[tuple[str, tuple[tuple[str, str], ...]], tuple[int, dict[str, str]]] = {}
    for row in table.rows():
        if _NEEDED.issubset(row.cells):  # measurements with other tags have a header of their own
            titles = row.cells
        elif not row.is_comment and _NEEDED.issubset(cells := dict(zip(titles, row.cells, strict=False))):
            tags = tuple((key, value) for key, value in cells.items() if key not in _NOT_TAGS)
            points.setdefault((cells["_time"], tags), (row.line, {}))[1][cells["_field"]] = cells["_value"]
            fields[cells["_field"]] = None
    tag_sets = {tags for _, tags in points}
    shared = set.intersection(*map(set, tag_sets)) if len(tag_sets) > 1 else set()
    keys = list(dict.fromkeys(key for _, tags in points for key, _ in tags))
    rows = [Row(header.line, ["_time", "tags", *keys, *fields])]
    for (time, tags), (line, values) in points.items():
        name = ",".join(f"{key}={value}" for key, value in tags if (key, value) not in shared) or "all"
        rows.append(
            Row(line, [time, name, *(dict(tags).get(key, "") for key in keys), *(values.get(f, "") for f in fields)])
        )
    defaults = {"time_column": "_time", "series_column": "tags"}
    return Known(replace(table.of_rows(rows), origin="InfluxDB's CSV"), defaults)
