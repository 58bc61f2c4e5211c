"""The output of `iperf3 --json` and `--json-stream`."""

import re
from typing import Any

from ranloop.base.message_text import quoted
from ranloop.orchestrator.inputs.formats.documents import cell_text, objects
from ranloop.orchestrator.inputs.formats.known import Known
from ranloop.orchestrator.inputs.table import Table
from ranloop.orchestrator.inputs.trace_options import Log

_SUMS = ("sum", "sum_bidir_reverse")  # over parallel streams; with --bidir, one for each direction
_TEXT_HEADER = re.compile(r"^\[ ID\](\[Role\])? Interval +Transfer ", re.MULTILINE)


def refuse_text(table: Table, log: Log) -> None:
    if "[ ID]" in table.text and _TEXT_HEADER.search(table.text):
        raise table.error(None, "is iperf's text output, whose figures are rounded; run iperf3 with --json")


def read(table: Table, documents: list[dict[str, Any]]) -> Known | None:
    tests = [document for document in documents if "intervals" in document]
    if len(tests) > 1:
        raise table.error(None, f"holds {len(tests)} tests of iperf3; give each a file of its own")
    events = [document.get("data") for document in documents if document.get("event") == "interval"]
    intervals = [
        each for each in objects(tests[0]["intervals"] if tests else events) if isinstance(each.get("sum"), dict)
    ]
    if not intervals:
        if tests and "error" in tests[0]:
            raise table.error(None, f"iperf3 measured nothing: {quoted(str(tests[0]['error']))}; run it again")
        return None
    sums = [name for name in _SUMS if all(isinstance(each.get(name), dict) for each in intervals)]
    rows = [["start [s]", "end", *(f"{name} [bytes]" for name in sums)]]
    for interval in intervals:
        first = interval["sum"]
        if not first.get("omitted"):  # the warm-up of --omit, after which the times start again
            values = (first.get("start"), first.get("end"), *(interval[name].get("bytes") for name in sums))
            rows.append([*map(cell_text, values)])
    return Known(
        table.of_records(rows, "iperf3's JSON", "interval"), {"time_column": "start [s]", "rate_unit": "bytes"}
    )
