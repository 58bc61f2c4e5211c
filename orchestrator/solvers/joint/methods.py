"""The methods that need no annealer."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ranloop.orchestrator.solvers.joint.problem import JointAnswer, JointProblem
from ranloop.orchestrator.solvers.joint.search import exact, naive

Search = Callable[[JointProblem, float], JointAnswer]  # with a time limit in seconds


@cache
def ready_search(method: str) -> Search:
    """Imports and compiles it, and `exact`, which judges all the others and finishes `qubo`."""
    search: Search = naive if method == "naive" else exact
    if method == "brute_force":
        from ranloop.orchestrator.solvers.joint.reference import brute_force

        search = brute_force
    rehearsal = JointProblem(np.eye(2, dtype=np.complex128), 2, 1.0, 1.0, np.ones(2))
    for each in (exact, search):
        each(rehearsal, np.inf)
    return search
