"""Which UAV serves each user."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.optimize import linear_sum_assignment

from ranloop.base.arrays import FloatArray, IntArray
from ranloop.orchestrator.solvers.uav.problem import UavProblem


def closest(problem: UavProblem) -> IntArray:
    """[user]: the least total distance."""
    return _assign(problem.distance_m, problem.most_users)


def within_limit(problem: UavProblem, serving: IntArray) -> IntArray:
    """Moves the fewest users that bring every UAV within its limit, and those as little as it can."""
    moved = np.arange(len(problem.uavs_m))[:, None] != serving
    return _assign(problem.distance_m + moved * problem.distance_m.sum(), problem.most_users)


def kmeans(problem: UavProblem, rng: np.random.Generator) -> IntArray:
    """[user]: k-means++ on the users alone, with its clusters then matched to the UAVs."""
    clusters = min(len(problem.uavs_m), len(np.unique(problem.users_m, axis=0)))
    with warnings.catch_warnings(action="ignore"):  # an empty cluster is only a poor answer
        centres_m, cluster = kmeans2(problem.users_m, clusters, iter=50, minit="++", seed=rng)
    _, uav = linear_sum_assignment(np.linalg.norm(centres_m[:, None] - problem.uavs_m, axis=2))
    return within_limit(problem, uav[cluster])


def _assign(cost: FloatArray, most_users: int | None) -> IntArray:
    cheapest = cost.argmin(axis=0)
    if most_users is None or np.bincount(cheapest).max() <= most_users:
        return np.asarray(cheapest)
    _, spec = linear_sum_assignment(cost.T.repeat(most_users, axis=1))
    return np.asarray(spec // most_users)
