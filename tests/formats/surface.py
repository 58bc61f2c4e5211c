"""Every name that a user can type. `python -m tests.formats.surface` adds the new ones to surface.txt."""

import inspect
import tomllib
from pathlib import Path

import typer

import ranloop
from ranloop.cli.bench import BENCHMARKS
from ranloop.cli.completion import METHODS
from ranloop.cli.main import app
from ranloop.hw.annealers.registry import SAMPLERS
from ranloop.orchestrator.config.keys import choices, item_of, section_of
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.study.config import StudyConfig
from tests.needs import ROOT

LIST = Path(__file__).with_name("surface.txt")


def promised():
    return set(LIST.read_text().splitlines())


def offered():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    return {
        *_command("ranloop", typer.main.get_command(app)),
        *_keys("config ", Config),
        *_keys("study ", StudyConfig),
        *(f"method {kind} {method}" for kind, methods in METHODS.items() for method in methods.split()),
        *(f"benchmark {name}" for name in BENCHMARKS),
        *(f"sampler {name}" for name in SAMPLERS),
        *(line for name in ranloop.__all__ for line in _python(f"python {name}", getattr(ranloop, name))),
        *(f"extra {name}" for name in extras),
    }


def _command(words, command):
    yield words
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{words} ARGUMENT-{number}" for number, _ in enumerate(arguments, 1))
    for option in command.params:
        if option not in arguments:
            yield from (f"{words} {flag}{'' if option.is_flag else ' VALUE'}" for flag in option.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{words} {name}", inner)


def _python(name, thing):
    yield name
    if inspect.isfunction(thing):
        for index, each in enumerate(inspect.signature(thing).parameters.values()):
            if each.name != "self":
                yield f"{name}({each.name}{f' at {index}' if each.kind is each.POSITIONAL_OR_KEYWORD else ''})"
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        members = {*dir(thing), *(key for base in thing.__mro__ for key in inspect.get_annotations(base))}
        for member in members:
            if not member.startswith("_"):
                yield from _python(f"{name}.{member}", getattr(thing, member, None))


def _keys(above, section):
    for name, field in section.model_fields.items():
        yield above + name
        held = {"": field.annotation, "[]": item_of(field.annotation, list), ".*": item_of(field.annotation, dict)}
        for mark, kind in held.items():
            yield from (f"{above}{name}{mark}={choice}" for choice in choices(kind))
            if inner := section_of(kind):
                yield from _keys(f"{above}{name}{mark}.", inner)


if __name__ == "__main__":
    LIST.write_text("".join(f"{name}\n" for name in sorted(promised() | offered())))
