"""A run for other tools: every table of its store as a CSV or Parquet file."""

import csv
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ranloop.base.errors import InputError, RunError
from ranloop.base.extras import require_extra
from ranloop.orchestrator.telemetry.saved import place_for
from ranloop.orchestrator.telemetry.store import reading

_ROW_GROUP = 65_536
_FORMULA_STARTS = ("=", "+", "-", "@")

Columns = dict[str, str]  # name: SQL type


def export_tables(
    folder: Path, out: Path | None = None, file_format: str = "csv", *, replace: bool = False
) -> dict[Path, int]:
    """Writes TABLE.csv or TABLE.parquet into `out`, or else `folder/FORMAT`. Returns each file's number of rows."""
    if f".{file_format}" not in _WRITERS:
        raise InputError(f"{file_format}: is not a format for tables; choose csv or parquet")
    out = out or place_for(folder, file_format)
    if file_format == "parquet":
        require_extra("parquet", "pyarrow", "Writing Parquet")
    with reading(folder) as store:
        tables = [name for (name,) in store.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        tables = [name for name in tables if name != "checkpoint"]
        paths = {table: out / f"{table}.{file_format}" for table in tables}
        try:
            for path in paths.values():
                if path.exists() and not replace:
                    raise InputError(f"{path}: exists; name another folder with --out, or replace it with --again")
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{out}: cannot be the folder: {error.strerror}; name another with --out") from None
        return {path: _export_table(store, table, path) for table, path in paths.items()}


def _export_table(store: sqlite3.Connection, table: str, path: Path) -> int:
    columns = dict(store.execute("SELECT name, type FROM pragma_table_info(?, 'main')", (table,)))
    # An interrupted export must not leave a file that passes for the whole table.
    partial = path.with_name(f".{path.name}.partial")
    try:
        _WRITERS[path.suffix](store.execute(f'SELECT * FROM main."{table}"'), columns, partial)
        partial.replace(path)
    except OSError as error:
        raise RunError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)
    return int(store.execute(f'SELECT count(*) FROM "{table}"').fetchone()[0])


def _write_csv(rows: sqlite3.Cursor, columns: Columns, path: Path) -> None:
    numbers_only = set(columns.values()) <= {"INTEGER", "REAL"}
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(rows if numbers_only else (map(inert, row) for row in rows))


def inert(value: Any) -> Any:
    """The value in a form that a spreadsheet neither runs nor takes for a number."""
    if isinstance(value, bytes):
        return f"0x{value.hex()}"
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def _write_parquet(rows: sqlite3.Cursor, columns: Columns, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    # From the declared types, so that a column of NULLs or an empty table keeps its own.
    types = {"INTEGER": pa.int64(), "REAL": pa.float64(), "TEXT": pa.string(), "BLOB": pa.binary()}
    schema = pa.schema([(name, types[declared]) for name, declared in columns.items()])
    with path.open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        while group := rows.fetchmany(_ROW_GROUP):
            writer.write_table(pa.table([list(column) for column in zip(*group, strict=True)], schema=schema))


_WRITERS: dict[str, Callable[[sqlite3.Cursor, Columns, Path], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
}
