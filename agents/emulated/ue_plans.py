"""The parts of a plan that concern single UEs and slices: checked, then written where the scheduler reads them."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from ranloop.agents.emulated.mac import NO_MCS_CAP, Mac
from ranloop.base.arrays import AnyArray, BoolArray, FloatArray
from ranloop.base.compiled import fixed_types, kernel

UE_PLANS = frozenset({"ue_weights", "ue_max_mcs", "ue_slice", "slice_shares"})
_MOST_SLICES = 1000


class UePlans:
    """Emulated UEs never leave, so an entry is for the UE in its place, unless its RNTI was not observed."""

    def __init__(self, mac: Mac, ues: AnyArray, own_ues: int) -> None:
        self._mac, self._ues, self._shape = mac, ues, (len(ues), own_ues)
        self.rntis = np.tile(np.arange(1, own_ues + 1), (len(ues), 1))
        self._all_known = np.ones(self._shape, bool)
        self._set_shares, self._least = fixed_types(_set_shares), fixed_types(_least)
        self.in_force: dict[str, AnyArray] = {}

    def warm_up(self) -> None:
        weights = np.ones(self._shape)
        self.check({"ue_weights": weights})
        self._set_shares(weights, self._all_known, self._ues)

    def check(self, arrays: Mapping[str, AnyArray]) -> None:
        for name, array in arrays.items():
            if name not in UE_PLANS and name != "ue_rnti":
                continue
            if name == "slice_shares":
                if array.ndim != 2 or len(array) != self._shape[0] or array.shape[1] > _MOST_SLICES:
                    raise ValueError(f"slice_shares are {array.shape}, not a row of shares for each cell")
            elif array.shape != self._shape:
                raise ValueError(f"{name} is {array.shape}, not {self._shape}")
            if name == "ue_rnti":  # it is only compared
                continue
            if array.dtype.kind == "c" or math.isnan(least := self._least(array.astype(float, order="C"))):
                raise ValueError(f"{name} has values that are not finite real numbers")
            if name in ("ue_weights", "slice_shares") and least < 0:
                raise ValueError(f"{name} has negative values")
        if ("ue_slice" in arrays) != ("slice_shares" in arrays):
            raise ValueError("ue_slice and slice_shares go together")
        if "ue_slice" in arrays and arrays["ue_slice"].max() >= arrays["slice_shares"].shape[1]:
            raise ValueError("ue_slice names a slice that slice_shares does not have")

    def apply(self, arrays: Mapping[str, AnyArray]) -> None:
        rntis = arrays.get("ue_rnti", self.rntis)
        known = self._all_known if rntis is self.rntis else np.ascontiguousarray(rntis == self.rntis)
        own, ues = self._shape[1], self._ues
        if (weights := arrays.get("ue_weights")) is not None:
            self._set_shares(weights.astype(float, order="C"), known, ues)
        if (caps := arrays.get("ue_max_mcs")) is not None:
            ues["max_mcs"][:, :own] = np.where(known & (caps >= 0), np.minimum(caps, NO_MCS_CAP), NO_MCS_CAP)
        if (slices := arrays.get("ue_slice")) is not None:
            ues["slice"][:, :own] = np.where(known & (slices >= 0), slices + 1, 0)
        before = len(self.in_force)
        for name in UE_PLANS.intersection(arrays):
            self.in_force[name] = arrays[name]
        if slices is not None or before != len(self.in_force):
            self._tell_scheduler()

    def release(self, names: Collection[str]) -> None:
        gone = {*names, "ue_slice", "slice_shares"} if {"ue_slice", "slice_shares"}.intersection(names) else set(names)
        self.in_force = {name: array for name, array in self.in_force.items() if name not in gone}
        if "ue_max_mcs" in gone:
            self._ues["max_mcs"] = NO_MCS_CAP
        if "ue_slice" in gone:
            self._ues["slice"] = 0
        self._tell_scheduler()

    def _tell_scheduler(self) -> None:
        self._mac.share_out("ue_weights" in self.in_force, self.in_force.get("slice_shares"))


@kernel
def _set_shares(weights: FloatArray, known: BoolArray, ues: AnyArray) -> None:
    """Relative to each cell's largest, so that any scale fits the scheduler's single precision."""
    for cell in range(len(weights)):
        largest, total = max(weights[cell].max(), 1e-300), 0.0
        for ue in range(weights.shape[1]):
            total += known[cell, ue] * weights[cell, ue] / largest
        mean = total / max(1, known[cell].sum())
        for ue in range(ues.shape[1]):
            planned = ue < weights.shape[1] and known[cell, ue]
            ues[cell, ue].share = weights[cell, ue] / largest if planned else mean


@kernel
def _least(values: FloatArray) -> float:
    """NaN unless all are finite."""
    least = 0.0
    for value in values.flat:
        if not np.isfinite(value):
            return np.nan
        least = min(least, value)
    return least
