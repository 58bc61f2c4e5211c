"""`ranloop solve`: one JSON problem a line in, one JSON answer a line out."""

import io
import json
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Annotated, Any

import typer

from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.solvers import KINDS


def solve(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=f"The kind of problem: {', '.join(KINDS)}.")],
    file: Annotated[str, typer.Argument(metavar="FILE", help="One JSON problem a line; - reads standard input.")],
    method: Annotated[str | None, typer.Option(help="How to solve. An unknown name lists the choices.")] = None,
    sampler: Annotated[str | None, typer.Option(help="The annealer of a QUBO method; neal if absent.")] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="The most time for each problem.")] = 60.0,
    seed: Annotated[int, typer.Option(min=0, help="For the methods that draw at random.")] = 0,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A key of `samplers` or `fpga`.")
    ] = None,
) -> None:
    """Solve the problems in a file, and print one JSON answer a line."""
    from ranloop.orchestrator.config.loader import load_config
    from ranloop.orchestrator.config.sampler_settings import sampler_settings
    from ranloop.orchestrator.solvers.solving import Solving, check_setting_keys

    if not time_limit > 0:
        raise InputError(f"--time-limit is {time_limit:g}; give a number of seconds above 0, or inf")
    check_setting_keys((override.partition("=")[0] for override in overrides or ()), "--set")
    settings = sampler_settings(load_config(None, overrides or []))

    answer, infeasible = None, []
    with Solving(kind, method, sampler, time_limit, seed, settings) as solving:
        seen = solving.keys
        for place, text in _lines(file):
            with _blaming(place):
                written = _parse(text)
                _warn_of_slips(place, written.keys() - seen, solving.keys - written.keys())
                seen |= written.keys()
                problem = solving.check(written)
            solving.start()  # a sampler that cannot start is not the line's fault
            with _blaming(place):
                answer = solving.answer(problem)
            print(json.dumps(answer), flush=True)
            if answer.get("feasible") is False:
                infeasible.append(place)
    if answer is None:
        raise InputError(f"{file} holds no problem; give one JSON object a line")
    if infeasible:
        raise RunError(f"{', '.join(infeasible[:20])}: no plan meets the demand; the answers name what is at fault")


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _lines(file: str) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, with its place, as it arrives: a program may wait for each answer."""
    try:
        with open(0 if file == "-" else file, "rb", closefd=file != "-") as stream:
            # No key or value that counts has a letter beyond ASCII, so any code page will do.
            lines = io.TextIOWrapper(stream, json.detect_encoding(stream.peek(4)), "replace")
            for number, line in enumerate(lines, 1):
                if text := line.lstrip("\ufeff").rstrip():  # files that were joined keep their byte-order marks
                    yield f"{'<stdin>' if file == '-' else file}:{number}", text
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; give a file of problems, or - for standard input") from None


def _parse(text: str) -> dict[str, Any]:
    # The standard parser reads NaN, so that the kind can say which value is wrong.
    try:
        written = json.loads(text, object_pairs_hook=_distinct)
    except json.JSONDecodeError as error:
        cause = f"{error.msg} at column {error.colno}"
        if text.startswith("[") or text == "{":
            cause = "this starts a JSON document of several lines"
        elif "\ufffd" in text:
            cause += ", and the file is not in UTF-8"
    except InputError:
        raise
    except (ValueError, RecursionError):
        cause = "a number is too long, or the nesting too deep"
    else:
        if isinstance(written, dict):
            return written
        cause = "this is not a JSON object"
    raise InputError(f"{cause}; give one JSON object a line, as `jq -c` writes, or `jq -c '.[]'` from an array")


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"the key {key!r} is there {count} times; keep one")
    return dict(pairs)


def _warn_of_slips(place: str, unknown: Iterable[str], absent: set[str]) -> None:
    """Unknown keys are ignored, so a misspelt one would silently leave its default in force."""
    for key in sorted(unknown):
        for meant in get_close_matches(key.lower(), absent, 1, 0.8):
            print(f"{place}: {key!r} is not a key, and is ignored; did you mean {meant}?", file=sys.stderr)
