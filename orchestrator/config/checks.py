"""Runs the rules of every section: the checks across keys, the unused keys, and the lines of `ranloop check`."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ranloop.base.errors import InputError
from ranloop.base.message_text import listed
from ranloop.base.section import Conflict, Line, Section
from ranloop.orchestrator.config.keys import KeyPath
from ranloop.orchestrator.config.scenario import changed, steps, walk
from ranloop.orchestrator.config.schema import Config

log = logging.getLogger(__name__)

Broken = tuple[list[KeyPath], str]


def broken_rules(config: Config) -> Iterator[Broken]:
    # Most rules count cells, which cannot be done while a site list or a radio's class is at fault.
    conflicts: list[Conflict] = [fault for group in config.radio_groups for fault in group.load_errors()]
    conflicts = conflicts or [found for rule in _rules("conflicts") for found in rule(config)]
    for keys, message in conflicts:
        if message:
            yield [tuple(key.split(".")) for key in keys.split()], message
    if not conflicts:
        yield from _broken_by_scenario(config)


def _broken_by_scenario(config: Config) -> Iterator[Broken]:
    for step in steps(config):
        try:
            config = changed(config, step.values)
            messages = [message for _, message in broken_rules(config)]
        except InputError as error:
            messages = [str(error)]
        for message in messages:
            yield [("scenario", step.entry)], f"scenario[{step.entry}]: {message}"
        if messages:
            return


def why_unused(config: Config, key: str, command: str) -> str | None:
    """Why a dotted key has no effect when `command` (run, sweep or soak) runs this config; None if it has one."""
    return _reason_for(key, _unused(config, command))


def warn_of_unused_keys(config: Config, command: str) -> None:
    """Of those that differ from their defaults: a run folder's config has every key."""
    unused, by_reason = _unused(config, command), defaultdict[str, list[str]](list)
    for key in _changed_keys(config):
        if reason := _reason_for(key, unused):
            by_reason[reason].append(key)
    for step in steps(config):
        if step.tti >= config.ttis:
            by_reason["the run has ended by then"].append(f"scenario[{step.entry}]")
    for step, staged in walk(config):
        for key in step.values:
            if reason := why_unused(staged, key, command):
                by_reason[reason].append(f"{key} in scenario[{step.entry}]")
    for reason, keys in by_reason.items():
        log.warning("warning: %s %s no effect, since %s", listed(keys), "have" if keys[1:] else "has", reason)


def _unused(config: Config, command: str) -> dict[str, str]:
    """Reasons by key, for those that are unused throughout the scenario. A section stands for all of its keys."""
    later = [_unused(staged, command) for _, staged in walk(config)]
    unused = {key: reason for rule in _rules("unused") for key, reason in rule(config, command)}
    for group in config.radio_groups:
        unused |= group.unused_keys
    for name, section in config:
        if not getattr(section, "enabled", True):
            keys = (f"{name}.{key}" for key in type(section).model_fields if key != "enabled")
            unused |= dict.fromkeys(keys, f"{name}.enabled is false")
    if not config.sampler_names:
        unused |= dict.fromkeys(("samplers", "fpga"), "no controller of this run has a method that calls a sampler")
    return {key: reason for key, reason in unused.items() if all(_reason_for(key, each) for each in later)}


def _reason_for(key: str, unused: dict[str, str]) -> str | None:
    return next((reason for above, reason in unused.items() if f"{key}.".startswith(f"{above}.")), None)


def _changed_keys(section: Section, above: str = "") -> Iterator[str]:
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, Section) and isinstance(field.default, Section):
            yield from _changed_keys(value, f"{above}{name}.")
        elif name in section.model_fields_set and value != field.get_default(call_default_factory=True):
            yield above + name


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
    for number, (step, _) in enumerate(walk(config)):
        lines.append(("" if number else "Scenario", f"at {step.tti * config.slot_s:g} s: {step.describe()}"))
    if problems:
        raise InputError("\n".join(problems))
    return "\n".join(f"{label:<14}{text}" for label, text in lines)


def _rules(function: str) -> list[Callable[..., Iterator[Any]]]:
    names = (f"{__package__}.rules.{section}" for section in Config.model_fields)
    modules = (import_module(name) for name in names if find_spec(name))
    return [getattr(module, function) for module in modules if hasattr(module, function)]
