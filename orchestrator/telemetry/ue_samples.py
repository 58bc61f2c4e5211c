"""The `ue_*` columns of a radio's samples, summed into rows of the store's `ue_samples`."""

from typing import Any, NamedTuple

import numpy as np

from ranloop.agents.protocol.arrays import unpack
from ranloop.agents.protocol.messages import Sample
from ranloop.base.arrays import FloatArray, IntArray

UE_COLUMNS = ("cell", "rnti", "slice", "ttis", "offered_mbps", "carried_mbps", "used_rbs", "packets", "packet_delay_ms")
_FIGURES = ("ue_offered_bits", "ue_carried_bits", "ue_used_rbs", "ue_packets", "ue_delay_ms")
_LARGEST = 2**53


class Ues(NamedTuple):
    """The UEs of one sample."""

    keys: IntArray  # [ue, 3]: the agent's cell, the RNTI, and the slice or -1
    sums: FloatArray  # [6, ue]: TTIs, bits offered and carried, RBs, packets, and their delays in ms. NaN is not known


def ues_of(sample: Sample, cells: int, slices: int) -> Ues | None:
    """Raises ValueError if the columns are misshapen."""
    if "ue_rnti" not in sample.columns:
        return None
    names = ("ue_rnti", "ue_slice", *_FIGURES)
    given = {name: unpack(sample.columns[name]).real.astype(float) for name in names if name in sample.columns}
    shape = given["ue_rnti"].shape
    if len(shape) != 2 or shape[0] != cells or any(column.shape != shape for column in given.values()):
        raise ValueError("a column is not one number for each UE of each cell")
    there = given["ue_rnti"] > 0
    cell = there.nonzero()[0]
    unknown = np.full(len(cell), np.nan)
    table = np.array([given[name][there] if name in given else unknown for name in names])
    if (np.abs(table) > _LARGEST).any():
        raise ValueError("a figure of a UE is too large")
    rnti, in_slice, offered_bits, carried_bits, rbs, packets, delay_ms = table
    keys = np.column_stack([cell, rnti, np.where((in_slice >= 0) & (in_slice < slices), in_slice, -1)])
    delays_ms = np.where(packets == 0, 0, delay_ms * packets)
    ttis = np.full(len(cell), sample.ttis)
    return Ues(keys.astype(np.int64), np.array([ttis, offered_bits, carried_bits, rbs, packets, delays_ms]))


class UeSums:
    def __init__(self, first_cell: int, slot_ns: int) -> None:
        self._first_cell, self._slot_us = first_cell, slot_ns / 1000
        self._parts: list[Ues] = []  # a new one whenever a UE has come, left or changed its slice

    def add(self, ues: Ues | None) -> None:
        if ues and self._parts and np.array_equal(ues.keys, self._parts[-1].keys):
            self._parts[-1].sums[:] += ues.sums
        elif ues:
            self._parts.append(ues)

    def take_rows(self) -> list[tuple[Any, ...]]:
        """In the order of UE_COLUMNS. The sums then start again."""
        parts, self._parts = self._parts, []
        if not any(len(part.keys) for part in parts):
            return []
        keys, places = np.unique(np.concatenate([part.keys for part in parts]), axis=0, return_inverse=True)
        ttis, offered_bits, carried_bits, rbs, packets, delays_ms = (
            np.bincount(places.ravel(), values) for values in np.concatenate([part.sums for part in parts], axis=1)
        )
        time_us = ttis * self._slot_us  # bits a microsecond are Mbit/s
        mean_delay_ms = delays_ms / np.where(packets > 0, packets, np.nan)
        figures = np.array([ttis, offered_bits / time_us, carried_bits / time_us, rbs / ttis, packets, mean_delay_ms])
        return [
            (self._first_cell + cell, rnti, None if in_slice < 0 else in_slice, *row)
            for (cell, rnti, in_slice), row in zip(keys.tolist(), figures.T.tolist(), strict=True)
        ]
