"""Reports each triplet's channels, and sends on the top RBs of the band with the precoder in force."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ranloop.agents.emulated.feature import Cells, Feature
from ranloop.agents.emulated.joint.channels import draw_channels, triplet_powers
from ranloop.agents.emulated.joint.streams import BLOCK, JOINT_UE, SUMS, Precoder, decode, measure, send
from ranloop.agents.emulated.state import FEEDBACK_TTIS
from ranloop.agents.protocol.joint import OBSERVATIONS, PLAN, TRIPLET
from ranloop.base.arrays import AnyArray, Float32Array
from ranloop.hw.radio import lte

_ROUNDING = 1e-5  # of a station's power, after beams have crossed the wire in single precision


class JointTransmission(Feature):
    observes = OBSERVATIONS
    obeys = PLAN

    def __init__(self, cells: Cells, settings: dict[str, Any]) -> None:
        count, band = len(cells.backlog_bits), cells.setup.rbs
        self._cells, self._rbs, self._first_rb = cells, settings["rbs"], band - settings["rbs"]
        self._delay_ttis, self._forgetting = settings["delay_ttis"], 1 / settings["fairness_ttis"]
        self.reserved = np.tile(np.arange(band) >= self._first_rb, (count, 1))
        self._channels = draw_channels(cells, self._rbs)
        self._triplet_powers = triplet_powers(self._channels).astype(np.float32)
        self._mcs_sinr_db, self._mcs_bits = lte.mcs_sinr_db(), lte.block_bits(1)[:, 1].copy()
        self._ues, self._sums = np.zeros(cells.backlog_bits.shape, JOINT_UE), np.zeros(count, SUMS)

        shape = (count, self._rbs)
        self._in_flight = [np.full(shape, -1, BLOCK) for _ in range(FEEDBACK_TTIS)]
        self._silence = Precoder(np.full(shape, -1), np.zeros((*shape, TRIPLET), np.complex128), np.zeros(shape))
        self._precoder = self._silence
        self._delayed: deque[tuple[int, Precoder]] = deque()  # each with its first TTI
        self._tti = 0

    def step(self, tti: int, emission: Float32Array) -> None:
        cells, blocks = self._cells, self._in_flight[tti % FEEDBACK_TTIS]
        self._tti = tti
        while self._delayed and self._delayed[0][0] <= tti:
            _, self._precoder = self._delayed.popleft()
        decode(
            self._channels, cells.air.heard, self._first_rb, blocks, FEEDBACK_TTIS, self._mcs_sinr_db,
            self._forgetting, self._ues, cells.backlog_bits, cells.totals, self._sums,
        )  # fmt: skip
        send(
            self._channels, cells.levels, cells.air.average, tti, self._first_rb, self._precoder, self._mcs_sinr_db,
            self._mcs_bits, self._ues, cells.backlog_bits, cells.totals, blocks, emission,
        )  # fmt: skip

    def observe(self, name: str) -> AnyArray:
        cells = self._cells
        if name == "joint_channels":
            report = np.empty((*self._ues.shape, self._rbs, TRIPLET), np.complex64)
            measure(self._channels, cells.levels, cells.air.average, self._tti, self._first_rb, report)
            return report
        if name == "joint_waiting":
            return cells.backlog_bits > 0
        if name == "joint_mean_rates":
            return self._ues["mean_rate"].astype(np.float32)
        return self._triplet_powers

    def apply(self, arrays: Mapping[str, AnyArray]) -> None:
        for name, like in zip(PLAN, self._silence, strict=True):
            if (
                name not in arrays
                or arrays[name].shape != like.shape
                or not np.can_cast(arrays[name].dtype, like.dtype)
            ):
                raise ValueError(f"a joint plan needs {name} of shape {like.shape} and a type like {like.dtype}")
        precoder = Precoder(
            *(arrays[name].astype(like.dtype, order="C") for name, like in zip(PLAN, self._silence, strict=True))
        )
        users = precoder.users.reshape(-1, TRIPLET, self._rbs)
        if users.min() < -1 or users.max() >= TRIPLET * self._cells.setup.ues_per_cell:
            raise ValueError("joint_users names a UE that the triplet does not have")
        if ((users == np.roll(users, 1, axis=1)) & (users >= 0)).any():
            raise ValueError("joint_users gives a UE two streams on one RB")
        power = (np.abs(precoder.beams) ** 2).reshape(-1, TRIPLET, self._rbs, TRIPLET).sum(axis=1)
        if not (power.max() <= 1 + _ROUNDING and np.isfinite(precoder.rates).all()):
            raise ValueError("joint_beams exceed a station's power, or the plan is not finite")
        self._delayed.append((self._tti + 1 + self._delay_ttis, precoder))

    def release(self, names: Iterable[str]) -> None:
        self._delayed.clear()
        self._precoder = self._silence

    def sample(self, ttis: int) -> dict[str, AnyArray]:
        figures = {name: self._sums[name] / (ttis * self._rbs) for name in ("planned_rate", "achieved_rate", "streams")}
        figures["carried_mbps"] = self._sums["carried_bits"] / (1000 * ttis)
        self._sums[:] = 0
        return figures


FEATURE = JointTransmission
