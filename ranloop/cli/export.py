"""`ranloop export`: a run to InfluxDB, or to CSV or Parquet files."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ranloop.base.errors import InputError, RunError

if TYPE_CHECKING:
    from ranloop.orchestrator.config.sections.influx import Influx


class Format(StrEnum):
    influx = "influx"
    csv = "csv"
    parquet = "parquet"


def export(
    run_dir: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A run, finished or not.")],
    to: Annotated[Format, typer.Option(help="InfluxDB, or a file for each table.")] = Format.influx,
    out: Annotated[
        Path | None, typer.Option(help="The folder for files; RUN_DIR/csv or RUN_DIR/parquet if absent.")
    ] = None,
    url: Annotated[
        str | None, typer.Option(help="Another server. The run's own influx settings are then ignored.")
    ] = None,
    database: Annotated[str | None, typer.Option(help="InfluxDB 1.x: the database.")] = None,
    bucket: Annotated[str | None, typer.Option(help="InfluxDB 2.x and 3.x: the bucket.")] = None,
    org: Annotated[str | None, typer.Option(help="InfluxDB 2.x: the organisation.")] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change an influx setting.")
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Send every point again, or replace existing files.")] = False,
) -> None:
    """Send a run to InfluxDB, or write its tables as CSV or Parquet."""
    from ranloop.orchestrator.telemetry.export import export_tables
    from ranloop.orchestrator.telemetry.influx.catch_up import export_target
    from ranloop.orchestrator.telemetry.store import open_store

    open_store(run_dir).close()
    flags = {"url": url, "database": database, "bucket": bucket, "org": org}
    given = {key: value for key, value in flags.items() if value is not None}
    if to is Format.influx:
        if out is not None:
            raise InputError("--out is for files; add --to csv or --to parquet")
        _send(run_dir, export_target(run_dir, overrides or [], **given), again)
    elif given or overrides:
        raise InputError(f"--{next(iter(given), 'set')} is for InfluxDB; leave it out, or leave out --to {to}")
    else:
        for path, rows in export_tables(run_dir, out, to, replace=again).items():
            print(f"{path}: {rows:,} {'row' if rows == 1 else 'rows'}")


def _send(run_dir: Path, settings: "Influx", again: bool) -> None:
    from rich.console import Console

    from ranloop.orchestrator.telemetry.influx.catch_up import catch_up
    from ranloop.orchestrator.telemetry.influx.progress import target_name

    with Console(stderr=True).status("Sending"):
        counts = catch_up(run_dir, settings, lambda message: print(message, file=sys.stderr), again=again)
    print(f"{target_name(settings)}: " + ", ".join(f"{count:,} {name}" for name, count in counts.items()))
    if counts["pending"] or counts["rejected"]:
        fix = "with --again " if counts["rejected"] else ""
        raise RunError(f"The server lacks some points; run this {fix}once it can take them")
