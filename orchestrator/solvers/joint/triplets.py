"""From a network's reports to one problem for each triplet and sub-channel, and from their answers to beams."""

from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import AnyArray, BoolArray, ComplexArray, FloatArray, IntArray
from ranloop.orchestrator.solvers.joint.precoding import power, zero_forcing

_UNSERVED_RATE = 0.01  # in bit/s/Hz: it caps the weight of a user who has had nothing
_NEGLIGIBLE_SNR = 1e-4


class Candidates(NamedTuple):
    """Problems run through the sub-channels of each triplet in turn. An empty place has no channel."""

    gains: ComplexArray  # [problem, place, station], in SNR units
    weights: FloatArray  # [problem, place]
    names: IntArray  # [problem, place]: the UE, counted through its triplet's cells


def assigned(triplet_powers: AnyArray) -> BoolArray:
    """[cell, ue]: the paper's rule, that a user belongs to the triplet from which it receives the most power.

    Its data waits at its own site, so one that belongs to another site's triplet is left to its own eNB.
    """
    return np.asarray(triplet_powers[..., 0] >= triplet_powers[..., 1])


def fair_weights(mean_rates: AnyArray) -> FloatArray:
    return np.asarray(1 / (mean_rates.astype(np.float64) + _UNSERVED_RATE))


def find_candidates(channels: AnyArray, eligible: BoolArray, weights: FloatArray, most_users: int) -> Candidates:
    """`channels` is [cell, ue, sub-channel, station]. Of too many users, the best by weighted rate alone stay."""
    _, ues, sub_channels, stations = channels.shape
    users = stations * ues
    usable = eligible[..., None] & np.isfinite(channels).all(axis=3)
    by_user = np.where(usable[..., None], channels, 0).reshape(-1, users, sub_channels, stations)
    gains = by_user.swapaxes(1, 2).reshape(-1, users, stations).astype(np.complex128)
    weights = np.repeat(weights.reshape(-1, users), sub_channels, axis=0)
    merit = weights * np.log1p(power(gains))
    names = np.sort(np.argsort(-merit, axis=1, kind="stable")[:, :most_users], axis=1)
    problems = np.arange(len(gains))[:, None]
    return Candidates(gains[problems, names], weights[problems, names], names)


def lay_out(
    candidates: Candidates, places: IntArray, snr: FloatArray, sub_channels: int
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """UEs, beams and rates, each [triplet's stream, sub-channel, ...], from `places` and `snr` [problem, stream]."""
    # A user who got no power keeps its null, since the others' powers were worked out with it.
    snr = snr * (snr > _NEGLIGIBLE_SNR)
    beams = zero_forcing(candidates.gains, places) * np.sqrt(snr)[..., None]
    users = np.where(snr > 0, np.take_along_axis(candidates.names, places, axis=1), -1)

    def by_stream(array: AnyArray, dtype: str) -> AnyArray:
        rows = array.reshape(-1, sub_channels, *array.shape[1:]).swapaxes(1, 2)
        return rows.reshape(-1, sub_channels, *array.shape[2:]).astype(dtype)

    return by_stream(users, "<i2"), by_stream(beams, "<c8"), by_stream(np.log2(1 + snr), "<f4")
