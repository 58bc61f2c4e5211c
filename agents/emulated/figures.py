"""What the emulated cells count: the columns of a sample, and the running totals that controllers observe."""

import numpy as np

from ranloop.agents.emulated.feature import Cells
from ranloop.agents.emulated.load import slice_of_ues
from ranloop.base.arrays import AnyArray, BoolArray, Float32Array, FloatArray, IntArray
from ranloop.base.compiled import fixed_types, kernel, summing

_RUNNING = ("carried_bits", "waiting_bits", "used_rbs")
_ROWS = {"total_carried_bytes": 0, "total_backlog_bytes": 1, "total_power_rbs": 2, "total_ttis": 3}


class Figures:
    def __init__(self, cells: Cells, ues: AnyArray, offered_bits: IntArray, slot_ns: int, steered: bool) -> None:
        """`steered` cells send below their nominal power."""
        self._cells, self._ues, self._offered_bits = cells, ues, offered_bits
        self._audit = fixed_types(_audit)
        self._slot_us, self._ttis = slot_ns / 1000, 0
        self._earlier = np.zeros((len(_RUNNING), len(ues)), np.int64)  # in samples before this
        self._add_up, self._whole_bytes = fixed_types(_add_up), fixed_types(_whole_bytes)
        self._running, self._running_ttis = np.zeros((len(_ROWS), len(ues)), np.int64), 0
        self._power_rbs = np.zeros(len(ues)) if steered else None
        self._sampled_bits = np.zeros((2, *offered_bits.shape), np.int64)  # offered and delivered
        self._slices = np.tile(slice_of_ues(cells.setup).astype(np.int16), (len(ues), 1))

    def count(self, emission: Float32Array, masks: BoolArray, overflow: AnyArray, load: AnyArray) -> None:
        self._ttis += 1
        self._audit(emission, masks, overflow, self._cells.claimed, load, self._cells.totals)
        if self._power_rbs is not None:
            _add_power(emission, self._power_rbs)

    def observe(self, name: str) -> AnyArray:
        cells = self._cells
        if name == "ue_backlog_bytes":
            return self._whole_bytes(cells.backlog_bits)
        if name == "ue_total_carried_bytes":
            return cells.delivered_bits >> 3
        if name == "total_power_rbs" and self._power_rbs is not None:
            return self._power_rbs.copy()
        if self._running_ttis != self._ttis:  # all at once, since a controller may observe them in every TTI
            self._running, self._running_ttis = np.empty_like(self._running), self._ttis
            self._add_up(self._ttis, self._earlier, cells.totals, self._running)
        total: IntArray = self._running[_ROWS[name]]
        return total

    def sample(self, ttis: int) -> tuple[dict[str, AnyArray], AnyArray]:
        totals, ues = self._cells.totals.copy(), self._ues
        served = ues["blocks"] > 0
        ue_sinr_db = ues["sinr_sum_db"] / np.maximum(ues["blocks"], 1).astype(np.float32)
        means = ("request_rbs", "mask_rbs", "used_rbs", "overflow_rbs")
        columns: dict[str, AnyArray] = {name: totals[name] / ttis for name in means}
        columns |= {name: totals[name] for name in ("blocks", "failed_blocks", "mask_violations")}
        for name in ("offered", "carried", "dropped"):
            columns[f"{name}_mbps"] = totals[f"{name}_bits"] / (self._slot_us * ttis)
        columns["backlog_kbit"] = totals["waiting_bits"] / (1000 * ttis)
        with np.errstate(invalid="ignore"):
            columns["sinr_db"] = ue_sinr_db.sum(axis=1) / served.sum(axis=1)

        bits = np.stack([self._offered_bits, self._cells.delivered_bits])
        columns["ue_offered_bits"], columns["ue_carried_bits"] = bits - self._sampled_bits
        # A UE's RBs in joint transmission, or at another cell, are not counted, so its total is not known.
        if self._cells.setup.features.keys().isdisjoint(("joint", "power")):
            columns["ue_used_rbs"] = ues["used_rbs"][:, : bits.shape[2]].astype(np.int32)
        if self._cells.setup.traffic.slices:
            columns["ue_slice"] = self._slices
        self._sampled_bits = bits
        for field, earlier in zip(_RUNNING, self._earlier, strict=True):
            earlier += totals[field]
        self._cells.totals[:] = ues["blocks"] = ues["sinr_sum_db"] = ues["used_rbs"] = 0
        return columns, ue_sinr_db[served]


@kernel
def _add_up(ttis: int, earlier: IntArray, totals: AnyArray, running: IntArray) -> None:
    for cell in range(len(totals)):
        running[0, cell] = (earlier[0, cell] + totals[cell].carried_bits) >> 3
        running[1, cell] = (earlier[1, cell] + totals[cell].waiting_bits) >> 3
        running[2, cell] = earlier[2, cell] + totals[cell].used_rbs
        running[3, cell] = ttis


@summing
def _add_power(emission: Float32Array, power_rbs: FloatArray) -> None:
    for cell in range(len(emission)):
        power_rbs[cell] += emission[cell].sum()


@kernel
def _audit(
    emission: Float32Array, masks: BoolArray, overflow: AnyArray, claimed: BoolArray, load: AnyArray, totals: AnyArray
) -> None:
    """Counts from what went on the air and the request that was reported, so it does not take the scheduler's word."""
    for cell in range(len(masks)):
        outside, opened = np.int32(0), np.int32(0)
        for rb in range(masks.shape[1]):
            outside += np.int32((emission[cell, rb] > 0) & ~(masks[cell, rb] | claimed[cell, rb]))
        for rb in range(masks.shape[1] if outside else 0):
            beyond = (emission[cell, rb] > 0) & ~(masks[cell, rb] | claimed[cell, rb])
            opened += np.int32(beyond & (overflow[cell, rb] > 0) & (overflow[cell, rb] <= load[0, cell]))
        totals[cell].overflow_rbs += opened
        totals[cell].mask_violations += outside - opened


@kernel
def _whole_bytes(bits: IntArray) -> IntArray:
    return (bits + 7) >> 3
