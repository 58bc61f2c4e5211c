"""Reports each triplet's channels, and sends on the top RBs of the band in the TTIs in which a planned UE waits."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import numpy as np

from ranloop.agents.emulated.draws import Purpose, streams
from ranloop.agents.emulated.feature import Cells, Feature
from ranloop.agents.emulated.joint.channels import draw_channels, measure, propagate, triplet_powers
from ranloop.agents.emulated.joint.streams import (
    BLOCK,
    JOINT_UE,
    SUMS,
    Lane,
    agree,
    decode,
    fill,
    pack_streams,
    publish,
    send,
)
from ranloop.agents.emulated.setup import EmulatedSetup
from ranloop.agents.emulated.state import FEEDBACK_TTIS
from ranloop.agents.protocol.joint import OBSERVATIONS, PLAN, TRIPLET
from ranloop.base.arrays import AnyArray, Float32Array
from ranloop.base.compiled import fixed_types

_LANE = "joint"
_ROUNDING = 1e-5  # of a station's power, after beams have crossed the wire in single precision
_RB_HZ_SECONDS = 180  # of one RB in one TTI, at any subcarrier spacing


class _Settings(msgspec.Struct):
    rbs: int
    triplets: list[list[tuple[int, int, int]]]
    delay_ttis: int
    fairness_ttis: int
    min_wait_ttis: int
    csi_age_ttis: int
    csi_error_db: float | None


class JointTransmission(Feature):
    observes = OBSERVATIONS
    obeys = PLAN

    @staticmethod
    def lane_width(setup: EmulatedSetup, settings: dict[str, Any]) -> int:
        return Lane.width(settings["rbs"], setup.ues_per_cell)

    def __init__(self, cells: Cells, settings: dict[str, Any]) -> None:
        self._cells, self._settings = cells, msgspec.convert(settings, _Settings)
        setup, rbs, groupings = cells.setup, self._settings.rbs, self._settings.triplets
        count, self._band = len(setup.cells), slice(setup.rbs - rbs, setup.rbs)
        self._channels = draw_channels(setup, cells.population, groupings, rbs, self._settings.csi_error_db)
        self._triplet_powers = triplet_powers(setup, cells.population, groupings)
        self._link = setup.link()
        # The channels' draws take the first streams of this purpose.
        after_channels = 1 + setup.shares[-1]
        own = range(after_channels + setup.cells.start, after_channels + setup.cells.stop)
        self._draws = streams(setup.seed, Purpose.JOINT, own)
        self._ues, self._sums = np.zeros(cells.backlog_bits.shape, JOINT_UE), np.zeros(count, SUMS)
        self._leaks = np.zeros((*self._ues.shape, rbs))  # what each UE has lately heard of the others' streams

        self._numbers = np.zeros((setup.shares[-1], self.lane_width(setup, settings)), np.float32)
        self._heard = Lane.of(self._numbers, rbs)
        self._blocks = np.zeros((setup.retransmission_ttis, count, rbs, TRIPLET), BLOCK)
        self._beams = np.zeros((FEEDBACK_TTIS, count, rbs, TRIPLET, TRIPLET), np.complex128)
        self._emission = np.zeros((count, rbs), np.float32)
        self._streams = self._silence = np.zeros((count, *self._heard.streams.shape[1:]), np.float32)
        self._delayed: deque[tuple[int, Float32Array]] = deque()  # each plan with its first TTI
        self._tti = 0
        self._claimed = cells.claimed[:, self._band]
        self._propagate, self._decode, self._agree = fixed_types(propagate), fixed_types(decode), fixed_types(agree)
        self._fill, self._send, self._publish = fixed_types(fill), fixed_types(send), fixed_types(publish)

    def claim(self, tti: int) -> None:
        cells, channels, heard, sent_tti = self._cells, self._channels, self._heard, tti - FEEDBACK_TTIS
        beams, sent = self._beams[tti % FEEDBACK_TTIS], self._blocks[sent_tti % len(self._blocks)]
        self._propagate(channels, cells.air.heard, sent_tti, beams, sent)
        self._decode(
            sent, cells.setup.retransmission_ttis, self._link.mcs_db, self._draws, self._ues, self._leaks,
            cells.delivered_bits, cells.totals, self._sums,
        )  # fmt: skip
        cells.air.listen_to(_LANE, sent_tti, self._numbers)
        block_bits = self._link.block_bits_at(tti)
        if block_bits is None:  # nobody can be served in a slot without a downlink
            block_bits, heard.waiting[:] = self._link.block_bits, 0
        self._agree(channels.first_cell, channels.triplets, heard, beams, self._claimed, self._emission)
        self._fill(
            channels.first_cell, channels.triplets, heard, self._link.mcs_db, block_bits, self._ues,
            cells.backlog_bits, self._blocks[tti % len(self._blocks)],
        )  # fmt: skip

    def step(self, tti: int, emission: Float32Array) -> None:
        cells, self._tti = self._cells, tti
        self._send(self._band.start, self._emission, self._claimed, emission, cells.totals, self._sums)
        while self._delayed and self._delayed[0][0] <= tti:
            _, self._streams = self._delayed.popleft()
        self._publish(
            cells.backlog_bits, cells.delivered_bits, 1 / self._settings.fairness_ttis, self._settings.min_wait_ttis,
            self._ues, self._streams, cells.levels, cells.air.emission(tti, _LANE),
        )  # fmt: skip

    def observe(self, name: str) -> AnyArray:
        if name == "joint_channels":
            report = np.empty((*self._leaks.shape, TRIPLET), np.complex64)
            measured_tti = self._tti - self._settings.csi_age_ttis
            measure(self._channels, self._heard.levels, self._cells.air.average, self._leaks, measured_tti, report)
            return report
        if name == "joint_waiting":
            return np.asarray(self._ues["queued_ttis"] > self._settings.min_wait_ttis)
        if name == "joint_mean_rates":
            return (self._ues["mean_bits"] / _RB_HZ_SECONDS).astype(np.float32)
        return self._triplet_powers

    def apply(self, arrays: Mapping[str, AnyArray]) -> None:
        triplets = self._channels.triplets
        rows = triplets.shape[:2]
        kinds = ((rows, np.int64), (triplets.shape, np.complex128), (rows, np.float64))
        for name, (shape, dtype) in zip(PLAN, kinds, strict=True):
            if name not in arrays or arrays[name].shape != shape or not np.can_cast(arrays[name].dtype, dtype):
                raise ValueError(f"a joint plan needs {name} of shape {shape} and a type like {np.dtype(dtype)}")
        users, beams, rates = (arrays[name] for name in PLAN)
        known = np.where(triplets[..., 0] < 0, 0, TRIPLET * self._cells.setup.ues_per_cell)
        if ((users < -1) | (users >= known)).any():
            raise ValueError("joint_users names a UE that the triplet does not have")
        # Streams in other agents are out of sight here.
        mates = triplets - self._channels.first_cell
        here = (mates >= 0) & (mates < rows[0])
        mates, rbs = mates * here, np.arange(rows[1])[:, None]
        if (((users[mates, rbs] == users[..., None]) & here).sum(axis=2) > 1)[users >= 0].any():
            raise ValueError("joint_users gives a UE two streams on one RB")
        power = (np.abs(beams[mates, rbs]) ** 2 * here[..., None]).sum(axis=2)
        if not (power.max() <= 1 + _ROUNDING and np.isfinite(rates).all()):
            raise ValueError("joint_beams exceed a station's power, or the plan is not finite")
        self._delayed.append((self._tti + 1 + self._settings.delay_ttis, pack_streams(users, beams, rates)))

    def release(self, names: Iterable[str]) -> None:
        self._delayed.clear()
        self._streams = self._silence

    def sample(self, ttis: int) -> dict[str, AnyArray]:
        sums, rbs = self._sums, self._settings.rbs
        figures = {name: sums[name] / (ttis * rbs) for name in ("planned_rate", "achieved_rate", "streams")}
        figures["claimed_rbs"] = sums["claimed_rbs"] / ttis
        figures["carried_mbps"] = sums["carried_bits"] / (self._cells.setup.numerology.bits_per_mbps * ttis)
        sums[:] = 0
        return figures


FEATURE = JointTransmission
