"""UAVs on their routes. UAV n belongs to cell n, and its users always have data."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import numpy as np

from ranloop.agents.emulated.draws import Purpose, generator
from ranloop.agents.emulated.feature import Cells, Feature
from ranloop.agents.emulated.setup import FEATURE_ARRAYS, EmulatedSetup
from ranloop.agents.emulated.state import FEEDBACK_TTIS
from ranloop.base.arrays import AnyArray, BoolArray, Float32Array, FloatArray
from ranloop.hw.radio.aerial import Route, ground_gain, slant_m, users_under

_MEASURE_EVERY_TTIS = 10  # in which a UAV flies 20 cm or less


class _Settings(msgspec.Struct):
    routes_m: list[list[tuple[float, float]]]
    speed_m_per_s: float
    altitude_m: float
    users: int
    channels: int
    most_power_w: float
    noise_w: float


class Fleet(Feature):
    observes, obeys = FEATURE_ARRAYS["uav"]

    def __init__(self, cells: Cells, settings: dict[str, Any]) -> None:
        self._settings = msgspec.convert(settings, _Settings)
        self._setup, self._air = cells.setup, cells.air
        self._routes = [Route(np.array(route)) for route in self._settings.routes_m]
        self._count = len(self._setup.cells)
        self._own = np.array([cell for cell in self._setup.cells if cell < len(self._routes)], np.int64)
        self._users_m = users_under(self._places_m(0), self._settings.users, generator(self._setup.seed, Purpose.UAV))
        self._heard = np.zeros((self._setup.shares[-1], 2), np.float32)
        self._tti = 0
        self._sums, self._measurements = np.zeros((3, len(self._own))), 0
        self._serves: BoolArray | None = None
        self._sent_for: BoolArray | None = None  # the users of the TTI that is to be measured
        self.release(self.obeys)

    @staticmethod
    def lane_width(setup: EmulatedSetup, settings: dict[str, Any]) -> int:
        return 2  # its channel, and its power in watts

    def step(self, tti: int, emission: Float32Array) -> None:
        self._tti = tti
        self._air.emission(tti, "uav")[:] = self._sending
        if tti % _MEASURE_EVERY_TTIS == 0:
            self._sent_for = self._serves
        elif tti % _MEASURE_EVERY_TTIS == FEEDBACK_TTIS and len(self._own):
            self._measure(tti - FEEDBACK_TTIS)

    def observe(self, name: str) -> AnyArray:
        if name == "uav_users_m":
            return np.broadcast_to(self._users_m, (self._count, *self._users_m.shape))
        places_m = np.zeros((self._count, 2))
        places_m[: len(self._own)] = self._places_m(self._tti)[self._own]
        return places_m

    def apply(self, arrays: Mapping[str, AnyArray]) -> None:
        shapes = [arrays[name].shape if name in arrays else None for name in self.obeys]
        if shapes != [(self._count, self._settings.users), (self._count,), (self._count,)]:
            raise ValueError("a plan for UAVs needs the users, channel and power of each")
        channel, power_w = arrays["uav_channel"].real, arrays["uav_power_w"].real
        in_range = (channel >= 0) & (channel < self._settings.channels) & (power_w >= 0)
        if not (in_range & (power_w <= self._settings.most_power_w * (1 + 1e-9))).all():
            raise ValueError("a UAV has no such channel or power")
        self._serves = arrays["uav_serves"][: len(self._own)].astype(bool)
        self._sending = np.column_stack([channel, power_w]).astype(np.float32)

    def release(self, names: Iterable[str]) -> None:
        """Without a plan, UAVs take the channels in turn at full power, and users join the nearest."""
        self._serves = None
        self._sending = np.zeros((self._count, 2), np.float32)
        self._sending[: len(self._own), 0] = self._own % self._settings.channels
        self._sending[: len(self._own), 1] = self._settings.most_power_w

    def sample(self, ttis: int) -> dict[str, AnyArray]:
        figures = np.full((3, self._count), np.nan)
        if self._measurements:
            figures[:, : len(self._own)] = self._sums / self._measurements
        self._sums[:], self._measurements = 0, 0
        return dict(zip(("rate", "users", "radiated_w"), figures, strict=True))

    def _places_m(self, tti: int) -> FloatArray:
        flown_m = self._settings.speed_m_per_s * tti / self._setup.numerology.ttis_per_s
        return np.array([route.place_m(flown_m) for route in self._routes])

    def _measure(self, tti: int) -> None:
        """The rate under what the other UAVs really sent, from where they were by then."""
        settings, own = self._settings, self._own
        self._air.listen_to("uav", tti, self._heard)
        channel, power_w = self._heard[: len(self._routes)].T
        distance_m = slant_m(self._places_m(tti), self._users_m, settings.altitude_m)
        received_w = ground_gain(distance_m, settings.altitude_m, self._setup.carrier_ghz) * power_w[:, None]
        serves = own[:, None] == distance_m.argmin(axis=0) if self._sent_for is None else self._sent_for
        sharing = (channel[own, None] == channel) & (own[:, None] != np.arange(len(channel)))
        # Added up in the same order for any number of UAVs in this agent, which a matrix product is not.
        sinr = received_w[own] / (settings.noise_w + (sharing[..., None] * received_w).sum(axis=1))
        self._sums += (np.log2(1 + sinr) * serves).sum(axis=1), serves.sum(axis=1), power_w[own]
        self._measurements += 1


FEATURE = Fleet
