"""Zero forcing for many small problems at once, in numpy alone: it needs nothing compiled or prepared.

Beams grow a stream at a time, as in the exact search. A decomposition of each problem takes several times as long.
"""

import numpy as np

from ranloop.base.arrays import ComplexArray, FloatArray, IntArray
from ranloop.orchestrator.solvers.joint.problem import AUDIBLE

_NEARLY_PARALLEL = 1e-6


class _Precoders:
    """Arrays are [problem, stream, station]."""

    def __init__(self, problems: int, streams: int, stations: int) -> None:
        self.beams = np.zeros((problems, streams, stations), np.complex128)
        self.basis = np.zeros_like(self.beams)  # orthonormal, with the beams' span

    def add(self, stream: int, channel: ComplexArray) -> None:
        """`channel` is [problem, station], and zero where the stream is not in use."""
        outside = channel.conj()
        # The second pass removes what rounding left of the first.
        for _ in range(2 if stream else 0):
            outside = outside - np.einsum("ps,psn->pn", np.einsum("psn,pn->ps", self.basis.conj(), outside), self.basis)
        length = np.sqrt(power(outside))[:, None] + ~channel.any(axis=1, keepdims=True)
        self.basis[:, stream] = outside / length
        beam = outside / length**2
        self.beams -= np.einsum("psn,pn->ps", self.beams, channel)[..., None] * beam[:, None]
        self.beams[:, stream] = beam


def power(vectors: ComplexArray) -> FloatArray:
    """The squared length along the last axis."""
    parts = np.ascontiguousarray(vectors).view(np.float64)
    return np.asarray(np.einsum("...n,...n->...", parts, parts))


def zero_forcing(gains: ComplexArray, users: IntArray) -> ComplexArray:
    """[problem, stream, station]: beams that give each user unit gain and the others none.

    `gains` is [problem, user, station], and `users` [problem, stream], with -1 for a stream that is not in use.
    """
    precoders, problems = _Precoders(len(users), users.shape[1], gains.shape[2]), np.arange(len(gains))
    for stream, user in enumerate(users.T):
        precoders.add(stream, gains[problems, user] * (user >= 0)[:, None])
    return precoders.beams


def greedy(gains: ComplexArray, weights: FloatArray, served: int) -> tuple[IntArray, FloatArray]:
    """`users` and their SNRs, [problem, stream]. `weights` is [problem, user].

    It takes the user with the best weighted rate outside the span of those before, gives the beams equal powers,
    and keeps the best of the first 1 to `served` users.
    """
    precoders, problems = _Precoders(len(gains), served, gains.shape[2]), np.arange(len(gains))
    outside = power(gains)
    least = np.maximum(_NEARLY_PARALLEL * outside, AUDIBLE)
    users, best_snr, best = np.full((len(gains), served), -1), np.zeros((len(gains), served)), np.zeros(len(gains))
    for stream in range(served):
        merit = weights * np.log1p(outside * (outside > least))
        pick = merit.argmax(axis=1)
        found = merit[problems, pick] > 0
        users[found, stream] = pick[found]
        precoders.add(stream, gains[problems, pick] * found[:, None])
        outside = outside - power(gains @ precoders.basis[:, stream, :, None])

        loads = power(precoders.beams[..., None])
        snr = (users >= 0) / (loads.sum(axis=2) + (users < 0))
        snr /= np.maximum(np.einsum("ps,psn->pn", snr, loads).max(axis=1, keepdims=True), AUDIBLE)
        objective = (weights[problems[:, None], users] * np.log1p(snr)).sum(axis=1)
        better = objective > best
        best_snr[better], best[better] = snr[better], objective[better]
    return np.where(best_snr > 0, users, -1), best_snr
