"""`ranloop solve uplink`: a line of JSON as one user's problem, and its answer."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from ranloop.base.errors import InputError
from ranloop.hw.radio.pusch import NO_MCS
from ranloop.orchestrator.solvers.kind import Kind, SolveOptions
from ranloop.orchestrator.solvers.uplink.methods import METHODS, compile_kernels
from ranloop.orchestrator.solvers.uplink.problem import BINDINGS, BITS_PER_RATE, RateModel, Terms


class UplinkLine(msgspec.Struct):
    gains: list[float]
    min_rate: float
    circuit_power_w: float
    max_power_w: float
    rate_model: RateModel = "shannon"
    trim: bool | None = None  # as the paper has it if absent: with the LTE model only
    contiguous: bool = False
    margin_db: float = 0.0

    def terms(self) -> Terms:
        lte = self.rate_model == "lte"
        if self.margin_db and not lte:
            raise InputError('margin_db is for choosing an MCS; leave it out, or add "rate_model": "lte"')
        trim = lte if self.trim is None else self.trim
        return Terms(
            self.min_rate, self.circuit_power_w, self.max_power_w, self.rate_model, trim, self.contiguous,
            self.margin_db,
        )  # fmt: skip


def _start(options: SolveOptions) -> Callable[[UplinkLine], dict[str, Any]]:
    compile_kernels()

    def solve(line: UplinkLine) -> dict[str, Any]:
        grants = METHODS[options.method](np.array([line.gains]), line.terms())
        powers_w, rate, mcs = grants.powers_w[0], float(grants.rate[0]), int(grants.mcs[0])
        answer = {
            "powers_w": powers_w.tolist(),
            "binding": BINDINGS[grants.binding[0]],
            "outage": bool(grants.outage[0]),
            "rate": rate,
            "efficiency": rate and rate / (line.circuit_power_w + float(powers_w.sum())),
            "sub_channels": int(np.count_nonzero(powers_w)),
        }
        if line.rate_model == "lte":
            answer |= {"mcs": None if mcs == NO_MCS else mcs, "block_bits": round(rate * BITS_PER_RATE)}
        return answer

    return solve


KIND = Kind(UplinkLine, tuple(METHODS), _start)
