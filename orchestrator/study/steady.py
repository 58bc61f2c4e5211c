"""The steady state of one snapshot: SINR decides the RBs that cells use, and those decide the SINR."""

from dataclasses import dataclass

import numpy as np

from ranloop.base.arrays import Float32Array, FloatArray, IntArray
from ranloop.base.compiled import kernel
from ranloop.orchestrator.study.config import Rate
from ranloop.orchestrator.study.floorplan import Floorplan, Listeners
from ranloop.orchestrator.study.policies import Policy


@dataclass(frozen=True, slots=True)
class Air:
    """What anyone would hear, anywhere."""

    collisions: Float32Array  # [pool, victim, source]; zero from a cell to itself
    edge_below: FloatArray  # [cell]: a UE whose geometry is worse than this is served from the second pool


@dataclass(frozen=True, slots=True)
class SteadyState:
    air: Air
    serving: IntArray  # [ue]
    sinr_db: FloatArray  # [ue]
    carried_mbps: FloatArray  # [ue]
    used_rbs: FloatArray  # [cell]
    iterations: int
    converged: bool


def rb_rate_mbps(sinr_db: FloatArray, rate: Rate) -> FloatArray:
    capped_db = np.minimum(sinr_db, rate.max_sinr_db)
    if rate.curve == "shannon":
        share = np.log1p(10 ** (capped_db / 10)) / np.log1p(10 ** (rate.max_sinr_db / 10))
    else:
        share = (capped_db - rate.min_sinr_db) / (rate.max_sinr_db - rate.min_sinr_db)
    return np.where(sinr_db > rate.min_sinr_db, rate.peak_mbps * share, 0.0)


def settle(floorplan: Floorplan, ues: Listeners, policy: Policy, ue_mbps: float) -> SteadyState:
    """From a silent network: UEs choose their cells in the first iterations, and then only the loads move."""
    limits, capacity_rbs = floorplan.config.iterations, policy.capacity_rbs
    pools, cells = capacity_rbs.shape
    collisions = np.zeros((pools, cells, cells), np.float32)
    used_rbs = np.zeros((pools, cells))
    for iteration in range(1, limits.most + 1):
        if iteration > 1:
            collisions = policy.collisions(used_rbs)
            collisions[:, np.arange(cells), np.arange(cells)] = 0
        if iteration <= limits.association:
            serving = _best_cell(floorplan, ues, collisions)
            edge_below = _edge_thresholds(ues, serving, capacity_rbs)
            pool = _pool(ues, serving, edge_below)
        sinr_db = _sinr_db(ues.snr, collisions, pool, serving[:, None])[:, 0]
        rate_mbps = rb_rate_mbps(sinr_db, floorplan.config.rate)
        needs_rbs = np.divide(ue_mbps, rate_mbps, out=np.zeros_like(rate_mbps), where=rate_mbps > 0)
        wanted_rbs = np.bincount(pool * cells + serving, needs_rbs, pools * cells).reshape(pools, cells)
        before_rbs, used_rbs = used_rbs.sum(), np.minimum(wanted_rbs, capacity_rbs)
        tested = iteration >= limits.fewest and iteration > limits.association
        if converged := bool(tested and abs(used_rbs.sum() - before_rbs) <= limits.tolerance * before_rbs):
            break
    # A full pool gives each of its UEs the same share of what it asks for.
    granted = (capacity_rbs / np.maximum(wanted_rbs, capacity_rbs))[pool, serving]
    carried_mbps = ue_mbps * granted * (rate_mbps > 0)
    air = Air(collisions, edge_below)
    return SteadyState(air, serving, sinr_db, carried_mbps, used_rbs.sum(axis=0), iteration, converged)


def probe_sinr_db(floorplan: Floorplan, probes: Listeners, air: Air) -> FloatArray:
    """[probe]: the SINR of UEs that add no load."""
    serving = _best_cell(floorplan, probes, air.collisions)
    return _sinr_db(probes.snr, air.collisions, _pool(probes, serving, air.edge_below), serving[:, None])[:, 0]


def _best_cell(floorplan: Floorplan, ues: Listeners, collisions: Float32Array) -> IntArray:
    count, choices = ues.candidates.shape
    if choices == 1:
        return ues.candidates[:, 0].copy()
    sinr_db = _sinr_db(ues.snr, collisions, np.zeros(count, np.int64), ues.candidates)
    best = np.argmax(sinr_db + floorplan.propagation.bias_db[ues.candidates], axis=1)
    return np.asarray(ues.candidates[np.arange(count), best])


def _geometry(ues: Listeners, serving: IntArray) -> FloatArray:
    """[ue]: the serving cell's share of all that it would hear in a full network."""
    return np.asarray(ues.snr[np.arange(len(serving)), serving] / (1 + ues.snr.sum(axis=1, dtype=np.float64)))


def _edge_thresholds(ues: Listeners, serving: IntArray, capacity_rbs: FloatArray) -> FloatArray:
    """Under FFR a cell's UEs are split as its RBs are, and the worst placed get the edge's."""
    pools, cells = capacity_rbs.shape
    if pools == 1:
        return np.zeros(cells)
    geometry = _geometry(ues, serving)
    ranked = np.append(geometry[np.lexsort((geometry, serving))], 0.0)
    counts = np.bincount(serving, minlength=cells)
    at_edge = np.rint(counts * capacity_rbs[1] / capacity_rbs.sum(axis=0)).astype(np.int64)
    # Past a cell's last UE stands the next cell's first.
    first_inside = np.where(at_edge < counts, ranked[np.cumsum(counts) - counts + at_edge], np.inf)
    return np.where(at_edge > 0, first_inside, 0.0)


def _pool(ues: Listeners, serving: IntArray, edge_below: FloatArray) -> IntArray:
    if not edge_below.any():
        return np.zeros(len(serving), np.int64)
    return (_geometry(ues, serving) < edge_below[serving]).astype(np.int64)


@kernel
def _sinr_db(snr: Float32Array, collisions: Float32Array, pool: IntArray, cells: IntArray) -> FloatArray:
    """[ue, k]: the mean SINR, were each of `cells` to serve it."""
    sinr_db = np.empty(cells.shape)
    for ue in range(len(cells)):
        for k, cell in enumerate(cells[ue]):
            sinr_db[ue, k] = 10 * np.log10(snr[ue, cell] / (1.0 + np.dot(snr[ue], collisions[pool[ue], cell])))
    return sinr_db
