"""Logs of amounts, such as bytes: a row's amount is sent once, where a rate would hold until the next row."""

import re
from typing import Literal

import numpy as np

from ranloop.base.arrays import FloatArray
from ranloop.orchestrator.inputs.columns import Column

# What a log's values are. With `unsure`, they are amounts unless they look like a running total.
Counting = Literal["rates", "converted", "amounts", "unsure", "totals"]

_SIZE = re.compile(r"size(tb[12])?|(tb|pkt|packet)size|tbs|len|length")
_PREFIXED = {"kbyte": 8e3, "kilobyte": 8e3, "mbyte": 8e6, "megabyte": 8e6}
_NOT_SENT = {"per", "rate", "throughput", "buffer", "buffered", "queue", "queued", "backlog", "lost", "dropped"}
_RISING_ROWS = 4


def is_amount(column: Column) -> bool:
    if column.unit or _NOT_SENT.intersection(column.words):
        return False
    return bits_in(column) is not None or any(map(_SIZE.fullmatch, column.words))


def bits_in(column: Column) -> float | None:
    """The bits in one unit of the column, if its title tells."""
    for word in column.words:
        if word.removesuffix("s") in _PREFIXED:
            return _PREFIXED[word.removesuffix("s")]
        if word.endswith(("bytes", "byte", "octets", "bits")):
            return 1.0 if word.endswith("bits") else 8.0
    return None


def looks_like_a_total(values: FloatArray) -> bool:
    """Whether it all but never falls; a counter does when it is reset."""
    steps = np.diff(values)
    return int(np.sum(steps > 0)) >= max(_RISING_ROWS, 20 * int(np.sum(steps < 0)))


def spread(starts_s: FloatArray, ends_s: FloatArray, amounts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Rising times, and the rate from each to the next, when every amount is sent evenly from its start to its end."""
    edges_s, edge_of = np.unique(np.concatenate([starts_s, ends_s]).round(6), return_inverse=True)
    first, last = np.split(edge_of, 2)
    rates = amounts / (edges_s[last] - edges_s[first])

    def running(weights: FloatArray) -> FloatArray:
        return np.cumsum(np.bincount(first, weights, len(edges_s)) - np.bincount(last, weights, len(edges_s)))[:-1]

    # Where nothing is sent the rate is exactly 0, whatever rounding the sums have gathered.
    return edges_s, np.where(running(np.sign(rates)) > 0, np.maximum(running(rates), 0.0), 0.0)
