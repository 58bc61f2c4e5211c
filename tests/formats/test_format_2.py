"""A stored run of format 2 still opens, whole. A failure here needs a migration, never a new fixture."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import ranloop
from ranloop.orchestrator.report.comparison import flatten
from ranloop.orchestrator.telemetry.influx.lines import LineReader
from ranloop.orchestrator.telemetry.influx.measurements import MEASUREMENTS
from ranloop.orchestrator.telemetry.store import create_store, open_store, upgrade_store

STORED = Path(__file__).with_name("format-2")


@pytest.fixture
def run(tmp_path):
    return ranloop.load(shutil.copytree(STORED / "run", tmp_path / "run"))


def test_its_store_gives_the_summary_that_it_gave(run):
    saved = flatten(run.summary)
    (run.folder / "summary.json").unlink()
    now = flatten(run.summary)
    for key, value in saved.items():
        assert now[key] == pytest.approx(value), key


def test_its_ues_and_packets_load_and_agree_with_its_cells(run):
    ues, summary = run.ues(), run.summary
    assert ues["slice"].tolist() == ["first", None, None, None] * 3
    assert ues["packets"].sum() == run.table("delay_counts")["packets"].sum() == summary["packets"]["delivered"]
    assert ues["carried_mbps"].sum() / 3 == pytest.approx(summary["carried_mbps"], rel=1e-4)
    assert {"packet-delay", "ue-throughput", "slice-throughput"} < set(run.figures())


def test_it_gives_influxdb_the_series_and_fields_that_it_gave(run):
    def fields_by_series(lines):
        parts = (line.replace(b"ranloop 0.1.0 on ", b"").split() for line in lines)
        return {series: set(fields.split(b",")) for series, fields, _ in parts}

    with closing(open_store(run.folder)) as store:
        readers = [LineReader(store, each, run.summary["run"]) for each in MEASUREMENTS]
        now = fields_by_series(line for reader in readers for line in reader.read(0, 1)[0])
    for series, fields in fields_by_series((STORED / "influx.txt").read_bytes().splitlines()).items():
        assert fields <= now[series]


def test_a_store_of_format_1_is_unchanged_by_reading_and_loses_nothing_by_its_conversion(tmp_path):
    def columns(store):
        query = "SELECT t.name, c.name, c.type FROM sqlite_master AS t, pragma_table_info(t.name) AS c"
        with closing(store):
            return sorted(store.execute(query))

    old = Path(shutil.copytree(STORED.with_name("format-1") / "run", tmp_path / "old"))
    (old / "summary.json").unlink()
    before = (old / "store.sqlite").read_bytes()
    summary = json.dumps(ranloop.load(old).summary)
    assert (old / "store.sqlite").read_bytes() == before
    upgrade_store(old)
    assert json.dumps(ranloop.load(old).summary) == summary
    assert columns(sqlite3.connect(old / "store.sqlite")) == columns(create_store(tmp_path))
