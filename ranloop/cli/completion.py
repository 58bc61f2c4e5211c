"""The values that Tab offers. typer itself offers commands and flags, and the shell offers paths."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, get_args, get_type_hints

import typer
from typer.models import ParameterInfo

from ranloop.base.shipped import shipped

if TYPE_CHECKING:
    from ranloop.base.section import Section

Offer = tuple[str, str]  # a word, and what it means
Offering = Callable[[typer.Context, str], Iterable[Offer]]

# A solver knows its own methods, but importing one takes too long for a key press. A test keeps these true.
METHODS = {
    "masks": "exact live ilp brute_pricing solver_pricing qubo greedy first_fit random",
    "joint": "exact qubo naive brute_force qubo:correlation qubo:first qubo:normalized qubo:compacted qubo:ncc "
    "qubo:npc qubo:nsnr",
    "uplink": "waterfilling full_band",
    "power": "search exact strongest_gain received_power gp migp equal_share",
    "uav": "exact qubo constrained steepest annealing kmeans",
}
_SECTIONS_OF = {"solve": ("samplers.", "fpga."), "export": ("influx.",)}


def offer_values(app: typer.Typer, instruction: str) -> None:
    """Prepares `app` for one request of a shell."""
    head = _rejoin_bash_words() if instruction == "complete_bash" else ""
    offerings: dict[str, Offering] = {
        "overrides": _settings,
        "vary": _settings,
        "solve kind": lambda *_: _plain(METHODS),
        "solve method": _methods,
        "solve sampler": _samplers,
        "bench names": _benchmarks,
        "init source": lambda *_: _plain(shipped()),
    }
    for command in _commands(app):
        for name, hint in get_type_hints(command, include_extras=True).items():
            offering = offerings.get(f"{command.__name__} {name}") or offerings.get(name)
            for info in get_args(hint):
                if offering and isinstance(info, ParameterInfo):
                    info.autocompletion = _after(head, offering)


def _commands(app: typer.Typer) -> Iterator[Callable[..., Any]]:
    yield from (command.callback for command in app.registered_commands if command.callback)
    for group in app.registered_groups:
        if group.typer_instance:
            yield from _commands(group.typer_instance)


def _rejoin_bash_words() -> str:
    """bash cuts words at = and :, and replaces only the last piece. Returns what stands before that piece."""
    pieces = [*os.environ["COMP_WORDS"].split("\n"), ""][: int(os.environ["COMP_CWORD"]) + 1]
    *words, last = re.sub(r"\n([=:]+)(\n(?!$))?", r"\1", "\n".join(pieces)).split("\n")
    if last.startswith("--") and "=" in last:
        flag, _, last = last.partition("=")
        words.append(flag)
    cut = max(last.rfind("="), last.rfind(":")) + 1
    os.environ.update(COMP_WORDS="\n".join([*words, last[cut:]]), COMP_CWORD=str(len(words)))
    return last[:cut]


def _after(head: str, offering: Offering) -> Callable[..., list[Offer]]:
    def complete(context: typer.Context, incomplete: str) -> list[Offer]:
        typed = head + incomplete
        return [(word[len(head) :], meaning) for word, meaning in offering(context, typed) if word.startswith(typed)]

    return complete


def _plain(words: Iterable[str]) -> list[Offer]:
    return [(word, "") for word in dict.fromkeys(words)]


def _methods(context: typer.Context, typed: str) -> list[Offer]:
    # Before a flag that still lacks its value, the arguments are left unparsed.
    kinds = [kind for kind in METHODS if kind in (context.params.get("kind"), *context.args)] or list(METHODS)
    return _plain(method for kind in kinds for method in METHODS[kind].split())


def _samplers(context: typer.Context, typed: str) -> list[Offer]:
    from ranloop.hw.annealers.registry import SAMPLERS

    return _plain(SAMPLERS)


def _benchmarks(context: typer.Context, typed: str) -> list[Offer]:
    from ranloop.cli.bench import BENCHMARKS

    return _plain(BENCHMARKS)


def _settings(context: typer.Context, typed: str) -> list[Offer]:
    """The sections and keys at the first level that leaves a choice; for one key, its values."""
    from ranloop.orchestrator.config.schema import Config
    from ranloop.orchestrator.study.config import StudyConfig

    command = context.info_name or ""
    keys = {
        key: about
        for key, *about in _keys(StudyConfig if command == "study" or context.params.get("study") else Config)
        if key.startswith(_SECTIONS_OF.get(command, "")) and key.startswith(typed[: len(key)])
    }
    if len(keys) == 1:
        ((key, (_, values)),) = keys.items()
        # Of two offers the shell types what they share. After a lone one it would also type a space.
        return _plain(key + value for value in (values if "=" in typed or len(values) > 1 else ["", "..."]))
    shared = len(os.path.commonprefix(list(keys)))  # noqa: RUF071
    offers = {}
    for key, (meaning, _) in keys.items():
        section_end = key.find(".", shared) + 1
        offers[key[: section_end or None]] = "" if section_end else meaning
    return list(offers.items())


def _keys(section: "type[Section]", above: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each `dotted.key=`, with its meaning and the values that it has to choose from."""
    from ranloop.orchestrator.config.keys import choices, kinds, section_of

    for name, field in section.model_fields.items():
        inner = section_of(field.annotation)
        if inner:
            yield from _keys(inner, f"{above}{name}.")
        if not inner or inner.short_for:
            switch = ["true", "false"] if bool in kinds(field.annotation) else []
            meaning = " ".join((field.description or "").split()).partition(". ")[0].rstrip(".")
            yield f"{above}{name}=", meaning, [*map(str, choices(field.annotation)), *switch]
