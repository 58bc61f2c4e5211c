import shutil
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing
from time import time
from typing import get_args
from xml.etree import ElementTree

import numpy as np
import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.config.sections.soak import OF_MODEMS, FaultKind, Limits
from ranloop.orchestrator.soak.processes import SoakProcesses, find_faketime
from ranloop.orchestrator.soak.schedule import schedule
from ranloop.orchestrator.soak.verdict import judge
from ranloop.orchestrator.telemetry.store import read_facts, write_facts
from ranloop.orchestrator.telemetry.summary import summarise
from tests.needs import program, ranloop
from tests.runs import finished_run, rows, sets, summary_of
from tests.servers import influxd

SMALL = {"emulated.sites": 1, "emulated.agents": 1}


def soak(folder, faults, keys):
    config = folder.with_suffix(".yaml")
    config.write_text("soak:\n  faults:\n" + "".join(f"    - {{{fault}}}\n" for fault in faults))
    done = ranloop("soak", config, "--out", folder, *sets(SMALL | keys))
    assert done.returncode in (0, 1) and "Traceback" not in done.stderr, done.stderr
    cases = ElementTree.parse(folder / "junit.xml").getroot()
    failed = {case.get("name") for case in cases if case.find("failure") is not None}
    assert done.returncode == bool(failed)
    with closing(sqlite3.connect(folder / "store.sqlite")) as store:
        return failed, read_facts(store)["faults"], done.stderr


@pytest.mark.slow
def test_an_injected_delay_and_a_stall_show_in_every_period_that_they_touch(tmp_path):
    faults = ["kind: delay, at: 0.5s, lasts: 1s, delay: 5ms", "kind: freeze_orchestrator, at: 2.5s, lasts: 200ms"]
    keys = {"duration": "3.5s", "scheduler.policy": "first_fit", "scheduler.period_ttis": 10}
    _, (delay, stall), _ = soak(tmp_path / "run", faults, keys)
    period, loop_ms = np.array(rows(tmp_path / "run", "SELECT period, loop_us / 1000 FROM latencies ORDER BY 1")).T
    assert period.tolist() == list(range(349))
    # Lower bounds, which hold however slow the machine is: an agent may be late, but never early.
    lag_s = summary_of(tmp_path / "run")["agents"]["emu-0"]["worst_lag_us"] / 1e6
    closed_s = (period + 1) / 100
    delayed = (closed_s > delay["at_s"] + 0.2) & (closed_s < delay["at_s"] + 0.4)
    assert np.median(loop_ms[delayed]) >= 10
    # A busy machine adds to a period, and hardly to the quickest of a hundred: the delay counts once, and not twice.
    assert 10 <= loop_ms[(closed_s > delay["at_s"] + 0.2) & (loop_ms >= 10)].min() < 15 and loop_ms.min() < 5
    left_ms = 1000 * (stall["at_s"] + stall["for_s"] - closed_s - lag_s)
    stalled = closed_s > stall["at_s"] + stall["for_s"] - 0.18
    assert stall["for_s"] >= 0.2 and (loop_ms[stalled] >= left_ms[stalled] - 1).all()


@pytest.mark.slow
def test_through_kill_9_an_outage_and_a_full_disk_the_server_ends_with_the_stores_points(tmp_path):
    program("faketime", "faketime")
    faults = [
        "kind: influx_down, at: 0.5s",
        "kind: clock_step, at: 0.6s, lasts: 4s",
        "kind: full_disk, at: 2s",
        "kind: kill_orchestrator, at: 3.5s, lasts: 0.1s",
        "kind: partition, at: 11s, lasts: 0.3s",
    ]
    with influxd(tmp_path / "influx") as server:
        keys = {"duration": "14s", "scheduler.policy": "first_fit", "influx.url": server.url}
        failed, _, _ = soak(tmp_path / "run", faults, keys)
        times_ms = sorted(point["time"] // 10**6 for point in server.points("power"))
        latencies = len(server.points("loop_latency"))
    folder, summary = tmp_path / "run", summary_of(tmp_path / "run")
    assert failed <= {"recovery after a reconnection", "deadlines of masks outside faults"}
    assert times_ms == [time_ms for (time_ms,) in rows(folder, "SELECT time_ns / 1000000 FROM samples ORDER BY 1")]
    assert times_ms[-1] - times_ms[0] == 13_900
    assert [(latencies,)] == rows(folder, "SELECT count(DISTINCT period) FROM latencies") == [(139,)]
    agent = summary["agents"]["emu-0"]
    assert agent["ttis_run"] == 14_000
    assert summary["reports"]["lost"] >= 3 * agent["reports_unsent"] > 0
    assert load_config(folder / "config.yaml").influx.url == server.url


@pytest.mark.slow
def test_a_full_disk_and_a_frozen_agent_change_no_result_in_lockstep(tmp_path):
    # In real time the recorder gets only idle time, so a busy machine may never let it meet the full disk.
    faults = ["kind: full_disk, at: 0s, lasts: 2s", "kind: freeze_agent, at: 0s, lasts: 3s"]
    keys = {"duration": "30s", "clock": "lockstep", "scheduler.policy": "first_fit", "emulated.ues_per_cell": 2}
    failed, made, told = soak(tmp_path / "run", faults, keys)
    assert not failed and len(made) == 2
    assert "cannot write the store" in told and "nothing was lost" in told
    finished_run(tmp_path / "calm", SMALL | keys)
    query = "SELECT cell, tti, carried_mbps, power_w FROM samples ORDER BY id"
    assert rows(tmp_path / "run", query) == rows(tmp_path / "calm", query) != []


@pytest.mark.slow
def test_in_lockstep_faults_land_on_their_ttis_and_one_that_touched_nothing_says_so(tmp_path):
    faults = [
        "kind: delay, at: 0s, lasts: 250ms, delay: 200ms",
        "kind: delay, at: 100ms, lasts: 30ms",
        "kind: loss, at: 517ms, lasts: 100ms, loss: 1",
        "kind: freeze_agent, at: 9s",
    ]
    keys = {"duration": "1s", "clock": "lockstep", "scheduler.policy": "first_fit", "emulated.ues_per_cell": 2}
    failed, made, _ = soak(tmp_path / "run", faults, keys)
    assert not failed
    assert [(each["at_s"], round(each["for_s"], 6)) for each in made] == [(0, 0.25), (0.25, 0.03), (0.517, 0.1)]
    slow = {period for (period,) in rows(tmp_path / "run", "SELECT period FROM latencies WHERE loop_us >= 400000")}
    assert slow >= {0, 1, 5}
    skipped = ElementTree.parse(tmp_path / "run/junit.xml").findall("testcase[skipped]")
    assert {case.get("name"): case[0].get("message") for case in skipped if " at " in case.get("name")} == {
        "delay at 0.25 s": "it had no effect: it held up no plan",
        "freeze_agent at 9 s": "it had no effect: the run ended first",
    }


@pytest.mark.slow
def test_a_controller_can_sleep_in_a_soak_that_steps_the_clock(tmp_path):
    program("faketime", "faketime")
    with ExitStack() as stack:
        processes = SoakProcesses(load_config(None), tmp_path / "run", stack, find_faketime(), [])
        processes.orchestrator.kill()
        processes.step_clock(-3600)
        script = "import time; time.sleep(0.01); print(time.time())"
        assert (
            float(subprocess.check_output([sys.executable, "-c", script], env=processes._environment)) < time() - 3000
        )


def test_drawn_faults_repeat_with_the_seed_and_cover_every_kind():
    keys = ["duration=5min", "soak.draw_every=20s", "influx.database=soak"]
    first, again, other = (schedule(load_config(None, [*keys, f"seed={seed}"]), True) for seed in (1, 1, 2))
    assert first == again != other
    assert {fault.kind for fault in first} == set(get_args(FaultKind)) - set(OF_MODEMS)


def test_a_fault_that_cannot_be_made_is_bad_input():
    with pytest.raises(InputError, match="kill_agent loses reports"):
        load_config(None, ["clock=lockstep", "soak.faults=[{kind: kill_agent, at: 1s}]"])


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A flawless run, made to look like 3 s of real time with one fault and a minute of weighings."""
    folder = tmp_path_factory.mktemp("sound")
    finished_run(folder, SMALL | {"clock": "lockstep", "duration": "3s", "scheduler.policy": "first_fit"})
    with closing(sqlite3.connect(folder / "store.sqlite")) as store, store:
        write_facts(store, {"clock": "realtime", "faults": [{"kind": "delay", "agent": 0, "at_s": 1, "for_s": 0.25}]})
        store.executescript("UPDATE latencies SET loop_us = 500; DELETE FROM resources")
        start_ns = read_facts(store)["started_ns"]
        weighings = [(start_ns + 10**9 * second,) for second in range(1, 60)]
        store.executemany("INSERT INTO resources VALUES (NULL, ?, 'orchestrator', 1, 0, 100, 20, 3)", weighings)
    return folder


@pytest.mark.parametrize(
    ("breach", "check"),
    [
        ("", None),
        ("REPLACE INTO facts VALUES ('status', '\"failed\"')", "the run finished"),
        ("UPDATE samples SET mask_violations = 1 WHERE id = 5", "no RB outside the mask"),
        ("UPDATE latencies SET loop_us = 100001 WHERE period = 11", "no stale plan applied"),
        ("UPDATE latencies SET effect_tti = 100 WHERE period = 4", "no stale plan applied"),
        ("UPDATE counters SET value = 2999 WHERE name = 'reports_received'", "every report received or counted lost"),
        ("UPDATE counters SET value = 1 WHERE name = 'reports_unsent'", "every report received or counted lost"),
        ("UPDATE latencies SET outcome = 'lost' WHERE period IN (12, 13, 14)", "recovery after a reconnection"),
        ("UPDATE latencies SET outcome = 'late' WHERE period IN (10, 11, 12, 13)", None),
        ("UPDATE decisions SET fallback = 'late' WHERE period = 25", "deadlines of masks outside faults"),
        ("UPDATE latencies SET loop_us = 2000 WHERE period > 20", "loop latency outside faults"),
        ("UPDATE resources SET memory_mb = 100 + id / 5.0", "flat memory"),
        ("UPDATE resources SET memory_mb = 50 WHERE id < 9", None),
        ("UPDATE resources SET descriptors = id", "flat descriptors"),
        ("UPDATE resources SET threads = id", "flat threads"),
        ("CREATE TABLE ballast AS SELECT zeroblob(3000000)", "disk use"),
    ],
)
@pytest.mark.slow
def test_each_check_fails_on_its_own_breach_and_no_other(sound, tmp_path, breach, check):
    shutil.copy(sound / "store.sqlite", tmp_path)
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as store:
        store.executescript(breach)
        checks = judge(store, summarise(store, None), Limits(warm_up=10, loop_p99=0.001))
    assert all(each.measured for each in checks)
    assert [each.name for each in checks if not each.passed] == ([check] if check else [])


@pytest.mark.slow
def test_points_that_never_reached_influxdb_fail_the_soak(sound):
    with closing(sqlite3.connect(sound / "store.sqlite")) as store:
        checks = judge(store, summarise(store, load_config(None, ["influx.database=soak"]).influx), Limits())
    assert [each.name for each in checks if not each.passed] == ["InfluxDB has every point"]
