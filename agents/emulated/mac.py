"""The eNB's own scheduler. Every TTI it serves UEs in turn, inside the mask and the overflow that is open."""

import numpy as np

from ranloop.agents.emulated.feature import Cells
from ranloop.agents.emulated.state import GRANT, Grants
from ranloop.base.arrays import AnyArray, BoolArray, Float32Array, FloatArray, IntArray
from ranloop.base.compiled import fixed_types, inlined, kernel

_IN_RANGE_DB = 1.0  # over what CQI 0 stands for. With less over the mask, no block would get through
_FAIRNESS_TTIS = 100.0
_FADED = np.exp(-np.arange(1500) / _FAIRNESS_TTIS).astype(np.float32)  # what is left of a UE's average
_LOWEST_DB, _STEPS_PER_DB, _STEPS = -20.0, 10, 650
_LARGEST_REQUEST = 65_535
NO_MCS_CAP = 99
# The columns of a cell's limits. Its list of RBs has those for any UE, then those for edge UEs, then its overflow.
_SPLIT, _MASK_END, _LIST_END = range(3)


class Mac:
    def __init__(self, cells: Cells, ues: AnyArray) -> None:
        setup, count = cells.setup, len(ues)
        self._cells, self._ues = cells, ues
        self._fair, self._best_rbs = setup.mac != "round_robin", setup.mac == "best_subband"
        self._link = link = setup.link()
        self._out_of_range_db = float(link.cqi_db[0]) + _IN_RANGE_DB
        levels_db = _LOWEST_DB + np.arange(_STEPS) / _STEPS_PER_DB
        self._mcs_at = np.maximum(0, np.searchsorted(link.mcs_db, levels_db, side="right") - 1)
        self._allowed = np.zeros((count, setup.rbs), np.uint16)
        self._usable = np.zeros_like(self._allowed)  # one TTI's list, where that differs
        self._schedule, self._list_allowed = fixed_types(_schedule), fixed_types(_list_allowed)
        self._opens_at = np.zeros((count, setup.rbs), np.int32)  # for each listed RB, the request that opens it
        self._limits = np.zeros((count, 3), np.int64)
        self._slices = np.zeros((count, 1, 2))  # each has a share and a credit; the first is for UEs in no slice
        ues["max_mcs"] = NO_MCS_CAP
        for row, cell in enumerate(setup.cells if self._best_rbs else ()):
            ues["salt"][row] = np.random.default_rng([setup.seed, cell]).integers(setup.rbs, size=ues.shape[1])
        self.set_aside(None)
        self.share_out(False, None)
        # Kept until they are decoded, and the failed ones sent again.
        self._in_flight = [
            Grants(
                np.zeros((count, min(setup.rbs, setup.ues_per_cell)), GRANT),
                np.zeros(count, np.int64),
                np.zeros((count, setup.rbs), np.int16),
            )
            for _ in range(setup.retransmission_ttis)
        ]
        self.load = np.zeros((2, count), "<u2")

    def set_aside(self, edge: AnyArray | None) -> None:
        """[cell, 2]: from which RB on the band is for edge UEs alone, and what share of the UEs those are."""
        population, (count, ues) = self._cells.population, self._ues.shape
        first_rb, share = (np.full(count, np.inf), np.zeros(count)) if edge is None else edge.T
        self._edge_rb = np.minimum(first_rb, self._cells.setup.rbs).astype(np.int64)
        geometry = population.signal / (1 + population.interference.sum(axis=2))
        self._ues["at_edge"] = geometry.argsort(axis=1).argsort(axis=1) < np.rint(share * ues)[:, None]

    def restrict(self, masks: BoolArray, overflow: AnyArray) -> None:
        self._list_allowed(masks, overflow, self._edge_rb, self._allowed, self._opens_at, self._limits)

    def share_out(self, weighted: bool, slice_shares: FloatArray | None) -> None:
        """Whether the UEs' `share` holds, and [cell, slice] the shares of the slices that their `slice` names."""
        self._weighted, self._sharing = weighted, weighted or slice_shares is not None
        shares = np.zeros((len(self._ues), 0)) if slice_shares is None else slice_shares
        if self._slices.shape[1] != 1 + shares.shape[1]:
            self._slices = np.zeros((len(shares), 1 + shares.shape[1], 2))
        self._slices[:, 0, 0], self._slices[:, 1:, 0] = np.maximum(0, 1 - shares.sum(axis=1)), shares

    def grants(self, tti: int) -> Grants:
        return self._in_flight[tti % len(self._in_flight)]

    def schedule(self, tti: int, cqi_db: Float32Array, emission: Float32Array, claims: bool) -> None:
        """`claims` is whether a feature may have claimed RBs."""
        cells, setup = self._cells, self._cells.setup
        usable = self._usable if claims or self._best_rbs or setup.contiguous else self._allowed
        block_bits, slot_bits = self._link.block_bits, self._link.block_bits_at(tti)
        self._schedule(
            tti, slot_bits is not None, self._fair, self._best_rbs, self._sharing, self._weighted, claims,
            setup.contiguous, setup.least_rbs, self._allowed, usable, self._opens_at, self._limits, cells.claimed,
            self._slices, cqi_db, self._out_of_range_db, self._mcs_at, block_bits,
            block_bits if slot_bits is None else slot_bits,
            self._ues, cells.backlog_bits, cells.totals, cells.levels, *self.grants(tti), emission, self.load,
        )  # fmt: skip


@kernel
def _list_allowed(
    masks: BoolArray, overflow: AnyArray, edge_rb: IntArray, allowed: AnyArray, opens_at: AnyArray, limits: IntArray
) -> None:
    for cell in range(len(masks)):
        count, below_edge = 0, 0
        for rb in range(masks.shape[1]):
            if masks[cell, rb]:
                allowed[cell, count] = rb
                count += 1
                below_edge += rb < edge_rb[cell]
        limits[cell, _SPLIT], limits[cell, _MASK_END] = below_edge, count
        for rb in range(masks.shape[1]):
            if overflow[cell, rb] > 0 and not masks[cell, rb]:
                place = count
                while place > limits[cell, _MASK_END] and opens_at[cell, place - 1] > overflow[cell, rb]:
                    allowed[cell, place], opens_at[cell, place] = allowed[cell, place - 1], opens_at[cell, place - 1]
                    place -= 1
                allowed[cell, place], opens_at[cell, place] = rb, overflow[cell, rb]
                count += 1
        limits[cell, _LIST_END] = count


@inlined
def _faded(ttis: int) -> float:
    return float(_FADED[min(ttis, len(_FADED) - 1)])


@inlined
def _mcs(mcs_at: IntArray, sinr_db: float, cap: int) -> int:
    return min(cap, int(mcs_at[min(max(int((sinr_db - _LOWEST_DB) * _STEPS_PER_DB), 0), _STEPS - 1)]))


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
def _deal(
    rbs: int, weighted: bool, ues: AnyArray, slices: FloatArray, priority: FloatArray, waiting: IntArray,
    needs: IntArray, quotas: IntArray,
) -> int:  # fmt: skip
    """Deals one cell's RBs to slices, and within each to UEs, by smooth weighted round robin. Returns those left.

    Every contender earns its share of each RB, and the one with the most credit gets it. Where all shares are 0 they
    count as equal. Without weights, a slice's RBs go to its UEs in the scheduler's own order.
    """
    unmet = np.zeros(len(slices), np.int64)
    for index in range(len(waiting)):
        quotas[index] = 0
        unmet[ues[waiting[index]].slice] += needs[index]
    for dealt in range(rbs):
        total, contenders, chosen = 0.0, 0, -1
        for each in range(len(slices)):
            total += slices[each, 0] * (unmet[each] > 0)
            contenders += unmet[each] > 0
        if contenders == 0:
            return rbs - dealt
        for each in range(len(slices)):
            if unmet[each] > 0 and (slices[each, 0] > 0 or total == 0):
                slices[each, 1] += slices[each, 0] / total if total else 1 / contenders
                chosen = each if chosen < 0 or slices[each, 1] > slices[chosen, 1] else chosen
        slices[chosen, 1] -= 1
        unmet[chosen] -= 1

        total, contenders, best = 0.0, 0, -1
        for index in range(len(waiting)):
            if ues[waiting[index]].slice == chosen and quotas[index] < needs[index]:
                total += ues[waiting[index]].share
                contenders += 1
                best = index if best < 0 or priority[index] > priority[best] else best
        if weighted:
            best = -1
            for index in range(len(waiting)):
                state = ues[waiting[index]]
                if state.slice == chosen and quotas[index] < needs[index] and (state.share > 0 or total == 0):
                    state.credit += state.share / total if total else 1 / contenders
                    best = index if best < 0 or state.credit > ues[waiting[best]].credit else best
            ues[waiting[best]].credit -= 1
        quotas[best] += 1
    return 0


@inlined
def _bring_best_forward(
    usable: AnyArray, first: int, end: int, cqi_db: Float32Array, cell: int, ue: int, salt: int
) -> None:
    """Among equally good RBs each UE starts at a place of its own, or all cells would crowd the lowest."""
    best, band = first, len(usable)
    for index in range(first + 1, end):
        gain_db = cqi_db[cell, ue, usable[index]] - cqi_db[cell, ue, usable[best]]
        if gain_db > 0 or (gain_db == 0 and (usable[index] + salt) % band < (usable[best] + salt) % band):
            best = index
    usable[first], usable[best] = usable[best], usable[first]


@kernel
def _first_run(listed: AnyArray, claimed: BoolArray, usable: AnyArray) -> int:
    """Fills `usable` with the lowest run of adjacent RBs among those listed and not claimed. Returns its length."""
    free = np.zeros(len(claimed) + 1, np.bool_)
    for rb in listed:
        free[rb] = not claimed[rb]
    first, count = np.argmax(free), 0
    while free[first + count]:
        usable[count] = first + count
        count += 1
    return count


@kernel
def _schedule(
    tti: int, sends: bool, fair: bool, best_rbs: bool, sharing: bool, weighted: bool, claims: bool, contiguous: bool,
    least_rbs: int, allowed: AnyArray, usable: AnyArray, opens_at: AnyArray, limits: IntArray, claimed: BoolArray,
    slices: FloatArray, cqi_db: Float32Array, out_of_range_db: float, mcs_at: IntArray, block_bits: IntArray,
    slot_bits: IntArray, ues: AnyArray, backlog_bits: IntArray, totals: AnyArray, levels: Float32Array,
    grants: AnyArray, grant_counts: IntArray, owner: AnyArray, emission: Float32Array, load: AnyArray,
) -> None:  # fmt: skip
    """Requests go by `block_bits`, those of a whole downlink slot, and grants by this slot's own `slot_bits`."""
    cells, ue_count = ues.shape
    band = allowed.shape[1]
    waiting, needs, priority = np.empty(ue_count, np.int64), np.empty(ue_count, np.int64), np.empty(ue_count)
    quotas = np.empty(ue_count, np.int64) if sharing else needs
    emission.reshape(-1)[:] = 0
    owner.reshape(-1)[:] = -1
    for cell in range(cells):
        split, mask_rbs = limits[cell, _SPLIT], limits[cell, _MASK_END]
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
            mcs = _mcs(mcs_at, state.wideband_db + state.margin_db, state.max_mcs)
            request_rbs += max(least_rbs, _rbs_to_clear(block_bits, mcs, backlog_bits[cell, ue]))
            if sends and state.wideband_db >= out_of_range_db:
                if sharing:
                    needs[candidates] = -(-_rbs_to_clear(slot_bits, mcs, backlog_bits[cell, ue]) // least_rbs)
                idle_ttis = tti - state.served_tti
                waiting[candidates] = ue
                priority[candidates] = state.weight * (
                    block_bits[mcs, band] / (state.served_bits * _faded(idle_ttis) + 1) if fair else idle_ttis
                )
                candidates += 1
        reported_rbs = min(request_rbs, _LARGEST_REQUEST)

        # The RBs of this TTI. Overflow is for any UE, unless the mask has a part for edge UEs.
        count = mask_rbs
        while count < limits[cell, _LIST_END] and opens_at[cell, count] <= reported_rbs:
            count += 1
        centre_end, unclaimed_mask = split if split < mask_rbs else count, mask_rbs
        if contiguous:
            count = centre_end = _first_run(allowed[cell, :count], claimed[cell], usable[cell])
        elif claims or best_rbs:
            listed, count, centre_end, unclaimed_mask = count, 0, 0, 0
            for index in range(listed):
                if not claimed[cell, allowed[cell, index]]:
                    usable[cell, count] = allowed[cell, index]
                    count += 1
                    centre_end += index < split or split == mask_rbs
                    unclaimed_mask += index < mask_rbs

        spare = count
        if sharing and candidates:
            # Needs and quotas are in least grants, since a UE could not use a smaller quota.
            grantable, odd_rbs = divmod(count, least_rbs)
            left = _deal(grantable, weighted, ues[cell], slices[cell], priority, waiting[:candidates], needs, quotas)
            spare = left * least_rbs
            # Those whose quota clears their queue go first, so that what they leave of it reaches the others.
            for index in range(candidates):
                priority[index] = 2 if quotas[index] == needs[index] else min(1, quotas[index])
                quotas[index] *= least_rbs
            # The odd RBs go round those that still wait, or the first of them would always gain.
            for turn in range(candidates if odd_rbs else 0):
                if priority[(tti + turn) % candidates] == 1:
                    quotas[(tti + turn) % candidates] += odd_rbs
                    odd_rbs = 0
            spare += odd_rbs

        centre_next, edge_next, granted = 0, centre_end, 0
        for _ in range(candidates):
            if centre_next == centre_end and edge_next == count:
                break
            best = 0
            for index in range(1, candidates):
                if priority[index] > priority[best]:
                    best = index
            priority[best] = -1
            ue = waiting[best]
            state, queued_bits = ues[cell, ue], backlog_bits[cell, ue]
            first, end = (edge_next, count) if state.at_edge else (centre_next, centre_end)
            spare += quotas[best] if sharing else 0
            most_rbs = min(end - first, spare)
            if most_rbs < least_rbs:
                continue
            rbs, mcs, total_db, lowest, highest = 0, 0, 0.0, band, 0
            for _ in range(most_rbs):
                if rbs >= least_rbs and slot_bits[mcs, rbs] >= queued_bits:
                    break
                if best_rbs:
                    choice_end = min(end, unclaimed_mask) if first + rbs < unclaimed_mask else end
                    _bring_best_forward(usable[cell], first + rbs, choice_end, cqi_db, cell, ue, state.salt)
                rb = usable[cell, first + rbs]
                emission[cell, rb], owner[cell, rb] = levels[cell], granted
                lowest, highest = min(lowest, rb), max(highest, rb)
                total_db += cqi_db[cell, ue, rb]
                rbs += 1
                mcs = _mcs(mcs_at, total_db / rbs + state.margin_db, state.max_mcs)
            spare -= rbs
            edge_next, centre_next = (edge_next + rbs, centre_next) if state.at_edge else (edge_next, centre_next + rbs)

            grant = grants[cell, granted]
            grant.ue, grant.mcs, grant.bits = ue, mcs, min(queued_bits, slot_bits[mcs, rbs])
            grant.first_rb, grant.end_rb = lowest, highest + 1
            granted += 1
            backlog_bits[cell, ue] -= grant.bits
            waiting_bits -= grant.bits
            state.served_bits = state.served_bits * _faded(tti - state.served_tti) + grant.bits / _FAIRNESS_TTIS
            state.served_tti = tti
            state.used_rbs += rbs

        used = centre_next + edge_next - centre_end
        grant_counts[cell] = granted
        load[0, cell], load[1, cell] = reported_rbs, used
        total = totals[cell]
        total.request_rbs += request_rbs
        total.mask_rbs += mask_rbs
        total.used_rbs += used
        total.waiting_bits += waiting_bits
