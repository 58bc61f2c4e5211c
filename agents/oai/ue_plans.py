"""The weights, caps and slices that a cell's UEs have, each kept by the UE's RNTI."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ranloop.base.arrays import AnyArray
from ranloop.hw.oai.order import UES, UeOrder

UE_PLANS = ("ue_weights", "ue_max_mcs", "ue_slice", "slice_shares")
_TOP_MCS = 28


@dataclass(frozen=True, slots=True)
class UePlans:
    """What controllers have planned; None where they have not. The config's slices hold until they do."""

    config_slices: Sequence[tuple[int, float]] = ()  # the UEs and the share of each
    members: Mapping[int, int] = field(default_factory=dict)  # of those
    ue_weights: Mapping[int, float] | None = None
    ue_max_mcs: Mapping[int, float] | None = None
    ue_slice: Mapping[int, float] | None = None
    slice_shares: Sequence[float] | None = None

    def planned(self, arrays: Mapping[str, AnyArray], observed_rntis: AnyArray) -> Self:
        """Raises ValueError for a plan that does not fit."""
        rntis = arrays.get("ue_rnti", observed_rntis)
        changes: dict[str, object] = {}
        for name in arrays.keys() & set(UE_PLANS):
            values = arrays[name]
            if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite numbers")
            if name in ("ue_weights", "slice_shares") and (values < 0).any():
                raise ValueError(f"{name} must not be negative")
            if name in ("ue_max_mcs", "ue_slice") and (values % 1).any():
                raise ValueError(f"{name} must be whole numbers")
            if name == "ue_slice" and (values >= UES).any():
                raise ValueError(f"ue_slice must be below {UES}")
            if values.ndim != 2 or len(values) != 1 or values.shape[1] > UES:
                raise ValueError(f"{name} is {values.shape}, not one row of at most {UES}")
            if name == "slice_shares":
                changes[name] = values[0].tolist()
                continue
            if values.shape != rntis.shape:
                raise ValueError(f"{name} is {values.shape}, but ue_rnti is {rntis.shape}")
            pairs = zip(rntis[0].tolist(), values[0].tolist(), strict=True)
            changes[name] = {int(rnti): value for rnti, value in pairs if 0 < rnti < 2**16}
        return replace(self, **changes) if changes else self  # type: ignore[arg-type]

    def released(self, names: Iterable[str]) -> Self:
        return replace(self, **dict.fromkeys(set(names) & set(UE_PLANS)))  # type: ignore[arg-type]

    def with_ues(self, rntis: Sequence[int]) -> Self:
        """A UE that has come takes the first free place in the config's slices."""
        members = {rnti: self.members[rnti] for rnti in rntis if rnti in self.members}
        counts = Counter(members.values())
        free = [index for index, (ues, _) in enumerate(self.config_slices) for _ in range(ues - counts[index])]
        members |= zip((rnti for rnti in rntis if rnti not in self.members), free, strict=False)
        return replace(self, members=members)

    def slice_of(self, rnti: int) -> int:
        """-1 for none."""
        return max(-1, int((self.members if self.ue_slice is None else self.ue_slice).get(rnti, -1)))

    @property
    def shares(self) -> list[float]:
        """First that of the UEs in no slice. They add up to 1."""
        shares = [share for _, share in self.config_slices] if self.slice_shares is None else self.slice_shares
        total = max(1.0, sum(shares))
        return [1 - sum(shares) / total, *(share / total for share in shares)]

    @property
    def divides(self) -> bool:
        return self.ue_weights is not None or len(self.shares) > 1

    def orders(self, rntis: Iterable[int]) -> tuple[list[UeOrder], float]:
        """For those UEs, and the weight of any other."""
        weights, caps, sliced = self.ue_weights or {}, self.ue_max_mcs or {}, len(self.shares) > 1
        top = max(weights.values(), default=0.0) or 1.0
        mean = sum(weight / top for weight in weights.values()) / len(weights) if weights else 1.0
        orders = [
            UeOrder(
                weights[rnti] / top if rnti in weights else mean,
                rnti,
                max_mcs=int(min(max(caps.get(rnti, -1), -1), _TOP_MCS)),
                slice=self.slice_of(rnti) + 1 if sliced else 0,
            )
            for rnti in rntis
        ]
        return orders, mean
