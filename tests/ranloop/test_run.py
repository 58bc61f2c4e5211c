import csv
import json
import os
import signal
from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np
import pytest

from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.telemetry.folder import write_summary
from tests.needs import ranloop, shared_file
from tests.runs import all_ended, children, finished_run, plans_applied, rows, started, summary_of, until
from tests.servers import influxd, victoria_metrics

pytestmark = pytest.mark.slow

RADIO_RESULTS = "SELECT cell, tti, request_rbs, mask_rbs, used_rbs, carried_mbps, sinr_db FROM samples ORDER BY 1, 2"


@pytest.fixture(scope="module")
def lockstep(tmp_path_factory):
    folders = {}

    def run(policy, agents=3):
        if (policy, agents) not in folders:
            folders[policy, agents] = tmp_path_factory.mktemp(policy)
            keys = {"clock": "lockstep", "scheduler.policy": policy, "emulated.agents": agents}
            keys["scheduler.inline"] = agents == 1  # where the solver runs must not matter either
            finished_run(folders[policy, agents], keys)
        return folders[policy, agents]

    return run


def test_the_demo_loses_no_report_and_breaks_no_mask(tmp_path):
    done = ranloop("run", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (folder,) = (tmp_path / "runs").iterdir()
    summary = summary_of(folder)
    assert (summary["cells"], summary["ttis"], len(summary["agents"])) == (9, 10_000, 3)
    assert summary["reports"] == {"expected": 90_000, "received": 90_000, "lost": 0}
    assert summary["mask_violations"] == 0
    assert summary["loop_latency_us"]["count"] == 3 * summary["controllers"]["masks"]["decisions"] == 3 * 99
    assert "9 emulated cells" in done.stdout
    assert load_config(folder / "config.yaml") == load_config(None)
    assert {"seed", "versions", "host"} <= json.loads((folder / "run.json").read_text()).keys()


def test_coordination_carries_the_load_with_better_sinr_and_less_power(lockstep):
    ours, first_fit, scattered = (summary_of(lockstep(policy)) for policy in ("coordinated", "first_fit", "random"))
    assert ours["offered_mbps"] == first_fit["offered_mbps"] == pytest.approx(5, rel=0.02)
    assert ours["carried_mbps"] >= 0.99 * first_fit["carried_mbps"]
    assert ours["sinr_db"]["p5"] > max(first_fit["sinr_db"]["p5"], scattered["sinr_db"]["p5"])
    assert ours["power_w"]["rb_part"] <= 0.6 * first_fit["power_w"]["rb_part"]
    assert ours["power_w"]["total"] == pytest.approx(279 + 15.08 * ours["rbs"]["used"])


def test_lockstep_gives_the_same_radio_results_with_one_agent_and_with_three(lockstep):
    one, three = lockstep("coordinated", 1), lockstep("coordinated", 3)
    assert len(rows(one, RADIO_RESULTS)) == 900
    for query in (RADIO_RESULTS, "SELECT * FROM sinr", "SELECT period, masks FROM decisions"):
        assert rows(one, query) == rows(three, query)


def test_in_lockstep_every_plan_rules_from_the_next_tti(lockstep):
    effects = rows(lockstep("coordinated"), "SELECT period, effect_tti FROM latencies")
    assert sorted(effects) == [(period, 100 * period + 100) for period in range(99) for _ in range(3)]


def test_the_summary_has_the_percentiles_of_the_stored_latencies(lockstep):
    folder = lockstep("coordinated")
    loop_us, actuation_us, stages_us = np.array(
        rows(folder, "SELECT loop_us, actuation_us, wait_us + solve_us + send_us FROM latencies")
    ).T
    figures = summary_of(folder)["loop_latency_us"]
    assert figures["p50"] == pytest.approx(np.median(loop_us), rel=0.002)
    assert figures["max"] == pytest.approx(loop_us.max(), abs=0.1)
    assert ((stages_us < loop_us) & (loop_us <= actuation_us)).all()


@pytest.mark.parametrize("clock", ["realtime", "lockstep"])
def test_ctrl_c_saves_everything_and_leaves_no_process(tmp_path, clock):
    with started("run", "--out", tmp_path, "--set=duration=1h", f"--set=clock={clock}") as run:
        until(lambda: plans_applied(tmp_path))
        family = children(run)
        os.killpg(run.pid, signal.SIGINT)
        out, errors = run.communicate(timeout=60)
    summary = summary_of(tmp_path)
    assert (run.returncode, summary["status"]) == (0, "interrupted")
    assert "Traceback" not in errors and "interrupted" in out
    assert summary["reports"]["received"] == summary["reports"]["expected"] >= 9 * summary["ttis"] > 0
    assert summary["sampled_share"] == 1
    assert len(family) == 5 and all_ended(family)


def test_a_killed_run_leaves_no_process_and_a_folder_that_opens(tmp_path):
    with started("run", "--out", tmp_path, "--set=duration=1h") as run:
        until(lambda: plans_applied(tmp_path))
        family = children(run)
    until(lambda: all_ended(family))
    summary = write_summary(tmp_path, None)
    assert summary["status"] == "unfinished"
    assert summary["carried_mbps"] > 0


def test_a_killed_agent_is_started_again_and_its_gap_is_counted(tmp_path):
    with started("run", "--out", tmp_path, "--set=duration=1h") as run:
        until(lambda: plans_applied(tmp_path, "emu-1"))
        children(run, "emu-1")[0].kill()
        until(lambda: len(rows(tmp_path, "SELECT * FROM events WHERE kind = 'agent_ready'")) == 4)
        before = plans_applied(tmp_path, "emu-1")
        until(lambda: plans_applied(tmp_path, "emu-1") > before + 3)
        run.terminate()
        run.wait(60)
    summary = summary_of(tmp_path)
    gap_ttis = summary["ttis"] - summary["agents"]["emu-1"]["reports_received"]
    assert summary["reports"]["lost"] >= 3 * gap_ttis > 0
    assert summary["controllers"]["masks"]["plans"]["lost"] >= gap_ttis // 100
    assert summary["sampled_share"] < 1
    assert rows(tmp_path, "SELECT count(*) FROM latencies") == [(3 * summary["controllers"]["masks"]["periods"],)]


def test_a_killed_solver_costs_counted_fallbacks_and_no_report(tmp_path):
    with started("run", "--out", tmp_path, "--set=duration=1h") as run:
        until(lambda: plans_applied(tmp_path))
        children(run, "worker")[0].kill()
        until(lambda: rows(tmp_path, "SELECT * FROM decisions WHERE fallback = 'busy'"))
        before = plans_applied(tmp_path)
        until(lambda: plans_applied(tmp_path) > before + 6)
        run.terminate()
        run.wait(60)
    summary = summary_of(tmp_path)
    assert summary["deadline_misses"] >= summary["controllers"]["masks"]["fallbacks"] > 0
    assert summary["reports"]["lost"] == 0


def test_a_lockstep_run_fails_if_an_agent_dies(tmp_path):
    with started("run", "--out", tmp_path, "--set=duration=1h", "--set=clock=lockstep") as run:
        until(lambda: plans_applied(tmp_path))
        children(run, "emu-1")[0].kill()
        _, errors = run.communicate(timeout=60)
    assert (run.returncode, summary_of(tmp_path)["status"]) == (1, "failed")
    assert "emu-1" in errors and "Traceback" not in errors


def test_a_folder_in_use_is_left_alone(tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    done = ranloop("run", "--out", tmp_path)
    assert (done.returncode, (tmp_path / "summary.json").read_text()) == (2, "mine")
    assert "--out" in done.stderr


def test_a_drive_test_log_runs_and_its_latency_and_power_are_in_influxdb(tmp_path):
    log = shared_file("traces/video-driving.csv")
    with influxd(tmp_path / "influx") as server:
        keys = {"emulated.trace": log, "duration": "8s", "influx.url": server.url, "influx.database": "ranloop"}
        summary = finished_run(tmp_path / "run", keys)
        latency, power = server.points("loop_latency"), server.points("power")

    by_second = defaultdict(list)
    for row in csv.DictReader(log.read_text().splitlines()):
        by_second[datetime.strptime(row["Timestamp"], "%Y.%m.%d_%H.%M.%S")].append(float(row["DL_bitrate"]) / 1000)
    rates_mbps = []
    for second in range(8):
        logged = by_second.get(min(by_second) + timedelta(seconds=second))
        rates_mbps.append(np.mean(logged) if logged else rates_mbps[-1])
    assert summary["offered_mbps"] == pytest.approx(np.mean(rates_mbps), rel=0.02)

    assert summary["influx"]["pending"] == 0
    assert {point["run"] for point in latency + power} == {summary["run"]}
    assert len(latency) == 3 * 79
    assert max(p["loop_latency_us"] for p in latency) == pytest.approx(summary["loop_latency_us"]["max"], abs=0.1)
    assert np.mean([point["total_w"] for point in power]) == pytest.approx(summary["power_w"]["total"])


def test_a_run_reaches_a_server_that_takes_version_2_writes(tmp_path, monkeypatch):
    monkeypatch.setenv("INFLUX_TOKEN", "a-secret-token")
    with victoria_metrics(tmp_path / "server") as server:
        keys = {"duration": "1s", "influx.url": server.url, "influx.bucket": "lab", "influx.org": "lab"}
        summary = finished_run(tmp_path / "run", keys)
        power = server.points("power")
    assert np.mean([point["total_w"] for point in power]) == pytest.approx(summary["power_w"]["total"])
    assert not any(b"a-secret-token" in path.read_bytes() for path in (tmp_path / "run").rglob("*") if path.is_file())
