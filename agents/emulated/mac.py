"""The eNB's own scheduler. Every TTI it serves UEs in turn, from the lowest RB of the mask upwards."""

import numpy as np

from ranloop.agents.emulated.feature import Cells
from ranloop.agents.emulated.state import FEEDBACK_TTIS, GRANT
from ranloop.base.arrays import AnyArray, BoolArray, Float32Array, IntArray
from ranloop.base.compiled import inlined, kernel
from ranloop.hw.radio import lte

_OUT_OF_RANGE_DB = -8.0  # below CQI 1 over the mask: no block would get through
_FAIRNESS_TTIS = 100.0
_FADED = np.exp(-np.arange(1500) / _FAIRNESS_TTIS).astype(np.float32)  # what is left of a UE's average
_LOWEST_DB, _STEPS_PER_DB, _STEPS = -20.0, 10, 500
_LARGEST_REQUEST = 65_535


class Mac:
    def __init__(self, cells: Cells, ues: AnyArray) -> None:
        setup, count = cells.setup, len(ues)
        self._cells, self._ues = cells, ues
        self._fair = setup.mac == "proportional_fair"
        self._block_bits = lte.block_bits(setup.rbs)
        levels_db = _LOWEST_DB + np.arange(_STEPS) / _STEPS_PER_DB
        self._mcs_at = np.maximum(0, np.searchsorted(lte.mcs_sinr_db(), levels_db, side="right") - 1)
        self._allowed = np.zeros((count, setup.rbs), np.uint16)  # each mask's RBs, in order
        self._allowed_counts = np.zeros((count, 2), np.int64)  # below the edge part, and in all
        self.set_aside(None)
        # A TTI's grants and their counts, kept until they are decoded.
        self._in_flight = [
            (np.zeros((count, min(setup.rbs, setup.ues_per_cell)), GRANT), np.zeros(count, np.int64))
            for _ in range(FEEDBACK_TTIS)
        ]
        self.load = np.zeros((2, count), "<u2")

    def set_aside(self, edge: AnyArray | None) -> None:
        """[cell, 2]: from which RB on the band is for edge UEs alone, and what share of the UEs those are."""
        population, (count, ues) = self._cells.population, self._ues.shape
        first_rb, share = (np.full(count, np.inf), np.zeros(count)) if edge is None else edge.T
        self._edge_rb = np.minimum(first_rb, self._cells.setup.rbs).astype(np.int64)
        geometry = population.signal / (1 + population.interference.sum(axis=2))
        self._ues["at_edge"] = geometry.argsort(axis=1).argsort(axis=1) < np.rint(share * ues)[:, None]

    def restrict(self, masks: BoolArray) -> None:
        _list_allowed(masks, self._edge_rb, self._allowed, self._allowed_counts)

    def grants(self, tti: int) -> tuple[AnyArray, IntArray]:
        return self._in_flight[tti % FEEDBACK_TTIS]

    def schedule(self, tti: int, cqi_db: Float32Array, emission: Float32Array) -> None:
        cells = self._cells
        _schedule(
            tti, self._fair, self._allowed, self._allowed_counts, cqi_db, self._mcs_at, self._block_bits,
            self._ues, cells.backlog_bits, cells.totals, cells.levels, *self.grants(tti), emission, self.load,
        )  # fmt: skip


@kernel
def _list_allowed(masks: BoolArray, edge_rb: IntArray, allowed: AnyArray, counts: IntArray) -> None:
    for cell in range(len(masks)):
        count, below_edge = 0, 0
        for rb in range(masks.shape[1]):
            allowed[cell, count] = rb
            count += masks[cell, rb]
            below_edge += masks[cell, rb] and rb < edge_rb[cell]
        counts[cell, 0], counts[cell, 1] = below_edge, count


@inlined
def _faded(ttis: int) -> float:
    return float(_FADED[min(ttis, len(_FADED) - 1)])


@inlined
def _mcs(mcs_at: IntArray, sinr_db: float) -> int:
    return int(mcs_at[min(max(int((sinr_db - _LOWEST_DB) * _STEPS_PER_DB), 0), _STEPS - 1)])


@inlined
def _rbs_to_clear(block_bits: IntArray, mcs: int, bits: int) -> int:
    band = block_bits.shape[1] - 1
    whole_bands, rest = divmod(bits, block_bits[mcs, band])
    # Block sizes are nearly proportional to RBs, so this starts within a step or two.
    rbs = rest * band // block_bits[mcs, band]
    while rbs > 0 and block_bits[mcs, rbs - 1] >= rest:
        rbs -= 1
    while block_bits[mcs, rbs] < rest:
        rbs += 1
    return int(whole_bands * band + rbs)


@kernel
def _schedule(
    tti: int, fair: bool, allowed: AnyArray, allowed_counts: IntArray, cqi_db: Float32Array, mcs_at: IntArray,
    block_bits: IntArray, ues: AnyArray, backlog_bits: IntArray, totals: AnyArray, levels: Float32Array,
    grants: AnyArray, grant_counts: IntArray, emission: Float32Array, load: AnyArray,
) -> None:  # fmt: skip
    cells, ue_count = ues.shape
    band = allowed.shape[1]
    waiting, priority = np.empty(ue_count, np.int64), np.empty(ue_count)
    emission.reshape(-1)[:] = 0
    for cell in range(cells):
        split, mask_rbs = allowed_counts[cell, 0], allowed_counts[cell, 1]
        request_rbs, waiting_bits, candidates = 0, 0, 0
        for ue in range(ue_count):
            if backlog_bits[cell, ue] == 0:
                continue
            state = ues[cell, ue]
            waiting_bits += backlog_bits[cell, ue]
            if state.judged_tti != state.measured_tti:
                first, end = (split, mask_rbs) if state.at_edge else (0, split)
                # A cell with an empty mask must still be able to ask, so it judges by the whole band.
                sum_db = np.float32(0)
                for index in range(end - first or band):
                    sum_db += cqi_db[cell, ue, allowed[cell, first + index] if end > first else index]
                state.wideband_db, state.judged_tti = sum_db / (end - first or band), state.measured_tti
            mcs = _mcs(mcs_at, state.wideband_db + state.margin_db)
            request_rbs += _rbs_to_clear(block_bits, mcs, backlog_bits[cell, ue])
            if state.wideband_db >= _OUT_OF_RANGE_DB:
                idle_ttis = tti - state.served_tti
                waiting[candidates] = ue
                priority[candidates] = state.weight * (
                    block_bits[mcs, band] / (state.served_bits * _faded(idle_ttis) + 1) if fair else idle_ttis
                )
                candidates += 1

        centre_next, edge_next, granted = 0, split, 0
        for _ in range(candidates):
            if centre_next == split and edge_next == mask_rbs:
                break
            best = 0
            for index in range(1, candidates):
                if priority[index] > priority[best]:
                    best = index
            priority[best] = -1
            ue = waiting[best]
            state, queued_bits = ues[cell, ue], backlog_bits[cell, ue]
            first, end = (edge_next, mask_rbs) if state.at_edge else (centre_next, split)
            rbs, mcs, total_db = 0, 0, 0.0
            while first + rbs < end and block_bits[mcs, rbs] < queued_bits:
                rb = allowed[cell, first + rbs]
                emission[cell, rb] = levels[cell]
                total_db += cqi_db[cell, ue, rb]
                rbs += 1
                mcs = _mcs(mcs_at, total_db / rbs + state.margin_db)
            if rbs == 0:
                continue
            edge_next, centre_next = (edge_next + rbs, centre_next) if state.at_edge else (edge_next, centre_next + rbs)

            grant = grants[cell, granted]
            grant.ue, grant.mcs, grant.bits = ue, mcs, min(queued_bits, block_bits[mcs, rbs])
            grant.first_rb, grant.end_rb = allowed[cell, first], allowed[cell, first + rbs - 1] + 1
            granted += 1
            backlog_bits[cell, ue] -= grant.bits
            waiting_bits -= grant.bits
            state.served_bits = state.served_bits * _faded(tti - state.served_tti) + grant.bits / _FAIRNESS_TTIS
            state.served_tti = tti

        used = centre_next + edge_next - split
        grant_counts[cell] = granted
        load[0, cell], load[1, cell] = min(request_rbs, _LARGEST_REQUEST), used
        total = totals[cell]
        total.request_rbs += request_rbs
        total.mask_rbs += mask_rbs
        total.used_rbs += used
        total.waiting_bits += waiting_bits
