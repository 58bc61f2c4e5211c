"""The recorder's process, fed through a journal."""

import gc
import json
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from hdrh.histogram import HdrHistogram

from ranloop.agents.protocol.codec import encode
from ranloop.agents.protocol.messages import Ack, Acks, Loop
from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.telemetry import locks, recorder, resumption
from ranloop.orchestrator.telemetry.display import Display
from ranloop.orchestrator.telemetry.folder import create_run_folder, write_summary
from ranloop.orchestrator.telemetry.journal import Journal
from ranloop.orchestrator.telemetry.recorder import Recorder
from ranloop.orchestrator.telemetry.records import Counted, Decided, Dispatched, Event, RecorderConfig, Relayed
from ranloop.orchestrator.telemetry.row_builder import RowBuilder
from ranloop.orchestrator.telemetry.store import open_store
from ranloop.orchestrator.telemetry.summary_text import describe_run
from ranloop.orchestrator.telemetry.tally import SERIES, Tally
from ranloop.orchestrator.testbed import Testbed
from tests.runs import air_of, rows, until

ODD = ["a b,c", 'it\'s "x"', "C:\\lab\\", "<script>", "=1+1", "two\nlines", "\x1b[2J", "[red]:smile:", "北"]


def configured(folder, *keys, controller="masks", realtime=False):
    testbed = Testbed(load_config(None, ["emulated.sites=1", "emulated.agents=1", *keys]))
    loops = (Loop(controller, 100, 10**8, ()),)
    create_run_folder(folder, "trial", testbed, loops)
    return RecorderConfig(
        folder, 1000, 10**6, realtime, loops, testbed.specs, testbed.stations, 0, None, False
    ), testbed


@pytest.mark.slow
def test_odd_names_and_extreme_values_reach_the_summary_and_stay_text_on_the_terminal(tmp_path, capfd):
    name = "My " + "".join(ODD)
    journal = Journal(configured(tmp_path, controller=name)[0], ())
    metrics = dict.fromkeys([*ODD, "file\udcff"], 1.5) | {"largest": sys.float_info.max, "unknown": float("nan")}
    for period in range(3):
        journal.add(Decided(0, period, 0, None, 1000, metrics | {f"北{n}": n for n in range(100)}, []))
    journal.facts({f"labels {name}": {name: name}})
    journal.event("solver_error", name, "no such file\udcff")
    assert journal.close()
    write_summary(tmp_path, None)
    summary = json.loads((tmp_path / "summary.json").read_text())
    means = summary["controllers"][name]["metrics"]
    assert [means[key] for key in [*ODD, "file\\udcff", "largest"]] == [1.5] * 10 + [sys.float_info.max]
    assert "unknown" not in means
    assert ("recorder",) in rows(tmp_path, "SELECT process FROM resources")

    shown, text = name.replace("\n", "\\n").replace("\x1b", "\\x1b"), describe_run(summary)
    assert f"  {shown} 3 decisions" in text and f"    {shown} {shown}\n" in text
    assert "a b,c=1.5" in text and "and 71 more" in text
    assert all(line.isprintable() for line in text.split("\n"))
    assert f"solver error: {shown}: no such file\\udcff\n" in capfd.readouterr().err


@pytest.mark.parametrize(("realtime", "outcome"), [(True, "lost"), (False, "applied")])
def test_in_lockstep_a_plan_is_not_lost_while_another_controller_takes_minutes(tmp_path, realtime, outcome):
    recorder_config, _ = configured(tmp_path, realtime=realtime)
    ack = Relayed(0, 0, encode(Acks([Ack(0, 0, "applied", 5, 6, 100)])))
    with closing(open_store(tmp_path)) as store:
        row_builder = RowBuilder(recorder_config, store)
        for record in [Dispatched(0, 0, 0, 1, 2, 3, 4), *[Counted(0, {})] * 1200, ack]:
            row_builder.enter(record)
        row_builder.save(store)
    assert rows(tmp_path, "SELECT outcome FROM latencies") == [(outcome,)]


@pytest.mark.parametrize(("launch", "air_stays"), [("local", False), ("manual", True)])
@pytest.mark.slow
def test_resuming_waits_for_the_recorder_which_clears_an_air_that_no_agent_is_on(
    tmp_path, monkeypatch, capsys, launch, air_stays
):
    monkeypatch.setattr(resumption, "_DYING_S", 0.05)
    recorder_config, testbed = configured(tmp_path, f"emulated.launch={launch}")
    with air_of(testbed) as air, ThreadPoolExecutor(2) as threads:
        others = psutil.Process().children()
        journal = Journal(recorder_config, ())
        (recorder,) = set(psutil.Process().children()) - set(others)
        recorder.suspend()
        try:
            journal.facts({"url": "tcp://127.0.0.1:1", "temporary_files": air.temporary_files, **air.facts})
            journal.started(1)
            journal.add(Dispatched(0, 7, 0, 1, 2, 3, 4))
            with pytest.raises(InputError, match="still running"):
                resumption.read_resumption(tmp_path)
            # To the recorder, and to the locks, this is the same as a kill.
            threads.submit(journal.close)
            until(lambda: locks.wait_until_free(tmp_path, locks.ORCHESTRATOR, 0))
            earlier = threads.submit(resumption.read_resumption, tmp_path)
            until(lambda: "waiting for the killed run's recorder" in capsys.readouterr().err)
        finally:
            recorder.resume()
        assert earlier.result(90).periods == {"masks": 7}
        assert Path(air.facts["air_file"]).exists() == air_stays


def test_rows_that_could_not_be_written_leave_the_heap_and_are_stored_once_in_order(tmp_path):
    recorder_config, _ = configured(tmp_path)
    details = [str(number) * 300_000 for number in range(12)]  # three fill a block of the backlog
    with closing(open_store(tmp_path)) as store:
        row_builder = RowBuilder(recorder_config, store)
        (pages,) = store.execute("PRAGMA page_count").fetchone()
        store.execute(f"PRAGMA max_page_count = {pages + 100}")  # room for one
        row_builder.enter(Event(0, "note", "", details[0]))
        for detail in [*details[1:-1], details[-1] * 3]:
            row_builder.enter(Event(0, "note", "", detail))
            with pytest.raises(sqlite3.OperationalError, match="full"):
                row_builder.save(store)
            assert not row_builder.rows and row_builder.backlog.size_bytes
        store.execute("PRAGMA max_page_count = 1000000")
        for _ in range(2):
            row_builder.save(store)
    assert row_builder.backlog.size_bytes == 0
    assert [detail for (detail,) in rows(tmp_path, "SELECT detail FROM events")] == [*details[:-1], details[-1] * 3]


def test_checkpoints_count_each_row_once_and_leave_no_histograms_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_SAVE_EVERY_S", 0)
    monkeypatch.setattr(recorder, "_CHECKPOINT_EVERY_S", 0)
    config, histograms = configured(tmp_path)[0], set()
    with closing(open_store(tmp_path)) as store:
        recording = recorder.Recorder(config, store, Display(config))
        gc.collect()
        gc.freeze()
        try:
            for period in range(3):
                recording.enter([Decided(0, period, 0, None, 1000, {"cost": period}, [])])
                histograms.add(sum(isinstance(each, HdrHistogram) for each in gc.get_objects()))
        finally:
            gc.unfreeze()
        saved = Tally.of(store, tables=()).controllers["masks"]
    assert (saved.decisions, saved.metrics, histograms) == (3, {"cost": 1}, {len(SERIES)})


@pytest.mark.slow
@pytest.mark.parametrize("realtime", [True, False])
def test_only_a_lockstep_run_waits_for_a_recorder_that_has_stalled(tmp_path, realtime):
    others = psutil.Process().children()
    journal = Journal(configured(tmp_path, realtime=realtime)[0], ())
    (recorder,) = set(psutil.Process().children()) - set(others)
    recorder.suspend()
    with ThreadPoolExecutor(1) as threads:
        try:
            journal.facts({"large": "x" * 12_000_000})
            flushed = threads.submit(journal.flush)
            assert bool(wait([flushed], 60 if realtime else 0.3).done) == realtime
        finally:
            recorder.resume()
        flushed.result(90)
    assert journal.close()
    assert rows(tmp_path, "SELECT length(value) > 12000000 FROM facts WHERE key = 'large'") == [(1,)]


def test_a_checkpoint_that_fails_on_a_full_disk_leaves_no_histograms_behind(tmp_path, monkeypatch):
    def histograms():
        return sum(isinstance(each, HdrHistogram) for each in gc.get_objects())

    recorder_config, _ = configured(tmp_path)
    with closing(open_store(tmp_path)) as store, closing(Display(recorder_config)) as display:
        recorder = Recorder(recorder_config, store, display)
        gc.collect()
        before = histograms()
        recorder._checkpoint()
        assert histograms() > before
        monkeypatch.setattr(Tally, "catch_up", lambda _, store: store.execute("SELECT * FROM unwritable"))
        recorder._checkpoint()
        assert histograms() == before
