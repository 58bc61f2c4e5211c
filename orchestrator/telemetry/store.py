"""Opening a run's SQLite store. Its tables are described in schema.sql."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from ranloop.base.errors import InputError

FORMAT = 2
FILE_NAME = "store.sqlite"
# As Python prints them, both are lists for SQL's IN too.
IN_TIME = ("applied", "held", "superseded")  # the outcomes of a plan that met its deadline
ROUTINE_EVENTS = ("agent_joined", "agent_ready", "solver_ready")
_TABLES_SINCE_1 = ("slices", "ue_samples", "packet_delays", "delay_counts", "checkpoint")
_COLUMNS_SINCE_1 = {"samples": ("overflow_rbs", "REAL"), "latencies": ("effect_delay_ttis", "INTEGER")}


def create_store(folder: Path) -> sqlite3.Connection:
    store = _connect(folder / FILE_NAME)
    store.execute("PRAGMA journal_mode = WAL")
    store.executescript(f"BEGIN; {_schema()} PRAGMA user_version = {FORMAT}; COMMIT;")
    return store


def open_store(folder: Path) -> sqlite3.Connection:
    """A connection for this thread. The run may be finished, under way or killed, and its folder read-only."""
    path = folder / FILE_NAME
    try:
        path.stat()
    except PermissionError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}; ask its owner for access") from None
    except OSError:
        raise InputError(f"{folder}: not a run folder, since it has no {FILE_NAME}") from None
    try:
        store = _connect(path) if may_write(folder) else _connect_read_only(path)
        (found,) = store.execute("PRAGMA user_version").fetchone()
        if found == 1:
            _show_as_format_2(store)
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: cannot be opened: {error}") from None
    if not 1 <= found <= FORMAT:
        store.close()
        raise InputError(f"{path}: has format {found}, and this ranloop reads up to format {FORMAT}; upgrade ranloop")
    return store


def may_write(folder: Path) -> bool:
    return all(os.access(path, os.W_OK, effective_ids=True) for path in (folder, folder / FILE_NAME))


def upgrade_store(folder: Path) -> None:
    """For a run that is to go on. One that is only read stays as it is."""
    with closing(_connect(folder / FILE_NAME)) as store:
        if store.execute("PRAGMA user_version").fetchone() == (1,):
            columns = (f"ALTER TABLE {table} ADD {name} {kind}" for table, (name, kind) in _COLUMNS_SINCE_1.items())
            added = "; ".join([*_tables_since_1(), *columns])
            store.executescript(f"BEGIN; {added}; PRAGMA user_version = 2; COMMIT;")


@contextmanager
def reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """The store at one moment, even of a run under way. Damage to it is an InputError."""
    with closing(open_store(folder)) as store:
        try:
            store.execute("BEGIN")
            yield store
        except sqlite3.ProgrammingError:  # the query's fault, and not the store's
            raise
        except sqlite3.DatabaseError as error:
            raise InputError(f"{folder / FILE_NAME}: cannot be read: {error}; restore it from a copy") from None


def write_facts(store: sqlite3.Connection, facts: dict[str, Any]) -> None:
    store.executemany("REPLACE INTO facts VALUES (?, ?)", [(key, json.dumps(value)) for key, value in facts.items()])


def read_facts(store: sqlite3.Connection) -> dict[str, Any]:
    return {key: json.loads(value) for key, value in store.execute("SELECT key, value FROM facts")}


def slot_s(facts: dict[str, Any]) -> float:
    """The length of a TTI. A store that does not say has LTE's."""
    return float(facts.get("slot_ns", 1_000_000)) / 1e9


def run_name(store: sqlite3.Connection, folder: Path) -> str:
    if (name := read_facts(store).get("run")) is None:
        raise InputError(f"{folder}: its run has recorded nothing; try again once it has begun")
    return str(name)


def newest_periods(store: sqlite3.Connection) -> dict[str, int]:
    return dict(store.execute("SELECT controller, max(period) FROM latencies GROUP BY controller"))


def newest_id(store: sqlite3.Connection, table: str) -> int:
    return int(store.execute(f"SELECT coalesce(max(id), 0) FROM {table}").fetchone()[0])


def after_warmup(facts: dict[str, Any]) -> str:
    """SQL for whether a row of `ttis` TTIs before `tti` belongs in the radio figures."""
    warmup_ttis = int(facts.get("warmup_ttis", 0))
    return f"tti - ttis >= {warmup_ttis}" if warmup_ttis else "1"


def _schema() -> str:
    return files(__package__).joinpath("schema.sql").read_text(encoding="utf-8")


def _tables_since_1() -> list[str]:
    with closing(sqlite3.connect(":memory:")) as empty:
        empty.executescript(_schema())
        return [sql for (sql,) in empty.execute(f"SELECT sql FROM sqlite_master WHERE name IN {_TABLES_SINCE_1}")]


def _show_as_format_2(store: sqlite3.Connection) -> None:
    """What is temporary hides what is stored under its name, and changes nothing in the file."""
    for sql in _tables_since_1():
        store.execute(sql.replace("CREATE", "CREATE TEMP", 1))
    for table, (name, _) in _COLUMNS_SINCE_1.items():
        store.execute(f"CREATE TEMP VIEW {table} AS SELECT *, NULL AS {name} FROM main.{table}")


def _connect_read_only(path: Path) -> sqlite3.Connection:
    """SQLite's usual way to read makes two files beside the store."""
    uri = f"{path.absolute().as_uri()}?mode=ro"
    if not Path(f"{path}-wal").exists():  # it was closed, and all is in the one file
        return sqlite3.connect(f"{uri}&immutable=1", uri=True)
    if Path(f"{path}-shm").exists():
        return sqlite3.connect(uri, uri=True, timeout=30)
    # A copy of a killed run. With no locks and no sharing, the log's index is built in memory.
    store = sqlite3.connect(f"{uri}&vfs=unix-none", uri=True)
    store.execute("PRAGMA locking_mode = EXCLUSIVE")
    return store


def _connect(path: Path) -> sqlite3.Connection:
    store = sqlite3.connect(path, timeout=30)
    # With WAL, a killed process still loses no commit; only a power cut can lose the last ones.
    store.execute("PRAGMA synchronous = NORMAL")
    return store
