"""Opening a run's SQLite store. Its tables are described in schema.sql."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from ranloop.base.errors import InputError

FORMAT = 1
FILE_NAME = "store.sqlite"
# As Python prints them, both are lists for SQL's IN too.
IN_TIME = ("applied", "held", "superseded")  # the outcomes of a plan that met its deadline
ROUTINE_EVENTS = ("agent_joined", "agent_ready", "solver_ready")


def create_store(folder: Path) -> sqlite3.Connection:
    store = _connect(folder / FILE_NAME)
    store.execute("PRAGMA journal_mode = WAL")
    schema = files(__package__).joinpath("schema.sql").read_text(encoding="utf-8")
    store.executescript(f"BEGIN; {schema} PRAGMA user_version = {FORMAT}; COMMIT;")
    return store


def open_store(folder: Path) -> sqlite3.Connection:
    """A connection for this thread. The run may be finished, under way or killed."""
    path = folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder}: not a run folder, since it has no {FILE_NAME}")
    try:
        store = _connect(path)
        (found,) = store.execute("PRAGMA user_version").fetchone()
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: cannot be opened: {error}") from None
    if found != FORMAT:
        store.close()
        raise InputError(f"{path}: has format {found}, and this ranloop reads format {FORMAT}; upgrade ranloop")
    return store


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


def mean(column: str) -> str:
    """SQL for the mean of a column whose rows cover `ttis` each."""
    return f"sum({column} * ttis) / sum(ttis * ({column} NOT NULL))"


def _connect(path: Path) -> sqlite3.Connection:
    store = sqlite3.connect(path, timeout=30)
    # With WAL, a killed process still loses no commit; only a power cut can lose the last ones.
    store.execute("PRAGMA synchronous = NORMAL")
    return store
