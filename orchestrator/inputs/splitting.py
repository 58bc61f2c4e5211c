"""Whose each row of a log is. The rows of several cells or UEs must never be averaged into one series."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.base.message_text import in_natural_order, listed, quoted, warn_once
from ranloop.orchestrator.inputs.columns import folded
from ranloop.orchestrator.inputs.logs import Sheet
from ranloop.orchestrator.inputs.rows import Label
from ranloop.orchestrator.inputs.text import is_garbled
from ranloop.orchestrator.inputs.trace_options import MAX_SERIES, NO_SERIES, Log

_MANY = 0.2  # of the rows; a single logger with a coarse clock repeats fewer of its times
_NEARLY_ALL = 0.9


class Split(NamedTuple):
    title: str  # of the columns that decided
    rows_of: dict[str, IntArray]  # by the series' name, in natural order


def split_rows(sheet: Sheet, log: Log, labels: list[Label], times_s: FloatArray) -> Split | None:
    """None if the rows are of one series."""
    if sheet.series:
        return _split(sheet, labels, times_s)
    if log.series_column == NO_SERIES:
        return None
    labels = [label for label in labels if 1 < len(label.names) < len(times_s)]
    order = np.argsort(times_s, kind="stable")
    found = _sharing_times(labels, times_s) or [each for each in labels if _take_turns(each, times_s, order)][:1]
    if found and len(sheet.values) == 1:
        return _split(sheet, found, times_s)
    # A phone changes its cell now and then. Rows that change theirs all the time are of several at once.
    owners = (
        each for each in labels if each.is_owner and _changes(each, order) > max(len(order) / 3, len(each.names) - 1)
    )
    if mixed := found or list(owners):
        raise sheet.table.error(
            sheet.header.line,
            f"has the rows of several {quoted(mixed[0].column.title)} among each other; "
            f"set {log.key}.series_column to it, or to {NO_SERIES} if they are of one series",
        )
    return None


def _changes(label: Label, order: IntArray) -> int:
    return int(np.count_nonzero(np.diff(label.codes[order])))


def _joint_codes(labels: list[Label] | tuple[Label, ...]) -> IntArray:
    codes = labels[0].codes
    for label in labels[1:]:
        codes = np.unique(codes * len(label.names) + label.codes, return_inverse=True)[1]
    return codes


def _sharing_times(labels: list[Label], times_s: FloatArray) -> list[Label]:
    """The column, or the two, that tell apart the rows that have the same time."""
    moments, moment_of = np.unique(times_s, return_inverse=True)
    rows, repeats = len(times_s), len(times_s) - len(moments)
    best, most_told = [], 0.0
    for chosen in (*combinations(labels, 1), *combinations(labels, 2)) if repeats >= _MANY * rows else ():
        codes = _joint_codes(chosen)
        count = int(codes.max()) + 1
        told = len(np.unique(moment_of * count + codes)) - len(moments)
        # A column of measured whole numbers tells rows apart too, but few of its values are there at most times.
        is_named = all(label.is_owner or label.is_text for label in chosen)
        if count <= rows / 2 and (is_named or rows >= 0.7 * count * len(moments)):
            if told >= _NEARLY_ALL * repeats:
                return list(chosen)
            # Each series may have several rows of one time itself. Then nearly all of them must be there at each time.
            is_whole = all(label.is_owner for label in chosen) or told >= _NEARLY_ALL * (count - 1) * len(moments)
            if is_named and is_whole and told > most_told:
                best, most_told = list(chosen), told
    return best if most_told >= len(moments) / 2 else []


def _take_turns(label: Label, times_s: FloatArray, order: IntArray) -> bool:
    """Series whose clocks differ a little share no time, but each has a steady step of its own."""
    rows, count = len(order), len(label.names)
    if not (label.is_owner or label.is_text) or rows < 3 * count or _changes(label, order) < 0.6 * rows:
        return False
    by_series = np.lexsort((times_s, label.codes))
    steps_s = np.diff(times_s[by_series])[np.diff(label.codes[by_series]) == 0]
    usual_s = np.median(steps_s)
    return bool(np.mean(abs(steps_s - usual_s) < usual_s / 4) >= _NEARLY_ALL)


def _split(sheet: Sheet, labels: list[Label], times_s: FloatArray) -> Split:
    title, codes = listed([repr(label.column.title) for label in labels]), _joint_codes(labels)
    if codes.max() >= MAX_SERIES:
        raise sheet.table.error(sheet.header.line, f"{title} has more than the limit of {MAX_SERIES:,} series")
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    rows_of = {"/".join(label.names[label.codes[rows[0]]] for label in labels): rows for rows in groups}
    rows_of = _joined_spellings(sheet, rows_of, times_s)
    if garbled := not sheet.table.unicode and next(filter(is_garbled, rows_of), None):
        warn_once(f"{sheet.table.path}: the name {quoted(garbled)} may be garbled, and match no cell; save it as UTF-8")
    return Split(title, {name: rows_of[name] for name in in_natural_order(rows_of)})


def _joined_spellings(sheet: Sheet, rows_of: dict[str, IntArray], times_s: FloatArray) -> dict[str, IntArray]:
    """`North` among the rows of `north` is the same series, unless the two have rows at the same time."""
    joined: dict[str, IntArray] = {}
    usual: dict[str, str] = {}
    for name in sorted(rows_of, key=lambda name: -len(rows_of[name])):
        rows, other = rows_of[name], usual.setdefault(folded(name), name)
        if other == name or np.isin(times_s[rows], times_s[joined[other]]).any():
            joined[name] = rows
        else:
            joined[other] = np.union1d(joined[other], rows)
            warn_once(
                f"{sheet.table.path}: {quoted(name)} is read as {quoted(other)}; rename it if it is another series"
            )
    return joined
