"""`ranloop bench`: the speed and quality targets, measured on this machine."""

import json
import sys
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Annotated

import typer

from ranloop.base.errors import InputError, RunError

if TYPE_CHECKING:
    from ranloop.orchestrator.bench.row import Row

_FOLDER = Path(__file__).parents[1] / "orchestrator" / "bench"
BENCHMARKS = sorted({module.name for module in iter_modules([str(_FOLDER)])} - {"cases", "closed_loop", "echo", "row"})
_CHECKOUT_CASES = Path("tests/cases")


def bench(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME", help=f"From {', '.join(BENCHMARKS)}. All if absent."),
    ] = None,
    cases: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            exists=True,
            file_okay=False,
            help=f"Problems with known optima, and a trace.csv for `control`; {_CHECKOUT_CASES} if that exists.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a row, not a table.")] = False,
) -> None:
    """Measure the speed and quality targets. Exits with 1 if one is missed."""
    for name in names or ():
        if name not in BENCHMARKS:
            raise InputError(f"there is no benchmark {name!r}; choose from {', '.join(BENCHMARKS)}")
    if cases is None and _CHECKOUT_CASES.is_dir():
        cases = _CHECKOUT_CASES
    missed = []
    for name in dict.fromkeys(names or BENCHMARKS):
        print(f"measuring {name}...", file=sys.stderr)
        rows = []
        for row in import_module(f"ranloop.orchestrator.bench.{name}").run(cases):
            rows.append(row)
            if as_json:
                print(json.dumps({"benchmark": name, **asdict(row)}), flush=True)
        if not as_json:
            _print_table(name, rows)
        missed += [row.what for row in rows if row.met is False]
    if missed:
        raise RunError(f"missed: {'; '.join(missed)}")


def _print_table(name: str, rows: "list[Row]") -> None:
    from rich import box
    from rich.console import Console
    from rich.markup import escape
    from rich.table import Column, Table

    table = Table(
        name, Column("measured", justify="right"), "target", "met", "beside the baseline", box=box.SIMPLE_HEAD
    )
    for row in rows:
        interval = "" if row.ci95 is None else f" ± {_figure(float(f'{row.ci95:.2g}'))}"
        table.add_row(
            escape(row.what),
            "skipped" if row.measured is None else f"{_figure(row.measured)}{interval} {row.unit}".strip(),
            row.target,
            {True: "[green]yes", False: "[bold red]NO", None: ""}[row.met],
            _beside_baseline(row),
        )
    # In a file or a pipe, a row stays on one line.
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def _beside_baseline(row: "Row") -> str:
    """The larger figure over the smaller, as a sentence that says which is which."""
    ratio = row.baseline_ratio
    if ratio is None:
        return ""
    if 0 < ratio < 1:
        return f"ours is {_figure(1 / ratio)}× {row.baseline}"
    return f"{row.baseline} is {_figure(ratio)}× ours"


def _figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
