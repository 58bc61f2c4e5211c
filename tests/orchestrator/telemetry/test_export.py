import csv
import sys

import pyarrow.parquet as pq
import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.telemetry.export import export_tables
from tests.stores import START_NS, decision, event, insert, new_store, sample

NAMES = ["=1+1", "+x", "-x", "@x", "\t=x", 'a,"b"\nc é']


@pytest.fixture
def store(tmp_path):
    store = new_store(tmp_path, cell_names=NAMES)
    insert(store, "samples", [sample(1, time_ns=START_NS + 1, power_w=0.1 + 0.2)])
    insert(store, "decisions", [decision(1, masks=b"\x00\xe1")])
    insert(store, "events", [event()])
    return store


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_keeps_numbers_exact_and_text_inert(store, tmp_path):
    export_tables(tmp_path, tmp_path, "csv")
    assert [row["name"] for row in read_csv(tmp_path / "cells.csv")] == [f"'{name}" for name in NAMES[:5]] + NAMES[5:]
    (row,) = read_csv(tmp_path / "samples.csv")
    assert (int(row["time_ns"]), float(row["power_w"])) == (START_NS + 1, 0.1 + 0.2)
    assert (row["sinr_db"], row["blocks"]) == ("-3.25", "")
    assert read_csv(tmp_path / "decisions.csv")[0]["masks"] == "0x00e1"


def test_parquet_holds_every_table_as_the_store_does(store, tmp_path):
    files = export_tables(tmp_path, tmp_path / "out", "parquet")
    assert {"facts", "cells", "samples", "latencies"} < {path.stem for path in files}
    for path, count in files.items():
        rows = [tuple(row.values()) for row in pq.read_table(path).to_pylist()]
        assert rows == store.execute(f"SELECT * FROM {path.stem}").fetchall()
        assert len(rows) == count
    assert pq.read_schema(tmp_path / "out/latencies.parquet").field("loop_us").type == "double"


def test_a_users_file_is_replaced_only_when_asked(store, tmp_path):
    (tmp_path / "events.csv").write_text("mine")
    with pytest.raises(InputError, match="--again"):
        export_tables(tmp_path, tmp_path, "csv")
    assert [path.read_text() for path in tmp_path.glob("*.csv")] == ["mine"]
    export_tables(tmp_path, tmp_path, "csv", replace=True)
    assert read_csv(tmp_path / "events.csv")[0]["kind"] == "joined"


def test_parquet_without_pyarrow_names_the_install_command(store, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"needs pyarrow; install it with: .*pip install .*\[parquet\]"):
        export_tables(tmp_path, tmp_path, "parquet")
