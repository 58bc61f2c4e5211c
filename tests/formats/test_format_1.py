"""What the first release stored or sent still opens, whole. A failure here needs a migration, never a new fixture."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from msgspec import convert, msgpack

import ranloop
from ranloop.agents.protocol.codec import decode_from_agent, decode_from_orchestrator, encode
from ranloop.agents.protocol.keys import KeyFolder, KeyPair
from ranloop.agents.protocol.messages import Setup
from ranloop.hw.annealers.dwave.budget import Budget
from ranloop.orchestrator.config.loader import load_config, load_model
from ranloop.orchestrator.report.comparison import flatten
from ranloop.orchestrator.study.config import StudyConfig
from ranloop.orchestrator.study.rules import broken_rules
from ranloop.orchestrator.sweep.folder import SweepFolder
from ranloop.orchestrator.sweep.grid import Point
from ranloop.orchestrator.telemetry.influx.lines import LineReader
from ranloop.orchestrator.telemetry.influx.measurements import MEASUREMENTS
from ranloop.orchestrator.telemetry.saved import read_settings
from ranloop.orchestrator.telemetry.store import open_store
from tests.formats.messages import FRAMES, FROM_AGENT, FROM_ORCHESTRATOR
from tests.needs import ranloop as command

STORED = Path(__file__).with_name("format-1")
SENT = {name: bytes.fromhex(text) for name, text in json.loads((STORED / "messages.json").read_text()).items()}
# docs/formats.md lists these.
NEW_DEFAULTS = {"joint.weights": "cell_edge", "scheduler.inline": None, "control.busy_poll": None}


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "stored"))


def rows_in(run, table):
    with closing(sqlite3.connect(run / "store.sqlite")) as store:
        return store.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_a_runs_store_gives_the_summary_that_it_gave(stored):
    saved = flatten(json.loads((stored / "run/summary.json").read_text()))
    (stored / "run/summary.json").unlink()
    now = flatten(ranloop.load(stored / "run").summary)
    assert {key: now[key] for key in saved} == pytest.approx(saved)


@pytest.mark.slow
def test_every_row_of_a_run_loads_and_exports(stored):
    run = stored / "run"
    assert command("export", run, "--to=csv").returncode == 0
    for table in ("cells", "samples", "measures", "sinr", "decisions", "latencies", "counters", "events"):
        lengths = {len(column) for column in ranloop.load(run).table(table).values()}
        assert lengths == {rows_in(run, table)} != {0}, table
    for table in ("cells", "samples", "decisions", "latencies"):
        with (run / "csv" / f"{table}.csv").open() as file:
            assert len(list(csv.DictReader(file))) == rows_in(run, table)
    assert ranloop.load(run).masks()[1].shape == (9, 3, 50)


@pytest.mark.slow
def test_a_run_reports_and_compares(stored):
    run = ranloop.load(stored / "run")
    assert run.summary["run"] in run.report().read_text("utf-8")
    assert f"{run.summary['carried_mbps']:.2f}" in command("compare", run.folder).stdout


def test_a_run_gives_influxdb_the_series_and_fields_that_it_gave(stored):
    def parts(line):
        series, fields, time_ns = line.replace(b"ranloop 0.1.0 on ", b"").split()
        return series, set(fields.split(b",")), time_ns

    name = ranloop.load(stored / "run").summary["run"]
    with closing(open_store(stored / "run")) as store:
        now = [parts(line) for each in MEASUREMENTS for line in LineReader(store, each, name).read(0, 1)[0]]
    for series, fields, time_ns in map(parts, (STORED / "influx.txt").read_bytes().splitlines()):
        assert any((series, time_ns) == (each[0], each[2]) and fields <= each[1] for each in now), series


def test_a_later_format_is_refused_and_left_as_it_is(stored):
    file = stored / "run/store.sqlite"
    with closing(sqlite3.connect(file)) as store:
        store.execute("PRAGMA user_version = 99")
    before = file.read_bytes()
    with pytest.raises(ranloop.InputError, match=r"has format 99.*upgrade ranloop"):
        ranloop.load(stored / "run")
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    ("written", "folder", "load"),
    [
        ("testbed.yaml", "run", load_config),
        ("study.yaml", "study", lambda path: load_model(StudyConfig, path, (), broken_rules)),
    ],
)
def test_a_config_means_what_it_meant(written, folder, load):
    meant = flatten(read_settings(STORED / folder))
    meant.pop("python_path", None)  # the folders that it was read from
    for path in (STORED / written, STORED / folder / "config.yaml"):
        now = flatten(load(path).model_dump(mode="json"))
        # A run folder's config has every key, and keeps its values. Only a key that is left out gets a new default.
        defaults = NEW_DEFAULTS if path == STORED / "testbed.yaml" else {}
        if "soak.faults" in meant:  # a fault may have gained keys too
            faults = zip(now["soak.faults"], meant["soak.faults"], strict=True)
            now["soak.faults"] = [{key: fault[key] for key in old} for fault, old in faults]
        assert {key: now[key] for key in meant} == meant | defaults


def test_a_study_is_read_and_drawn(stored):
    study = ranloop.load_study(stored / "study")
    assert study.table() == json.loads((stored / "study/results.json").read_text())["points"]
    assert study.save(stored / "all.svg", *study.figures()).stat().st_size


def test_a_sweeps_points_are_read(stored):
    files = sorted((stored / "sweep/points").iterdir())
    assert ranloop.compare(stored / "sweep").table()[0]["seeds"] == 2
    points = [Point(file.stem, "", load_config(None, [f"seed={seed}"])) for seed, file in enumerate(files)]
    carried = [result.figures["carried_mbps"] for result in SweepFolder(stored / "sweep").results(points)]
    assert carried == [json.loads(file.read_text())["result"]["carried_mbps"] for file in files]


def test_keys_and_the_ledger_of_solver_time_are_read(stored):
    keys = KeyFolder(stored / "throwaway-keys")
    keys.secret_file.chmod(0o600)
    assert keys.own().secret == bytes.fromhex("deadbeef" * 8)
    assert keys.allowed() == {"throwaway-peer": KeyPair(bytes.fromhex("c0ffee00" * 8)).public}
    assert Budget(stored / "spending.json", "qpu", 1.0).correct(0) == 0.25


@pytest.mark.parametrize(
    ("messages", "decode"), [(FROM_AGENT, decode_from_agent), (FROM_ORCHESTRATOR, decode_from_orchestrator)]
)
def test_each_message_is_read_as_it_was_sent_and_starts_with_the_same_fields(messages, decode):
    for name, message in messages.items():
        read = decode(SENT[name])
        if isinstance(read, Setup):
            read.radio = convert(read.radio, type(message.radio))  # as its driver does
        assert read == message, name
        assert extends(msgpack.decode(encode(message)), msgpack.decode(SENT[name])), name


def extends(new, old):
    """A field may be added, at the end of an array or to a map."""
    if isinstance(old, dict):
        return all(key in new and extends(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) >= len(old) and all(map(extends, new, old))
    return new == old


def test_serial_and_air_frames_have_the_same_bytes():
    assert {name: SENT[name] for name in FRAMES} == FRAMES
