"""The conformance test of a radio's driver."""

import time
from collections.abc import Callable

import numpy as np

from ranloop.agents.protocol.arrays import pack
from ranloop.agents.protocol.vocabulary import has_ue_axis
from ranloop.agents.radio import Radio, Tti
from ranloop.base.arrays import AnyArray, BoolArray

_TTIS = 50


def check_radio(radio: Radio, rbs: int, timeout_s: float = 10.0) -> None:
    """Drives a radio of `rbs` RBs as an agent would, and closes it. Raises AssertionError for the first broken rule.

    Give it traffic: an idle radio stays inside any mask. `timeout_s` is the longest wait for one TTI or one plan.
    """
    try:
        _Check(radio, rbs, timeout_s).run()
    finally:
        radio.close()


def _require(condition: object, rule: str) -> None:
    if not condition:
        raise AssertionError(rule)


class _Check:
    def __init__(self, radio: Radio, rbs: int, timeout_s: float) -> None:
        _require(hasattr(radio, "capabilities"), "a radio must have `capabilities`")
        self._radio, self._can, self._rbs, self._timeout_s = radio, radio.capabilities, rbs, timeout_s
        self._tti = self._sampled_tti = self._ticket = 0

    def run(self) -> None:
        radio, can = self._radio, self._can
        _require("masks" in can.obeys, "capabilities.obeys must have `masks`")
        self._check_mask_in_force(self._rbs, "before its first plan")
        for name in can.observes:
            observed = radio.observe(name)
            _require(observed.shape[:1] == (can.cells,), f"observe({name!r}) must have one row for each cell")
            ues_fit = observed.shape[1:2] == (can.ues,) or not has_ue_axis(name)
            _require(ues_fit, f"observe({name!r}) must have capabilities.ues columns")
            pack(observed)

        allowed_rbs = max(1, self._rbs // 2 // can.group_rbs) * can.group_rbs
        masks = np.tile(np.arange(self._rbs) < allowed_rbs, (can.cells, 1))
        radio.apply(1, {"masks": masks})
        self._wait(lambda: self._step().ticket == 1, "a TTI must carry the ticket of the plan in force")
        self._check_mask_in_force(allowed_rbs, "under a plan")

        _require(self._refuses(masks[:, 1:]), "apply must raise ValueError for masks of the wrong shape")
        self._check_mask_in_force(allowed_rbs, "after a plan that it refused")
        _require(self._ticket == 1, "a plan that it refused must not change the ticket")

        radio.release(["masks"])
        self._wait(self._band_is_open, "release must open the whole band, and `mask_rbs` must show that")
        counters = radio.counters()
        _require(all(type(n) is int and n >= 0 for n in counters.values()), "counters must be ints of 0 or more")

    def _refuses(self, masks: BoolArray) -> bool:
        try:
            self._radio.apply(2, {"masks": masks})
        except ValueError:
            return True
        return False

    def _check_mask_in_force(self, allowed_rbs: int, when: str) -> None:
        if self._tti:
            self._sample()
        for _ in range(_TTIS):
            used_rbs = np.frombuffer(self._step().load, "<u2")[self._can.cells :].max()
            _require(used_rbs <= allowed_rbs, f"{when}, it used {used_rbs} RBs where it had {allowed_rbs}")
        columns = self._sample()
        _require(not columns["mask_violations"].any(), f"{when}, it counted mask violations")
        mask_rbs = columns.get("mask_rbs", np.array(allowed_rbs))
        _require(np.allclose(mask_rbs, allowed_rbs), f"{when}, `mask_rbs` must be {allowed_rbs}, and is {mask_rbs}")

    def _band_is_open(self) -> bool:
        self._step()
        return bool(np.allclose(self._sample().get("mask_rbs", self._rbs), self._rbs))

    def _step(self) -> Tti:
        limit_s = time.monotonic() + self._timeout_s
        while (done := self._radio.step(self._tti)) is None:
            _require(time.monotonic() < limit_s, f"step gave no TTI within {self._timeout_s:g} s")
            time.sleep(self._can.slot_ns / 4e9)
        in_order = done.tti >= self._tti if self._can.own_clock else done.tti == self._tti
        _require(in_order, f"step({self._tti}) gave TTI {done.tti}; only a radio with its own clock may skip ahead")
        _require(len(done.load) == 4 * self._can.cells, "load must be two uint16 for each cell")
        age_s = (time.monotonic_ns() - done.started_ns) / 1e9
        _require(0 <= age_s < 3600, "started_ns must be on the clock of time.monotonic_ns")
        _require(done.ticket >= self._ticket, "tickets must never fall")
        self._tti, self._ticket = done.tti + 1, done.ticket
        return done

    def _sample(self) -> dict[str, AnyArray]:
        columns, ue_sinr_db = self._radio.sample(max(1, self._tti - self._sampled_tti))
        self._sampled_tti = self._tti
        _require("mask_violations" in columns, "sample must count `mask_violations`")
        for name, column in columns.items():
            shape, cells = np.shape(column), self._can.cells
            if name == "packet_delays":
                _require(shape[1:] == (3,), "sample's 'packet_delays' must be rows of a cell, a delay and a count")
            elif has_ue_axis(name) and "." not in name:
                _require(len(shape) == 2 and shape[0] == cells, f"sample's {name!r} must be [cell, ue]")
            else:
                _require(shape == (cells,), f"sample's {name!r} must be one number for each cell")
            _require(not np.isinf(column).any(), f"sample's {name!r} must be finite, or NaN if it is not known")
        _require(np.ndim(ue_sinr_db) == 1, "sample's SINRs must be one flat array, which may be empty")
        return columns

    def _wait(self, condition: Callable[[], bool], rule: str) -> None:
        limit_s = time.monotonic() + self._timeout_s
        while not condition():
            _require(time.monotonic() < limit_s, rule)
