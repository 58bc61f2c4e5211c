"""The `ranloop` command. A command imports its machinery when it runs, so that `--help` and agents start fast."""

import os
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Annotated

import typer

from ranloop.base.errors import InputError, RunError
from ranloop.base.terminal import spell_out_missing_symbols

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _first_sentence(text: object) -> str:
    """For the list of commands, where typer would cut a long one short."""
    return " ".join(str(text).split()).partition(". ")[0].rstrip(".") + "."


# Each other file here has a function, or a group of commands, of its own name.
for _name in sorted({module.name for module in iter_modules([str(Path(__file__).parent)])} - {"main", "completion"}):
    _command = getattr(import_module(f"{__package__}.{_name}"), _name)
    if isinstance(_command, typer.Typer):
        for _each in _command.registered_commands:
            _each.short_help = _first_sentence(_each.callback.__doc__)
        app.add_typer(_command, name=_name)
    else:
        app.command(short_help=_first_sentence(_command.__doc__))(_command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ranloop {version('ranloop')}")
        raise typer.Exit


@app.callback()
def _ranloop(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Close the radio control loop on a lab testbed, and measure it.

    `ranloop run` runs the demo, and `ranloop init` starts a config of your own.
    """


def main() -> None:
    spell_out_missing_symbols()
    # The matrices here are small, and idle BLAS threads spin on the cores that the loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if instruction := os.environ.get("_RANLOOP_COMPLETE"):
        from ranloop.cli.completion import offer_values

        offer_values(app, instruction)
    try:
        app(prog_name="ranloop")
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
