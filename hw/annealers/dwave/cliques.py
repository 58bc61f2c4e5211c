"""Clique embeddings on a QPU's working graph. Any problem fits a clique of its size, whatever its couplings."""

import hashlib
import json
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
from dwave.embedding import EmbeddedStructure
from dwave.embedding.exceptions import EmbeddingError
from minorminer.busclique import find_clique_embedding

from ranloop.base.caches import cache_folder

# A small problem on a large clique would have needlessly long chains, and each size takes seconds to find on a
# graph with dead qubits. So problems are rounded up to these sizes.
_SIZES = (4, 12, 20, 32, 48, 64, 96, 128)
# minorminer 0.2.22 never returns when it is asked for a clique of 5 to 8 on a Zephyr graph.
_ZEPHYR_HANGS = range(5, 9)

Embedding = Any  # an EmbeddedStructure: the chain of qubits for each of the variables 0, 1, ...


class Cliques:
    def __init__(self, graph: Any) -> None:
        self._graph = graph
        self._ready: dict[int, Embedding] = {}
        self._too_big = len(graph) + 1
        # A recalibrated QPU keeps its name and loses qubits, so the graph itself is the key.
        edges = np.array(sorted(map(sorted, graph.edges)), np.int64)
        self._folder = cache_folder("cliques") / hashlib.sha256(edges.tobytes()).hexdigest()[:24]

    def prepare(self, variables: int) -> bool:
        """Finds or loads what problems of up to this size need. False if they do not fit."""
        if self._embed(variables) is None:
            return False
        for size in _SIZES:
            if size < variables:
                self._embed(size)
        return True

    def fitting(self, variables: int) -> Embedding | None:
        """The smallest clique at hand that holds the problem; without one, it is found now."""
        size = min((size for size in self._ready if size >= variables), default=variables)
        return self._embed(size)

    def largest(self) -> int:
        fits = max(self._ready, default=0)
        while self._too_big - fits > 1:
            size = (fits + self._too_big) // 2
            if self._embed(size) is not None:
                fits = size
        return fits

    def _embed(self, size: int) -> Embedding | None:
        if size not in self._ready and size < self._too_big:
            if embedding := self._load(size) or self._find(size):
                self._ready[size] = embedding
            else:
                self._too_big = size
        return self._ready.get(size)

    def _find(self, size: int) -> Embedding | None:
        hangs = self._graph.graph["family"] == "zephyr" and size in _ZEPHYR_HANGS
        # minorminer's own cache computes every size at once, which takes minutes on a whole chip.
        found = find_clique_embedding(_ZEPHYR_HANGS.stop if hangs else size, self._graph, seed=0, use_cache=False)
        if not found:
            return None
        chains = sorted(([int(qubit) for qubit in chain] for chain in found.values()), key=len)[:size]
        with suppress(OSError):  # without a cache, it is only slower
            self._folder.mkdir(parents=True, exist_ok=True)
            (self._folder / f"{size}.json").write_text(json.dumps(chains))
        return EmbeddedStructure(self._graph.edges, dict(enumerate(chains)))

    def _load(self, size: int) -> Embedding | None:
        """None unless the file holds a true clique on this graph, so a damaged one is found anew."""
        try:
            chains = json.loads((self._folder / f"{size}.json").read_text())
            qubits = [qubit for chain in chains for qubit in chain]
            if len(chains) != size or len(qubits) != len(self._graph.nodes & qubits):
                return None
            embedding = EmbeddedStructure(self._graph.edges, dict(enumerate(chains)))
        except (OSError, ValueError, TypeError, EmbeddingError):
            return None
        joined = all(any(embedding.interaction_edges(pair)) for pair in combinations(range(size), 2))
        return embedding if joined else None
