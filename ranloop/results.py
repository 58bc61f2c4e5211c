"""Reading and comparing the folders of runs and studies from a program."""

import json
import os
import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ranloop.base.errors import InputError
from ranloop.orchestrator.telemetry.radio_figures import Ue, ue_table
from ranloop.orchestrator.telemetry.saved import read_settings, read_summary
from ranloop.orchestrator.telemetry.store import open_store, read_facts, reading, slot_s
from ranloop.orchestrator.telemetry.tally import Tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ranloop.orchestrator.report.output import Contents

_TABLES = (
    "cells",
    "slices",
    "samples",
    "ue_samples",
    "packet_delays",
    "delay_counts",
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


class _Printable:
    """Figures and tables for a paper."""

    def figures(self) -> list[str]:
        """The names that `figure` and `save` take."""
        return list(self._contents().figures)

    def figure(self, *names: str, width: str = "column") -> "Figure":
        """A matplotlib figure with a panel for each name, or with the main ones if none is given.

        `width` is column (3.5 in), page (7.16 in), or a length such as "84mm".
        """
        return self._contents().draw(names, width)

    def save(
        self, out: str | os.PathLike[str], *figures: str, table: str | None = None, width: str | None = None
    ) -> Path:
        """Writes figures as .pdf, .svg or .png, a table as .csv or .tex, or the whole page as .html."""
        self._contents().save(Path(out), figures, table, width)
        return Path(out)

    def _contents(self) -> "Contents":
        raise NotImplementedError


class Run(_Printable):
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
            order = (
                "id" if name in ("samples", "latencies") else "rowid"
            )  # of format 1 each is a view, which has no rowid
            rows = store.execute(
                f"SELECT {', '.join(kinds)} FROM {name} WHERE {where} ORDER BY {order}", values
            ).fetchall()
        columns: dict[str, NDArray[Any]] = {}
        for index, (column, kind) in enumerate(kinds.items()):
            cells = [row[index] for row in rows]
            columns |= _spread(column, cells) if column in _JSON_COLUMNS else {column: np.array(cells, kind)}
        return columns

    def ues(self) -> dict[str, NDArray[Any]]:
        """Columns with a row for each UE: its throughput, RBs and mean packet delay after the warm-up."""
        with reading(self.folder) as store:
            ues = ue_table(store, Tally.of(store, ["ue_samples"]), slot_s(read_facts(store)))
        kinds = {"cell": np.int64, "rnti": np.int64, "packets": np.int64, "slice": object}
        return {name: np.array([getattr(ue, name) for ue in ues], kinds.get(name, float)) for name in Ue._fields}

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

    def _contents(self) -> "Contents":
        from ranloop.orchestrator.report.run.document import run_contents

        return run_contents(self.folder)


class Comparison(_Printable):
    """Runs side by side, as `ranloop compare` has them. Printing it gives the table."""

    def __init__(self, runs: Iterable[Run | str | os.PathLike[str]]) -> None:
        from ranloop.orchestrator.report import comparison
        from ranloop.orchestrator.sweep.folder import stored_results

        results = []
        for folder in (run.folder if isinstance(run, Run) else Path(run) for run in runs):
            is_sweep = os.path.isdir(folder / "points")  # noqa: PTH112
            results += stored_results(folder) if is_sweep else [comparison.stored_result(folder)]
        if not results:
            raise InputError("there is nothing to compare; give at least one run")
        self._groups = comparison.compare(results)

    def __str__(self) -> str:
        from ranloop.orchestrator.report.comparison_page import describe_comparison

        return describe_comparison(self._groups)

    def table(self) -> list[dict[str, Any]]:
        """A row for each group of repeats, with the columns of the CSV file. `pandas.DataFrame` takes it as it is."""
        from ranloop.orchestrator.report.comparison_page import exact_rows

        head, *rows = exact_rows(self._groups)
        return [dict(zip(head, row, strict=True)) for row in rows]

    def _contents(self) -> "Contents":
        from ranloop.orchestrator.report.comparison_page import comparison_contents

        return comparison_contents(self._groups)


class Study(_Printable):
    """The results of `ranloop study`."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        from ranloop.orchestrator.study.folder import read_study

        self.folder = Path(folder).absolute()
        self._config, self._results = read_study(self.folder)

    def __repr__(self) -> str:
        return f"ranloop.load_study({str(self.folder)!r})"

    def table(self) -> list[dict[str, Any]]:
        """A row for each policy and load, as in results.csv."""
        return [dict(point) for point in self._results["points"]]

    def _contents(self) -> "Contents":
        from ranloop.orchestrator.study.report import study_contents

        return study_contents(self._config, self._results)


def compare(*runs: Run | str | os.PathLike[str] | Iterable[Run | str | os.PathLike[str]]) -> Comparison:
    """Takes runs, the folders of runs or of sweeps, or lists of those."""
    return Comparison(each for run in runs for each in ([run] if isinstance(run, Run | str | os.PathLike) else run))


def load(folder: str | os.PathLike[str]) -> Run:
    """Opens a run folder. Raises InputError if it is none."""
    return Run(folder)


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Opens a study's folder. Raises InputError if it is none."""
    return Study(folder)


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
