"""Reading a run folder from a program."""

import json
import os
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ranloop.base.errors import InputError
from ranloop.orchestrator.telemetry.saved import read_settings, read_summary
from ranloop.orchestrator.telemetry.store import open_store, read_facts, reading

_TABLES = (
    "cells",
    "samples",
    "measures",
    "meters",
    "sinr",
    "decisions",
    "latencies",
    "counters",
    "resources",
    "events",
)
_JSON_COLUMNS = ("metrics", "figures")


class Run:
    """A run that has finished, is under way or was killed. Each look reads the folder as it is then."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        open_store(self.folder).close()

    def __repr__(self) -> str:
        return f"ranloop.load({str(self.folder)!r})"

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return read_summary(self.folder)

    @property
    def config(self) -> dict[str, Any]:
        """Every key of its config, in nested dictionaries."""
        return read_settings(self.folder)

    def table(self, name: str, **equal: str | int) -> dict[str, NDArray[Any]]:
        """The columns of a table of the store, oldest row first. `pandas.DataFrame` takes them as they are.

        Keywords choose rows: table("latencies", controller="masks"). A number that is not known is NaN. Each of a
        row's `metrics` or `figures` is a column of its own, such as `metrics.cost`.
        """
        if name not in _TABLES:
            raise InputError(f"a run has no table {name!r}; choose from {', '.join(_TABLES)}")
        with reading(self.folder) as store:
            kinds = _column_kinds(store, name)
            if unknown := sorted(equal.keys() - kinds):
                raise InputError(f"{name} has no column {unknown[0]!r}; it has {', '.join(kinds)}")
            where = " AND ".join(["1", *(f"{column} = ?" for column in equal)])
            values = [value.item() if isinstance(value, np.generic) else value for value in equal.values()]
            rows = store.execute(
                f"SELECT {', '.join(kinds)} FROM {name} WHERE {where} ORDER BY rowid", values
            ).fetchall()
        columns: dict[str, NDArray[Any]] = {}
        for index, (column, kind) in enumerate(kinds.items()):
            cells = [row[index] for row in rows]
            columns |= _spread(column, cells) if column in _JSON_COLUMNS else {column: np.array(cells, kind)}
        return columns

    def masks(self) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """The periods in which masks were sent, and the masks [period, cell, rb]. A fallback sends none."""
        query = "SELECT period, masks FROM decisions WHERE controller = 'masks' AND masks NOT NULL ORDER BY period"
        with reading(self.folder) as store:
            rbs, (cells,) = read_facts(store)["rbs"], store.execute("SELECT count(*) FROM cells").fetchone()
            rows = store.execute(query).fetchall()
        packed = np.frombuffer(b"".join(blob for _, blob in rows), np.uint8).reshape(len(rows), cells, -(-rbs // 8))
        return np.array([period for period, _ in rows], np.int64), np.unpackbits(packed, 2, rbs).astype(bool)

    def report(self, out: str | os.PathLike[str] | None = None) -> Path:
        """Writes the HTML report, to report.html in the folder by default, and returns its path."""
        from ranloop.orchestrator.report.run.document import write_report

        return write_report(self.folder, None if out is None else Path(out))


def load(folder: str | os.PathLike[str]) -> Run:
    """Opens a run folder. Raises InputError if it is none."""
    return Run(folder)


def _column_kinds(store: sqlite3.Connection, table: str) -> dict[str, type]:
    """An integer that may be missing is a float, so that a column's type does not depend on the run."""
    query = """SELECT name, type, "notnull" OR pk FROM pragma_table_info(?) WHERE name != 'id' AND type != 'BLOB'"""
    return {
        name: object if kind == "TEXT" else np.int64 if kind == "INTEGER" and certain else float
        for name, kind, certain in store.execute(query, (table,))
    }


def _spread(column: str, texts: Sequence[str]) -> dict[str, NDArray[Any]]:
    rows = [json.loads(text) for text in texts]
    names = sorted({name for row in rows for name in row})
    return {f"{column}.{name}": np.array([row.get(name) for row in rows], float) for name in names}
