"""The Global Scheduler beside the other sections."""

from collections.abc import Iterator

import numpy as np

from ranloop.base.classes import find_class
from ranloop.base.errors import InputError
from ranloop.base.message_text import listed, quoted, shown
from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.inputs.matrix import inline_interference, read_interference


def conflicts(config: Config) -> Iterator[Conflict]:
    for rule in (_masks, _policy, _contiguous, _interference):
        yield from rule(config)


def overview(config: Config) -> Iterator[Line]:
    scheduler = config.scheduler
    sizing = f", sized by {scheduler.sizing}" if scheduler.policy == "coordinated" else ""
    deadline = f"{scheduler.deadline * 1000:g} ms" if scheduler.deadline else "one period"
    yield "Scheduler", f"{scheduler.policy}{sizing}, every {scheduler.period_ttis} TTIs, with a deadline of {deadline}"
    if scheduler.weights:
        yield "Weights", f"{scheduler.weights}, every {scheduler.weights_period_ttis} TTIs"
    if scheduler.own_policy:
        find_class(scheduler.policy, config.python_path, "scheduler.policy")
    yield from _describe_interference(config)


def _policy(config: Config) -> Iterator[Conflict]:
    unable = [spec for spec in config.agent_specs if "edge" not in spec.capabilities.obeys]
    if config.scheduler.policy == "ffr" and unable:
        yield (
            f"scheduler.policy {unable[0].key}",
            f"scheduler.policy: {unable[0].described} cannot keep RBs for its edge UEs, as ffr needs; use reuse",
        )
    try:
        cluster_indices(config)
    except InputError as error:
        yield "scheduler.clusters emulated.sites", str(error)


def _contiguous(config: Config) -> Iterator[Conflict]:
    scheduler = config.scheduler
    spec = next((spec for spec in config.agent_specs if spec.capabilities.contiguous), None)
    if spec and scheduler.policy == "ffr" and "edge" in spec.capabilities.obeys:
        yield (
            f"scheduler.policy {spec.key}",
            f"scheduler.policy: ffr gives a cell two runs of RBs, and {spec.described} can use only one; use reuse",
        )
    if spec and scheduler.policy == "coordinated" and scheduler.method not in ("live", "exact"):
        yield (
            f"scheduler.method {spec.key}",
            f"scheduler.method: {spec.described} needs contiguous masks, which {scheduler.method} cannot make; "
            "use live or exact",
        )


def unused(config: Config, command: str) -> Iterator[tuple[str, str]]:
    scheduler = config.scheduler
    policy, coordinated = f"scheduler.policy is {scheduler.policy}", scheduler.policy == "coordinated"
    by_use = coordinated and scheduler.sizing == "use"
    sizing = f"scheduler.sizing is {scheduler.sizing}" if coordinated else policy
    by_request = scheduler.policy in ("random", "local") or (coordinated and not by_use)
    for keys, used, reason in (
        ("sizing method cluster_cells clusters placement threads", coordinated, policy),
        ("overflow overflow_delay", by_use, sizing),
        ("headroom release_periods", by_request, sizing),
        ("floor_rbs", by_use or by_request, policy),
        ("reuse_factor", scheduler.policy in ("reuse", "ffr", "local"), policy),
        ("edge_ues", scheduler.policy == "ffr", policy),
        ("options", scheduler.own_policy, policy),
        ("sampler", coordinated and scheduler.method == "qubo", "only the method qubo calls a sampler"),
        ("weights_period_ttis", scheduler.weights, "scheduler.weights is not set"),
    ):
        yield from ((f"scheduler.{key}", reason) for key in keys.split() if not used)


def cluster_indices(config: Config) -> list[list[int]] | None:
    if config.scheduler.clusters is None:
        return None
    names = config.cell_names
    index = {str(cell): cell for cell in range(len(names))} | {name: cell for cell, name in enumerate(names)}
    seen: set[int] = set()
    for name in (name for cluster in config.scheduler.clusters for name in cluster):
        if name not in index:
            known = " to ".join(map(shown, names[:1] + names[-1:]))
            raise InputError(f"scheduler.clusters: there is no cell {quoted(name)}; they are {known}")
        if index[name] in seen:
            raise InputError(f"scheduler.clusters: {shown(names[index[name]])} stands twice; put it in one cluster")
        seen.add(index[name])
    return [[index[name] for name in cluster] for cluster in config.scheduler.clusters if cluster]


def _masks(config: Config) -> Iterator[Conflict]:
    scheduler = config.scheduler
    if scheduler.floor_rbs > config.radio.rbs:
        yield (
            "scheduler.floor_rbs radio.rbs",
            f"scheduler.floor_rbs is {scheduler.floor_rbs}, but the band has {config.radio.rbs} RBs; "
            "lower it, or raise radio.rbs",
        )
    expiry_s = scheduler.period_ttis * config.slot_s + config.control.hold
    if config.clock != "lockstep" and scheduler.deadline is not None and scheduler.deadline > expiry_s:
        yield (
            "scheduler.deadline control.hold scheduler.period_ttis clock",
            f"scheduler.deadline is {scheduler.deadline:g} s, but an agent opens the whole band after "
            f"{expiry_s:g} s without a plan; shorten it (a bare number is seconds), or raise control.hold",
        )


def _interference(config: Config) -> Iterator[Conflict]:
    if isinstance(config.scheduler.interference, list):
        try:
            inline_interference(config.scheduler.interference, config.scheduler.interference_unit, config.cells)
        except InputError as error:
            yield "scheduler.interference scheduler.interference_unit emulated.sites", str(error)


def _describe_interference(config: Config) -> Iterator[Line]:
    names = config.cell_names
    matrix = read_interference(config.scheduler.interference, config.scheduler.interference_unit, names)
    if matrix is None:
        known = [group.key for group in config.radio_groups if group.cell_names and group.interference is not None]
        yield "Interference", f"from the links of {listed(known)}" if known else "from the geometry"
        return
    source = config.scheduler.interference
    yield "Interference", "from the config" if isinstance(source, list) else str(source)
    pairs = len(names) * (len(names) - 1)
    yield "", f"{np.count_nonzero(matrix)} of {pairs} pairs interfere, with a sum of {matrix.sum():.6g} (linear)"
    if matrix.any():
        row, column = np.unravel_index(matrix.argmax(), matrix.shape)
        yield "", f"the strongest is {shown(names[row])} on {shown(names[column])}: {matrix.max():.6g}"
