"""The problem, a plan for it, and the two rules of association."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ranloop.base.arrays import AnyArray, BoolArray, FloatArray, IntArray
from ranloop.base.errors import InputError

Rule = Literal["strongest_gain", "received_power"]

_SNR_RANGE = 1e30  # within this factor of 1, no step of a solver overflows
_LEAST_RATE_BPS = 1e-9


class PowerProblem(NamedTuple):
    """Made by `power_problem`. Gains and SINRs are linear."""

    gains: FloatArray  # [user, station]
    rates_bps: FloatArray  # [user]
    rbs: IntArray  # [station]
    rb_hz: float
    noise_w: float  # on one RB
    max_rb_power_w: FloatArray  # [station]
    overlap: FloatArray  # [station, station]: how much the column's power counts against the row's users; 0 for itself
    min_sinr: FloatArray  # [user]: it needs this however little it asks for
    min_rb_power_w: FloatArray  # [station]: of one that has users
    allowed: BoolArray  # [user, station]

    def demands(self) -> FloatArray:
        """[user, station]: the log2(1 + SINR) that it would need with the station's whole band."""
        return np.asarray(self.rates_bps[:, None] / (self.rbs * self.rb_hz))

    def unit_powers_w(self, rb_power_w: FloatArray) -> FloatArray:
        """[user, station]: the power at which that station would give it an SINR of 1, beside the others' powers."""
        return np.asarray((self.noise_w + (self.gains * rb_power_w) @ self.overlap.T) / self.gains)

    def sinr(self, serving: IntArray, rb_power_w: FloatArray) -> FloatArray:
        """[user]"""
        received_w = self.gains * rb_power_w
        interference_w = np.einsum("us,us->u", received_w, self.overlap[serving])
        return np.asarray(own(received_w, serving) / (self.noise_w + interference_w))

    def asking(self, serving: IntArray) -> BoolArray:
        """[user]: whether it needs anything. A station of -1 leaves a user out."""
        return (self.rates_bps > 0) & (serving >= 0)


@dataclass(frozen=True, slots=True)
class PowerPlan:
    """Stations at fault have their cap, and the others what they need beside them."""

    serving: IntArray  # [user]
    rb_power_w: FloatArray  # [station]
    shares: FloatArray  # [user]: of its station's band. At a station at fault, what it would need
    at_fault: BoolArray  # [station]: it cannot meet its users' rates
    optimal: bool = False  # proven: no allowed association does with less
    equal: bool = False  # a station's users must all have the same share

    @property
    def feasible(self) -> bool:
        return not self.at_fault.any()

    @property
    def total_w(self) -> float:
        return float(self.rb_power_w.sum())

    def loads(self) -> FloatArray:
        """[station]: the sum of its shares."""
        return np.bincount(np.maximum(self.serving, 0), self.shares, len(self.rb_power_w)).astype(float)


def own(table: AnyArray, serving: IntArray) -> AnyArray:
    """[user]: each user's entry of `table` [user, station] for its own station."""
    return np.asarray(table[np.arange(len(serving)), serving])


def associate(problem: PowerProblem, rule: Rule) -> IntArray:
    """Received power is that at the stations' caps, since the plan's powers follow from the association."""
    strength = problem.gains * (problem.max_rb_power_w if rule == "received_power" else 1)
    return np.asarray(np.where(problem.allowed, strength, -1).argmax(axis=1))


def power_problem(
    gains: ArrayLike, rates_bps: ArrayLike, rbs: ArrayLike, rb_hz: float, noise_w: float, max_rb_power_w: ArrayLike,
    *, overlap: FloatArray | None = None, min_level: float = 0.0, allowed: BoolArray | None = None,
) -> PowerProblem:  # fmt: skip
    """Checks every value. `rbs` and `max_rb_power_w` are one number, or one for each station.

    `min_level` is a station's least power, as a fraction of its cap.
    """
    table = _within("gains", gains, 0, 1e30, "a linear gain, not decibels")
    if table.ndim != 2 or not table.size:
        raise InputError("gains is empty; give one row per user, with one gain per station")
    users, stations = table.shape
    rates = _within("rates_bps", rates_bps, 0, 1e15, "bits a second")
    if rates.shape != (users,):
        raise InputError(f"rates_bps has {rates.size} values for {users} rows of gains; give one per user")
    counts = _per_station("rbs", _within("rbs", rbs, 1, 1e6, "a number of RBs"), stations)
    if (counts % 1).any():
        raise InputError("rbs has a fraction; give whole numbers")
    _within("rb_hz", rb_hz, 1e-3, 1e12, "hertz")
    _within("noise_w", noise_w, 1e-30, 1e30, "watts on one RB, not dBm")
    caps_w = _within("max_rb_power_w", max_rb_power_w, 1e-30, 1e30, "watts on one RB, not dBm")
    caps_w = _per_station("max_rb_power_w", caps_w, stations)
    if (table * caps_w).max() > _SNR_RANGE * noise_w:
        raise InputError("gains, max_rb_power_w and noise_w make an SNR above 300 dB; give linear gains, and watts")
    return PowerProblem(
        np.maximum(table, noise_w / caps_w / _SNR_RANGE),
        np.where(rates > 0, np.maximum(rates, _LEAST_RATE_BPS), 0.0),
        counts.astype(np.int64), float(rb_hz), float(noise_w), caps_w,
        np.ascontiguousarray((1 - np.eye(stations)) * (1 if overlap is None else overlap)), np.zeros(users),
        min_level * caps_w, np.ones(table.shape, bool) if allowed is None else np.ascontiguousarray(allowed),
    )  # fmt: skip


def _within(name: str, values: ArrayLike, least: float, most: float, unit: str) -> FloatArray:
    array = np.array(values, float, order="C")
    wrong = ~((array >= least) & (array <= most))
    if wrong.any():
        place = np.unravel_index(wrong.argmax(), array.shape)
        indices = "".join(f"[{index}]" for index in place)
        raise InputError(f"{name}{indices} is {array[place]:g}; give {unit}, from {least:g} to {most:g}")
    return array


def _per_station(name: str, values: FloatArray, stations: int) -> FloatArray:
    if values.shape not in ((), (stations,)):
        raise InputError(f"{name} has {values.size} values for {stations} stations; give one, or one per station")
    return np.full(stations, values)
