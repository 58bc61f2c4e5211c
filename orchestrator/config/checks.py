"""Runs the rules of every section: the checks across keys, and the lines of `ranloop check`."""

from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ranloop.base.errors import InputError
from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.keys import KeyPath
from ranloop.orchestrator.config.schema import Config

Broken = tuple[list[KeyPath], str]


def broken_rules(config: Config) -> Iterator[Broken]:
    # Most rules count cells, which cannot be done while a site list or a radio's class is at fault.
    conflicts: list[Conflict] = [fault for group in config.radio_groups for fault in group.load_errors()]
    for keys, message in conflicts or (found for rule in _rules("conflicts") for found in rule(config)):
        if message:
            yield [tuple(key.split(".")) for key in keys.split()], message


def overview(config: Config) -> str:
    """Reads every file as a run would. One InputError lists the faults of all of them."""
    lines = [("Run", f"{config.duration:.10g} s ({config.ttis:,} TTIs), {config.clock} clock, seed {config.seed}")]
    parts: list[Iterable[Line]] = [part for group in config.radio_groups for part in group.overview()]
    problems = []
    for part in (*parts, *(describe(config) for describe in _rules("overview"))):
        try:
            lines += part
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))
    return "\n".join(f"{label:<14}{text}" for label, text in lines)


def _rules(function: str) -> list[Callable[[Config], Iterator[Any]]]:
    names = (f"{__package__}.rules.{section}" for section in Config.model_fields)
    modules = (import_module(name) for name in names if find_spec(name))
    return [getattr(module, function) for module in modules if hasattr(module, function)]
