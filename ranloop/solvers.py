"""The solvers as functions, and the mask planner for controllers.

Arguments and results are named as the keys of `ranloop solve`'s problems and answers.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ranloop.base.arrays import BoolArray, FloatArray, IntArray
from ranloop.base.errors import InputError
from ranloop.hw.annealers.settings import LeapSettings, SamplerSettings, new_ledger
from ranloop.orchestrator.controllers.interface import Network
from ranloop.orchestrator.solvers.solving import Solving, check_setting_keys

__all__ = [
    "JointResult",
    "MaskPlan",
    "MaskPlanner",
    "MasksResult",
    "PowerResult",
    "UavResult",
    "UplinkResult",
    "solve_joint",
    "solve_masks",
    "solve_power",
    "solve_uav",
    "solve_uplink",
]


@dataclass(frozen=True, kw_only=True, eq=False)
class MasksResult:
    """What `solve_masks` returns."""

    masks: BoolArray  # [cell, rb]
    cost: float  # the sum over i and j of interference[i, j] times the RBs that they share
    lower_bound: float  # no masks that meet the requests cost less
    optimal: bool  # true only when proven
    method: str
    solve_ms: float
    sampler: str | None = None  # its label, which says so if it is a stand-in


@dataclass(frozen=True, kw_only=True, eq=False)
class JointResult:
    """What `solve_joint` returns. From `sampler` on, only the qubo methods give a value."""

    users: IntArray  # rising
    powers_w: FloatArray  # received, in the order of `users`
    rate: float  # the sum of log2(1 + power / noise)
    weighted_rate: float | None = None  # with `weights`
    loss_percent: float | None  # below the optimum; None if the time limit keeps that out of reach
    subsets: int
    power_solves: int
    method: str
    solve_ms: float
    sampler: str | None = None  # its label, which says so if it is a stand-in
    sampler_metrics: Mapping[str, float] | None = None
    formulation: str | None = None
    variables: int | None = None
    kept: IntArray | None = None
    kept_percent: float | None = None
    subsets_kept: int | None = None
    qubo_ms: float | None = None
    qubo_ms_per_variable: float | None = None
    retries: int | None = None
    fallback: str | None = None  # "naive" if the sampler kept too few users


@dataclass(frozen=True, kw_only=True, eq=False)
class UplinkResult:
    """What `solve_uplink` returns."""

    powers_w: FloatArray  # [sub-channel]
    binding: str  # "efficiency", "rate" or "power"
    outage: bool  # the rate is below `min_rate`
    rate: float
    efficiency: float  # rate per watt, the circuit's included
    sub_channels: int
    mcs: int | None = None  # with the lte model, if one can be decoded
    block_bits: int | None = None  # with the lte model
    method: str
    solve_ms: float


@dataclass(frozen=True, kw_only=True, eq=False)
class PowerResult:
    """What `solve_power` returns. Unless `feasible`, it has no plan, and says who is at fault."""

    feasible: bool
    serving: IntArray  # [user]
    rb_power_w: FloatArray | None  # [station]
    shares: FloatArray | None  # [user], of its station's band
    total_rb_power_w: float | None = None
    optimal: bool = False  # proven: no association does with less
    whole_rbs: Mapping[str, Any] | None = None  # feasible, and then serving, rbs [user] and rb_power_w
    stations_at_fault: IntArray | None = None
    users_at_fault: IntArray | None = None  # without them, the others fit
    reason: str | None = None
    proven: bool | None = None  # that no association is feasible
    method: str
    solve_ms: float


@dataclass(frozen=True, kw_only=True, eq=False)
class UavResult:
    """What `solve_uav` returns."""

    serving: IntArray  # [user]
    channel: IntArray  # [uav]
    power_dbm: FloatArray  # [uav]
    rate: float  # the sum of log2(1 + SINR)
    optimal: bool  # proven, for the clusters of least total distance
    repaired: int  # users and UAVs for which the sampler gave no valid choice
    poorly_matched: float = 0.0  # the share of users that are not with their nearest UAV
    method: str
    solve_ms: float
    sampler: str | None = None  # its label, which says so if it is a stand-in


@dataclass(frozen=True, kw_only=True, eq=False)
class MaskPlan:
    """What `MaskPlanner.plan` returns."""

    masks: BoolArray  # [cell, rb]
    cost: float
    lower_bound: float
    optimal: bool  # true only when proven
    churn_rbs: int  # that cells gave up for others since the previous plan


class MaskPlanner:
    """Places masks of the sizes that you choose, as the `coordinated` policy does. Each plan starts from the last.

    Make it in a controller's `prepare`, from its `network`: the masks then have a shape that the radios can obey.
    The keywords are those of the config's `scheduler`, and `clusters` lists cells by name.
    """

    def __init__(
        self, network: Network, *, method: str = "live", cluster_cells: int = 21,
        clusters: Sequence[Sequence[str]] | None = None, placement: bool = True,
    ) -> None:  # fmt: skip
        from ranloop.orchestrator.solvers.masks import network as planning

        index_of = {name: index for index, name in enumerate(network.names)}
        for unknown in (name for cluster in clusters or () for name in cluster if name not in index_of):
            raise InputError(f"clusters names {unknown!r}, which is not in network.names")
        self._rbs = network.rbs
        self._planner = planning.MaskPlanner(
            network.interference,
            network.rbs,
            cluster_cells=cluster_cells,
            clusters=None if clusters is None else [[index_of[name] for name in cluster] for cluster in clusters],
            method=method,
            placement=placement,
            group_rbs=network.group_rbs,
            contiguous=network.contiguous,
            least_rbs=network.least_rbs,
            seed=network.seed,
        )

    def plan(self, sizes: ArrayLike, budget_s: float = math.inf) -> MaskPlan:
        """`sizes` [cell] are in RBs; each is rounded up, and capped at the band.

        Pass the observation's `budget_s`: the planner leaves a part of it for the plan's way to the radios.
        """
        from ranloop.orchestrator.solvers.masks.network import SOLVING_SHARE

        answer = self._planner.plan(np.ceil(np.minimum(np.asarray(sizes, float), self._rbs)), SOLVING_SHARE * budget_s)
        return MaskPlan(
            masks=answer.masks,
            cost=answer.cost,
            lower_bound=answer.lower_bound,
            optimal=answer.optimal,
            churn_rbs=answer.churn,
        )


def solve_masks(
    interference: ArrayLike, requests: ArrayLike, *, rbs: int, group_rbs: int = 1,
    contiguous: bool = False, least_rbs: int = 1,
    method: str | None = None, sampler: object = None, settings: Mapping[str, object] | None = None,
    time_limit_s: float = 60.0, seed: int = 0,
) -> MasksResult:  # fmt: skip
    """Gives each cell its `requests` [cell] of the `rbs`, with the least interference.

    `interference` [cell, cell] is linear, and the row disturbs the column. `method` is exact, or qubo if there is a
    `sampler`: a name, which `settings` sets up by keys of `samplers` and `fpga`, or any dimod sampler.
    With `contiguous`, each mask is one run of at least `least_rbs`, or is empty for a request of 0.
    """
    answer = _solve("masks", **locals())
    answer["masks"] = np.array([list(mask) for mask in answer["masks"]]) == "1"
    return MasksResult(**answer)


def solve_joint(
    channel_re: ArrayLike, channel_im: ArrayLike, *, served: int, noise_w: float, max_power_w: float,
    weights: ArrayLike | None = None, at_most: bool = False, keep: int = 10, reads: int = 10, rows: str = "equal",
    method: str | None = None, sampler: object = None, settings: Mapping[str, object] | None = None,
    time_limit_s: float = 60.0, seed: int = 0,
) -> JointResult:  # fmt: skip
    """Chooses `served` users and their zero-forcing powers, for the highest sum rate.

    The channel [user, station] is in linear amplitudes, and `max_power_w` caps each station. `method` and `sampler`
    are as for `solve_masks`; `keep`, `reads` and `rows` are for the qubo methods. If the search outlasts
    `time_limit_s`, it raises RunError.
    """
    return JointResult(**_solve("joint", **locals()))


def solve_uplink(
    gains: ArrayLike, *, min_rate: float, circuit_power_w: float, max_power_w: float, rate_model: str = "shannon",
    trim: bool | None = None, contiguous: bool = False, margin_db: float = 0.0, method: str | None = None,
) -> UplinkResult:  # fmt: skip
    """One user's power profile with the most bits per joule that meets `min_rate` within `max_power_w`.

    `gains` [sub-channel] are linear SINR per watt, and a rate is a sum of log2(1 + SINR). `rate_model` is shannon
    or lte. `method` is waterfilling if absent.
    """
    return UplinkResult(**_solve("uplink", **locals()))


def solve_power(
    gains: ArrayLike, rates_bps: ArrayLike, *, rbs: ArrayLike, rb_hz: float, noise_w: float, max_rb_power_w: ArrayLike,
    serving: ArrayLike | None = None, association: str = "strongest_gain", pieces: int | None = None,
    top_sinr: float | None = None, rounding: str = "least", method: str | None = None, time_limit_s: float = 60.0,
) -> PowerResult:  # fmt: skip
    """Each user's station and share, and the least powers on an RB that meet `rates_bps` [user].

    `gains` [user, station] are linear, and `noise_w` is that of one RB. `rbs` and `max_rb_power_w` are one number,
    or one for each station. `method` is search if absent. An infeasible demand is a result, and not an error.
    """
    return PowerResult(**_solve("power", **locals()))


def solve_uav(
    uavs: ArrayLike, users: ArrayLike, *, altitude_m: float, channels: int, power_levels_dbm: ArrayLike,
    noise_w: float, most_users: int | None = None,
    method: str | None = None, sampler: object = None, settings: Mapping[str, object] | None = None,
    time_limit_s: float = 60.0, seed: int = 0,
) -> UavResult:  # fmt: skip
    """Each user's UAV, and each UAV's sub-channel and power level, for the highest sum rate.

    `uavs` and `users` are rows of [x, y] in metres. `method` and `sampler` are as for `solve_masks`.
    """
    return UavResult(**_solve("uav", **locals()))


def _solve(
    kind: str, *, method: str | None, sampler: object = None, settings: Mapping[str, object] | None = None,
    time_limit_s: float = 60.0, seed: int = 0, **problem: object,
) -> dict[str, Any]:  # fmt: skip
    with Solving(kind, method, sampler, time_limit_s, seed, _sampler_settings(settings)) as solving:
        checked = solving.check({key: _plain(value) for key, value in problem.items()})
        return _with_arrays(solving.answer(checked))


def _plain(value: Any) -> object:
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    if isinstance(value, np.ma.MaskedArray):
        return value.tolist()  # a masked value becomes None, and is refused
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _with_arrays(answer: dict[str, Any]) -> dict[str, Any]:
    for key, value in answer.items():
        if isinstance(value, dict):
            _with_arrays(value)
        elif isinstance(value, list):
            # An empty list has no type of its own.
            answer[key] = np.array(value, None if value else np.float64 if key.endswith("_w") else np.int64)
    return answer


def _sampler_settings(settings: Mapping[str, object] | None) -> SamplerSettings:
    if not settings:
        return SamplerSettings(leap=LeapSettings(ledger=_ledger()))
    from ranloop.settings import configure

    check_setting_keys(settings, "settings:")
    config, _ = configure(None, settings)
    return replace(config.samplers.settings(_ledger()), fpga=config.fpga.settings())


@cache
def _ledger() -> Path:
    """One for the whole program, so that calls in a loop cannot spend a budget of Leap again and again."""
    return new_ledger()
