"""The times of a log's rows, once they are seconds: their usual step, restarts, and pauses between recordings."""

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.orchestrator.inputs.table import Table

_OVERLAP_TIMES = 10  # fewer may be rows out of order
_PAUSE_STEPS = 100
_SURE_PAUSE_S = 3 * 3600.0
# A recording is stamped by a clock, and has many rows. A schedule that was typed may well hold a value for minutes.
_RECORDING_PAUSE_S, _RECORDING_TIMES = 60.0, 20


def usual_step_s(times_s: FloatArray, otherwise_s: float) -> float:
    """`times_s` are distinct and rising."""
    return float(np.quantile(np.diff(times_s), 0.5, method="lower")) if len(times_s) > 1 else otherwise_s


def refuse_restart(table: Table, lines: IntArray, times_s: FloatArray, values: FloatArray) -> None:
    """Sorting would blend two stretches that cover the same times. `values` is [row] or [row, column]."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(times_s) < 0) + 1, [len(times_s)]])
    is_long = np.diff(edges) >= _OVERLAP_TIMES
    for index in np.flatnonzero(is_long[:-1] & is_long[1:]):
        start, back, end = edges[index : index + 3]
        first_s, last_s = max(times_s[start], times_s[back]), min(times_s[back - 1], times_s[end - 1])
        before, after = (
            rows[(times_s[rows] >= first_s) & (times_s[rows] <= last_s)]
            for rows in (np.arange(start, back), np.arange(back, end))
        )
        overlap = min(len(np.unique(times_s[rows])) for rows in (before, after))
        if overlap >= _OVERLAP_TIMES and not np.array_equal(values[before], values[after], equal_nan=True):
            raise table.error(
                int(lines[back]),
                "the time starts again here, as when logs are joined or a counter wraps; "
                "make the times run on, or give each log a file of its own",
            )


def without_pauses(
    times_s: FloatArray, step_s: float, max_gap_s: float | None, by_clock: bool
) -> tuple[FloatArray, FloatArray]:
    """The times with each pause between recordings cut to `step_s`, and the pauses' lengths."""
    moments_s, moment_of = np.unique(times_s, return_inverse=True)
    gaps_s = np.diff(moments_s)
    if max_gap_s is None:
        is_recording = by_clock and len(moments_s) >= _RECORDING_TIMES
        max_gap_s = max(_PAUSE_STEPS * step_s, _RECORDING_PAUSE_S if is_recording else _SURE_PAUSE_S)
    is_pause = gaps_s > max(max_gap_s, step_s)
    cut_s = np.append(0, np.cumsum(np.where(is_pause, gaps_s - step_s, 0)))
    return np.round(times_s - cut_s[moment_of], 6), gaps_s[is_pause]
