"""`ranloop init`: a starter config, or the JSON Schema for editors."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from ranloop.base.errors import InputError


def init(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Where to write: ranloop.yaml if absent, or - for stdout.")
    ] = None,
    schema: Annotated[
        bool, typer.Option("--schema", help="Print the JSON Schema for editors instead, or write it to FILE.")
    ] = False,
) -> None:
    """Write a starter config that explains every key."""
    from ranloop.orchestrator.config.reference import json_schema, starter

    text = json_schema() if schema else starter()
    file = file or Path("-" if schema else "ranloop.yaml")
    if file == Path("-"):
        print(text, end="")
        return
    try:
        with file.open("x", encoding="utf-8") as output:
            output.write(text)
    except FileExistsError:
        raise InputError(f"{file}: already exists, and was left as it is; name another file") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}; check its folder") from None
    next_step = "" if schema else f" Edit it, then: ranloop run {shlex.quote(str(file))}"
    print(f"Wrote {file}.{next_step}", file=sys.stderr)
