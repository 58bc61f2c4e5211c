"""The UEs' side of the uplink: the grant that each holds, and who sends in a TTI."""

import numpy as np

from ranloop.agents.emulated.uplink.settings import Settings
from ranloop.base.arrays import AnyArray, Float32Array, IntArray
from ranloop.base.compiled import fixed_types, kernel
from ranloop.hw.radio.pusch import NO_MCS

_FAIRNESS_TTIS = 100  # the memory of proportional fairness

_GRANT = np.dtype([("radiated_w", "f8"), ("served_bits", "f8"), ("rbs", "i8"), ("mcs", "i8"), ("bits", "i8")])
# One UE's sums over the TTIs of a sample.
_SUMS = np.dtype([(name, "f8") for name in ("radiated_w", "rbs", "bits", "blocks", "mcs", "outage")])


class Terminals:
    """A UE is silent until its first grant, and keeps each until its next."""

    def __init__(self, cells: int, ues: int, settings: Settings, bits: IntArray) -> None:
        """`bits` [MCS, RBs] are the block sizes."""
        self._settings, self._bits = settings, bits
        self._powers_w = np.zeros((cells, settings.rbs, ues), np.float32)
        self._grants = np.zeros((cells, ues), _GRANT)
        self._grants["mcs"] = NO_MCS
        self.sums = np.zeros((cells, ues), _SUMS)
        self._send = fixed_types(_send)

    def grant(self, ue: AnyArray, powers_w: AnyArray, mcs: AnyArray) -> None:
        """To one UE of each cell, or to none where `ue` is -1."""
        cells, rbs, ues = self._powers_w.shape
        if (ue.shape, powers_w.shape, mcs.shape) != ((cells,), (cells, rbs), (cells,)):
            raise ValueError(f"an uplink plan is a UE, {rbs} powers and an MCS for each of {cells} cells")
        if (ue.dtype.kind, powers_w.dtype.kind, mcs.dtype.kind) != ("i", "f", "i"):
            raise ValueError("an uplink plan has whole numbers for UEs and MCSs, and real ones for powers")
        fits = _grant(
            ue.astype(np.int64), powers_w.astype(np.float32), mcs.astype(np.int64), self._bits, self._powers_w,
            self._grants,
        )  # fmt: skip
        if not fits:
            raise ValueError(f"an uplink plan has a UE not below {ues}, an unknown MCS, or a power that is no power")

    def send(self, lane_w: Float32Array, mcs: IntArray) -> None:
        """Writes this TTI's powers [cell, rb × ue], and each UE's MCS [cell, ue] or NO_MCS."""
        settings = self._settings
        self._send(self._powers_w, self._grants, settings.take_turns, settings.min_bits, lane_w, mcs, self.sums)


@kernel
def _grant(
    ue: IntArray, new_w: Float32Array, mcs: IntArray, bits: IntArray, powers_w: Float32Array, grants: AnyArray
) -> bool:
    if ue.min() < -1 or ue.max() >= grants.shape[1] or mcs.min() < -1 or mcs.max() >= len(bits):
        return False
    if not (np.isfinite(new_w).all() and new_w.min() >= 0):
        return False
    for cell in range(len(ue)):
        if ue[cell] >= 0:
            grant = grants[cell, ue[cell]]
            grant.radiated_w, grant.rbs = 0.0, 0
            for rb in range(new_w.shape[1]):
                powers_w[cell, rb, ue[cell]] = new_w[cell, rb]
                grant.radiated_w += new_w[cell, rb]
                grant.rbs += new_w[cell, rb] > 0
            grant.mcs = mcs[cell] if grant.rbs else -1
            grant.bits = bits[grant.mcs, grant.rbs] if grant.mcs >= 0 else 0
    return True


@kernel
def _send(
    powers_w: Float32Array, grants: AnyArray, take_turns: bool, min_bits: float, lane_w: Float32Array, mcs: IntArray,
    sums: AnyArray,
) -> None:  # fmt: skip
    cells, rbs, ues = powers_w.shape
    for cell in range(cells):
        chosen, sharers, source, target = -1, 1, powers_w[cell].reshape(-1), lane_w[cell]
        if take_turns:
            best, sharers = 0.0, 0
            for ue in range(ues):
                grant = grants[cell, ue]
                grant.served_bits *= 1 - 1 / _FAIRNESS_TTIS
                sharers += grant.bits > 0
                if grant.bits / (grant.served_bits + 1e-3) > best:
                    chosen, best = ue, grant.bits / (grant.served_bits + 1e-3)
            target[:] = 0
            if chosen >= 0:
                grants[cell, chosen].served_bits += grants[cell, chosen].bits / _FAIRNESS_TTIS
                for rb in range(rbs):
                    target[rb * ues + chosen] = source[rb * ues + chosen]
        else:
            for index in range(len(source)):
                target[index] = source[index]

        for ue in range(ues):
            grant, total = grants[cell, ue], sums[cell, ue]
            # Proportional fairness gives each UE an equal share of the TTIs.
            total.outage += grant.bits < min_bits * max(1, sharers)
            mcs[cell, ue] = -1
            if ue == chosen or not take_turns:
                mcs[cell, ue] = grant.mcs
                total.radiated_w += grant.radiated_w
                total.rbs += grant.rbs
                total.bits += grant.bits
                total.blocks += grant.mcs >= 0
                total.mcs += max(grant.mcs, 0)
