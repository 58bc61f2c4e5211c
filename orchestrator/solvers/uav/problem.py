"""The problem, a plan for it, and the true sum rate by which every plan is judged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.base.errors import InputError
from ranloop.hw.radio.aerial import ground_gain, slant_m


@dataclass(frozen=True)
class UavProblem:
    uavs_m: FloatArray  # [uav, 2]
    users_m: FloatArray  # [user, 2]
    altitude_m: float
    channels: int
    levels_dbm: FloatArray  # [level]
    noise_w: float
    most_users: int | None = None  # for each UAV
    carrier_ghz: float = 2.0

    def __post_init__(self) -> None:
        for name, places in (("uavs", self.uavs_m), ("users", self.users_m)):
            if places.ndim != 2 or places.shape[1] != 2 or not len(places) or not (np.abs(places) < 1e8).all():
                raise InputError(f"{name} is not a list of places; give at least one finite [x, y] in metres")
        if not len(self.levels_dbm) or not (np.abs(self.levels_dbm) < 100).all():
            raise InputError("power_levels_dbm needs at least one level, each between -100 and 100 dBm")
        for name, value in (("altitude_m", self.altitude_m), ("noise_w", self.noise_w), ("channels", self.channels)):
            if not 1e-30 < value < 1e8:
                raise InputError(f"{name} is {value:g}; give a finite number above 0")
        if self.most_users is not None and self.most_users * len(self.uavs_m) < len(self.users_m):
            raise InputError(
                f"{len(self.uavs_m)} UAVs of at most {self.most_users} users cannot serve {len(self.users_m)}; "
                "raise most_users, or add UAVs"
            )

    @cached_property
    def distance_m(self) -> FloatArray:
        """[uav, user]"""
        return slant_m(self.uavs_m, self.users_m, self.altitude_m)

    @cached_property
    def snr_per_w(self) -> FloatArray:
        """[uav, user], linear."""
        return ground_gain(self.distance_m, self.altitude_m, self.carrier_ghz) / self.noise_w

    @cached_property
    def levels_w(self) -> FloatArray:
        return np.asarray(10 ** (self.levels_dbm / 10 - 3))

    def poorly_matched(self, serving: IntArray) -> float:
        """The share of users that have a nearer UAV than their own."""
        return float(np.mean(self.distance_m[serving, np.arange(len(serving))] > self.distance_m.min(axis=0)))

    def rate(self, serving: IntArray, channel: IntArray, level: IntArray) -> float:
        """The sum of `user_rates`."""
        return float(self.user_rates(serving, channel, level).sum())

    def user_rates(self, serving: IntArray, channel: IntArray, level: IntArray) -> FloatArray:
        """[user]: log2(1 + SINR)."""
        received = self.snr_per_w * self.levels_w[level, None]
        own = np.arange(len(channel))[:, None] == serving
        interference = (received * (~own & (channel[:, None] == channel[serving]))).sum(axis=0)
        return np.asarray(np.log2(1 + (received * own).sum(axis=0) / (1 + interference)))


@dataclass(frozen=True, slots=True)
class UavAnswer:
    serving: IntArray  # [user]
    channel: IntArray  # [uav]
    level: IntArray  # [uav], an index into the levels
    rate: float
    optimal: bool  # the clusters have the least total distance, and no channels and levels do better on them
    repaired: int = 0  # users and UAVs for which a sampler gave no valid choice
