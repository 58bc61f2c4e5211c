"""A kind of radio from outside ranloop: one queue, served at a fixed number of bits on each RB of its mask.

    ranloop run examples/fixed_rate_radio.yaml

It is a model, so its results are labelled `fixed-rate model`. A driver for a device has the same methods.
"""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import ranloop


class FixedRate(ranloop.RadioKind):
    """The fields are the keys under `options`."""

    load_mbps: float = Field(2.0, ge=0)
    bits_per_rb: int = Field(400, ge=1)
    slot_ms: float = Field(1.0, gt=0)

    def capabilities(self, cell: ranloop.CellSetup) -> ranloop.Capabilities:
        return ranloop.Capabilities(
            "fixed-rate model",
            cells=1,
            observes=(),
            obeys=("masks",),
            own_clock=False,
            slot_ns=round(1e6 * self.slot_ms),
        )

    def open(self, cell: ranloop.CellSetup) -> ranloop.Radio:
        return FixedRateRadio(self, cell)


class FixedRateRadio(ranloop.Radio):
    def __init__(self, kind: FixedRate, cell: ranloop.CellSetup) -> None:
        self.capabilities = kind.capabilities(cell)
        self.kind, self.rbs = kind, cell.rbs
        self.mask_rbs, self.ticket, self.queued_bits = cell.rbs, 0, 0
        self.totals: Counter[str] = Counter()

    def step(self, tti: int) -> ranloop.Tti:
        started_ns = time.monotonic_ns()
        offered_bits = round(1000 * self.kind.load_mbps * self.kind.slot_ms)
        self.queued_bits += offered_bits
        request_rbs = min(-(-self.queued_bits // self.kind.bits_per_rb), 65_535)
        used_rbs = min(request_rbs, self.mask_rbs)
        carried_bits = min(self.queued_bits, used_rbs * self.kind.bits_per_rb)
        self.queued_bits -= carried_bits
        self.totals.update(request_rbs=request_rbs, used_rbs=used_rbs, mask_rbs=self.mask_rbs)
        self.totals.update(offered_bits=offered_bits, carried_bits=carried_bits)
        return ranloop.Tti(tti, np.array([request_rbs, used_rbs], "<u2").tobytes(), started_ns, self.ticket)

    def apply(self, ticket: int, arrays: Mapping[str, NDArray[Any]]) -> None:
        if arrays["masks"].shape != (1, self.rbs):
            raise ValueError(f"masks are {arrays['masks'].shape}, not {(1, self.rbs)}")
        self.mask_rbs, self.ticket = int(arrays["masks"].sum()), ticket

    def release(self, names: Iterable[str]) -> None:
        if "masks" in names:
            self.mask_rbs = self.rbs

    def sample(self, ttis: int) -> tuple[dict[str, NDArray[Any]], NDArray[Any]]:
        totals, self.totals = self.totals, Counter()
        figures = {name: totals[name] / ttis for name in ("request_rbs", "used_rbs", "mask_rbs")}
        for name in ("offered", "carried"):
            figures[f"{name}_mbps"] = totals[f"{name}_bits"] / (1000 * self.kind.slot_ms * ttis)
        figures["mask_violations"] = 0  # it never takes more RBs than its mask has
        return {name: np.array([figure]) for name, figure in figures.items()}, np.zeros(0)

    def close(self, run_ended: bool = True) -> None:
        """There is no device to switch off."""
