"""Mahimahi's link traces: each line is the millisecond at which one packet can be delivered."""

import re

import numpy as np

from ranloop.orchestrator.inputs.formats.known import Known
from ranloop.orchestrator.inputs.table import Table
from ranloop.orchestrator.inputs.trace_options import Log, Trace

_PACKET_BYTES = 1500
_LINES = re.compile(r"\s*+(?:[0-9]{1,9}+[ \t]*+(?:\n\s*+|$))++")


def read(table: Table, log: Log) -> Known | None:
    # With these keys, a column of whole numbers holds rates.
    if not isinstance(log, Trace) or log.step or log.rate_unit or not _LINES.fullmatch(table.text):
        return None
    times_ms = np.array(table.text.split(), np.int64)
    length_ms = times_ms[-1]
    if (np.diff(times_ms) < 0).any() or not length_ms:
        return None
    # It begins at 0 and repeats at its last time, so the first and the last millisecond always get a row.
    busy_ms, packets = np.unique(np.append(times_ms % length_ms, [0, length_ms - 1]), return_counts=True)
    packets[0] -= 1
    packets[-1] -= 1
    rows = [["time [ms]", "bytes"], *np.column_stack([busy_ms, _PACKET_BYTES * packets]).astype(str).tolist()]
    origin = f"a Mahimahi trace of {len(times_ms):,} packets of {_PACKET_BYTES:,} bytes"
    return Known(table.of_records(rows, origin, "row"), {"step": 0.001, "rate_unit": "bytes"})
