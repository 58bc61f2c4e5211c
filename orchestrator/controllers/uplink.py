"""Uplink waterfilling and its baselines: each period, a power profile and an MCS for the UE that a cell sounded."""

import msgspec
import numpy as np

from ranloop.agents.emulated.uplink.settings import Settings
from ranloop.base.arrays import AnyArray
from ranloop.orchestrator.controllers.interface import Controller, Decision, Observation
from ranloop.orchestrator.solvers.uplink.problem import BINDINGS, Terms
from ranloop.orchestrator.testbed import Testbed


class UplinkController(Controller):
    """It keeps no state, so a restart loses nothing. After a late plan, that UE keeps its grant for another round."""

    name = "uplink"
    observes = ("uplink_sounded", "uplink_gains")
    plans = ("uplink_ue", "uplink_powers_w", "uplink_mcs")

    def __init__(self, testbed: Testbed) -> None:
        section = testbed.config.uplink
        self.period_ttis, self.deadline_s = section.period_ttis, section.deadline
        self.labels = {"policy": section.policy}
        self._method = "waterfilling" if section.policy == "waterfilling" else "full_band"
        numerology = testbed.config.radio.numerology
        # Under TDD a UE sends all its bits in the uplink slots, and its circuit draws power in the others too.
        share, circuit_power_w = numerology.uplink_share, _watts(section.circuit_power_dbm)
        self._terms = Terms(
            section.min_rate_mbps * 1e6 / (numerology.rb_hz * share), circuit_power_w / share,
            _watts(section.max_power_dbm), section.rate_model, section.trim, section.contiguous, section.margin_db,
            numerology.standard,
        )  # fmt: skip
        derived = {
            "rbs": testbed.config.uplink_rbs,
            "take_turns": section.policy == "proportional_fair",
            "min_bits": self._terms.min_bits,
            "circuit_power_w": circuit_power_w,
        }
        settings = msgspec.to_builtins(msgspec.convert(section.model_dump() | derived, Settings))
        # A real UE reports its power as its headroom below the most.
        self.emulation = settings | {"max_power_w": self._terms.max_power_w}

    def prepare(self) -> None:
        from ranloop.orchestrator.solvers.uplink import methods

        methods.compile_kernels()
        self._solve, self._adapt = methods.METHODS[self._method], methods.adapt

    def decide(self, observation: Observation) -> Decision:
        gains = observation.arrays.get("uplink_gains")
        if gains is None or not (sounded := gains.any(axis=1)).any():
            return Decision({})
        grants = self._solve(gains, self._terms)
        mcs = grants.mcs
        if self._terms.rate_model == "shannon":
            mcs = self._adapt(gains, grants.powers_w, self._terms.margin_db, self._terms.standard)
        plan: dict[str, AnyArray] = {
            "uplink_ue": np.where(sounded, observation.arrays["uplink_sounded"], -1).astype(np.int16),
            "uplink_powers_w": grants.powers_w.astype(np.float32),
            "uplink_mcs": mcs.astype(np.int16),
        }
        shares = np.bincount(grants.binding[sounded], minlength=len(BINDINGS)) / np.count_nonzero(sounded)
        return Decision(plan, {f"bound_by_{name}": share for name, share in zip(BINDINGS, shares, strict=True)})


def _watts(dbm: float) -> float:
    return float(10 ** (dbm / 10 - 3))


def make(testbed: Testbed) -> Controller:
    return UplinkController(testbed)
