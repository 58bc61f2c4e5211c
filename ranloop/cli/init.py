"""`ranloop init`: a starter config, a config or an example that comes with ranloop, or the JSON Schema for editors."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from ranloop.base.errors import InputError
from ranloop.base.message_text import listed
from ranloop.base.shipped import find_shipped, shipped, summary

_STANDARD_OUTPUT = Path("-")


def init(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE", help="Where to write, or - for stdout. A starter goes to ranloop.yaml if absent."
        ),
    ] = None,
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="NAME", help="Write a ready-made file instead; --list names them."),
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the names that --from accepts.")] = False,
    full: Annotated[bool, typer.Option("--full", help="Write a starter that explains every key.")] = False,
    schema: Annotated[
        bool, typer.Option("--schema", help="Print the JSON Schema for editors instead, or write it to FILE.")
    ] = False,
) -> None:
    """Write a starter config, or one of the configs and examples that come with ranloop."""
    flags = {"--from": source is not None, "--list": listing, "--full": full, "--schema": schema}
    if sum(flags.values()) > 1:
        raise InputError(f"{listed([flag for flag, given in flags.items() if given])} exclude each other; keep one")
    if listing:
        _print_list()
    elif source is not None:
        _copy(find_shipped(source), file)
    else:
        from ranloop.orchestrator.config.reference import BRIEF_STARTER, json_schema, starter

        text = json_schema() if schema else starter() if full else BRIEF_STARTER
        file = file or (_STANDARD_OUTPUT if schema else Path("ranloop.yaml"))
        _write({file: text.encode()}, "" if schema else f" Edit it, then: ranloop run {shlex.quote(str(file))}")


def _print_list() -> None:
    by_name = shipped()
    width = max(map(len, by_name))
    for name, files in by_name.items():
        print(f"{name:{width}}  {summary(files[0])}".rstrip())


def _copy(files: list[Path], target: Path | None) -> None:
    """The first file may get another name. The others keep theirs, by which it finds them."""
    first, *others = files
    target = Path(first.name) if target is None else target / first.name if target.is_dir() else target
    if target == _STANDARD_OUTPUT and others:
        raise InputError(f"{first.name} comes with {listed([other.name for other in others])}; name a file or a folder")
    contents = {target: first.read_bytes()}
    for other in others:
        beside = target.with_name(other.name)
        if beside == target:
            raise InputError(f"{target}: is the name of a file that {first.name} comes with; name another file")
        if not (beside.is_file() and beside.read_bytes() == other.read_bytes()):  # two examples may share one
            contents[beside] = other.read_bytes()
    _write(contents, "")


def _write(contents: dict[Path, bytes], next_step: str) -> None:
    """All of them, or none if one exists."""
    if _STANDARD_OUTPUT in contents:
        sys.stdout.buffer.write(contents[_STANDARD_OUTPUT])
        return
    for file in contents:
        if file.exists():
            raise InputError(f"{file}: already exists, and was left as it is; name another file or folder")
    for file, content in contents.items():
        try:
            with file.open("xb") as output:
                output.write(content)
        except OSError as error:
            raise InputError(f"{file}: cannot be written: {error.strerror}; check its folder") from None
    print(f"Wrote {listed([*map(str, contents)])}.{next_step}", file=sys.stderr)
