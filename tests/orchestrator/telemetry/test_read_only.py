"""A run that its reader may not write to: one made as root, or an archive."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

import ranloop
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.report.listing import list_runs
from ranloop.orchestrator.telemetry.export import export_tables
from ranloop.orchestrator.telemetry.influx.catch_up import catch_up
from tests.needs import ROOT
from tests.servers import mock_influx_3

NOBODY = 65534


@pytest.fixture
def run(monkeypatch):
    """Outside pytest's folders, which only their owner may enter."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o777)
        monkeypatch.chdir(scratch)
        yield Path(shutil.copytree(ROOT / "tests/formats/format-1/run", Path(scratch, "a #run?")))


@contextmanager
def read_only(folder):
    before = {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}
    for path in [*before, folder]:
        path.chmod(0o555)
    user = os.geteuid()
    os.seteuid(user or NOBODY)  # root may write anywhere
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o755)
    assert {path: path.read_bytes() for path in folder.iterdir() if path.is_file()} == before


@pytest.mark.slow
def test_a_finished_run_is_read_reported_and_exported(run):
    def everything(folder, url):
        loaded, sent = ranloop.load(folder), catch_up(folder, Influx(url=url), print, again=True)
        facts = loaded.table("samples")["used_rbs"].tolist(), str(ranloop.compare(folder)), sent
        return facts, loaded.report(), min(export_tables(folder)), list_runs(folder)[0]["status"]

    with mock_influx_3() as server:
        # This also imports all that is needed, which another user might not be allowed to.
        expected, *_ = everything(shutil.copytree(run, run.with_name("copy")), server.url)
        with read_only(run):
            found, *rest = everything(run, server.url)
    assert found == expected and found[2]["written"] > 0 == found[2]["pending"]
    assert rest == [Path("a #run?-report.html"), Path("a #run?-csv/cells.csv"), "finished"]


@pytest.mark.parametrize("endings", [("-wal",), ("-wal", "-shm")])
def test_what_a_killed_run_left_in_its_log_is_read_too(run, endings):
    killed = run.with_name("killed")
    killed.mkdir()
    with closing(sqlite3.connect(run / "store.sqlite", isolation_level=None)) as store:
        store.execute("INSERT INTO events VALUES (NULL, 0, 'last', '', '')")
        for ending in ("", *endings):
            shutil.copy(f"{run}/store.sqlite{ending}", killed)
    with read_only(killed):
        assert ranloop.load(killed).table("events")["kind"][-1] == "last"
