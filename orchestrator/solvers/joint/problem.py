"""The joint-transmission problem and its answer. Solvers work in SNR units: noise and each station's cap are 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ranloop.base.arrays import ComplexArray, FloatArray, IntArray
from ranloop.base.errors import InputError

# Users cannot be told apart if one's channel has less than this share of its power outside the span of the others'.
SEPARABLE = 1e-16
# A user below this SNR counts as unheard.
AUDIBLE = 1e-30
_LARGEST_SNR = 1e30
_WEIGHT_SPREAD = 1e12


@dataclass(frozen=True, slots=True)
class JointProblem:
    channel: ComplexArray  # [user, station], amplitudes
    served: int
    noise_w: float
    max_power_w: float  # of each station
    weights: FloatArray  # [user]: the objective is the sum of these times the rates
    at_most: bool = False  # serve fewer users where that is better, and not only where it must be

    def __post_init__(self) -> None:
        if self.channel.ndim != 2 or not self.channel.size:
            raise InputError("the channel is empty; give one row per user and one column per station")
        users, stations = self.channel.shape
        if not 1 <= self.served <= stations:
            raise InputError(
                f"served is {self.served}, but {stations} stations can serve 1 to {stations} users at once"
            )
        for name, watts in (("noise_w", self.noise_w), ("max_power_w", self.max_power_w)):
            if not 0 < watts < math.inf:
                raise InputError(f"{name} is {watts:g}; give a finite number of watts (not dBm) above 0")
        peak = float(np.abs(self.channel).max())
        if not math.isfinite(peak):
            user, station = np.argwhere(~np.isfinite(np.abs(self.channel)))[0]
            raise InputError(
                f"the channel of user {user} from station {station} is {self.channel[user, station]}; "
                "give finite numbers, and 0 where a user does not hear a station"
            )
        if not peak * peak * (self.max_power_w / self.noise_w) <= _LARGEST_SNR:
            raise InputError("the SNR is above 300 dB; give the channel as linear amplitudes, and powers in watts")
        if self.weights.shape != (users,):
            raise InputError(f"there are {self.weights.size} weights for {users} users; give one per user")
        if not 0 < float(self.weights.max()) / _WEIGHT_SPREAD <= self.weights.min() < math.inf:
            raise InputError("weights must be finite, above 0, and within a factor of 1e12 of each other")

    @property
    def gains(self) -> ComplexArray:
        """[user, station]: the channel, scaled so that its square is the SNR from a station at full power."""
        return np.ascontiguousarray(self.channel * math.sqrt(self.max_power_w / self.noise_w), np.complex128)

    def among(self, users: IntArray) -> "JointProblem":
        return replace(self, channel=self.channel[users], weights=self.weights[users])


@dataclass(frozen=True, slots=True)
class JointAnswer:
    users: IntArray  # rising
    snr: FloatArray  # [served user], linear: p_s over the noise
    objective: float  # the weighted sum of log2(1 + snr)
    power_solves: int = 0  # subsets whose powers were worked out

    @property
    def rate(self) -> float:
        return float(np.log1p(self.snr).sum() / math.log(2))


NOBODY = JointAnswer(np.zeros(0, np.int64), np.zeros(0), 0.0)


def best_size(problem: JointProblem, best_of: Callable[[int, float], JointAnswer]) -> JointAnswer:
    """Serves `served` users, or as many as can be told apart.

    `best_of(size, floor)` is the best subset of that size. It may have no users if none beats `floor`.
    """
    best, solves = NOBODY, 0
    for size in range(min(problem.served, len(problem.channel)), 0, -1):
        found = best_of(size, best.objective)
        solves += found.power_solves
        if found.objective > best.objective:
            best = found
            if not problem.at_most:
                break
    return replace(best, power_solves=solves)


def loss_percent(objective: float, optimum: float) -> float:
    """The paper's relative rate error. What is within the solvers' tolerance counts as none."""
    loss = 1 - objective / optimum if optimum > 0 else 0.0
    return 100 * loss if abs(loss) > 1e-8 else 0.0
