"""Whole runs with radios on their own clocks. The eNBs are the stand-in of tests/enb.py."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack, closing

import psutil
import pytest

from ranloop.agents.oai.enb import Enb
from ranloop.agents.oai.process import stop_enb
from ranloop.agents.oai.setup import OaiLaunch, OaiSetup
from ranloop.base.errors import InputError
from ranloop.hw.oai.ring import find_ring
from tests.enb import install
from tests.needs import ROOT, ranloop
from tests.runs import all_ended, children, finished_run, plans_applied, rows, sets, started, summary_of, until

pytestmark = pytest.mark.slow

MIXED, ATTACHED = ROOT / "configs/oai.yaml", ROOT / "configs/oai-attach.yaml"
PATIENT = {"warmup": 0, "scheduler.policy": "random", "scheduler.period_ttis": 50, "scheduler.deadline": "500ms"}


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    return install(tmp_path_factory.mktemp("build")).parent


@pytest.fixture
def ring(tmp_path):
    yield tmp_path / "ring"
    if left := find_ring(tmp_path / "ring"):
        with closing(left):
            stop_enb(left)


def cell(build, ring, *arguments, **keys):
    paths = {"build_dir": build, "config": build / "enb.conf", "work_dir": ring.parent, "ring": ring}
    return {"oai": json.dumps([{"name": "enb-0", "y_m": 500, "arguments": arguments, **paths, **keys}], default=str)}


def enb_process(ring):
    with closing(until(lambda: find_ring(ring))) as found:
        return psutil.Process(found.pid)


def more_plans(folder, agent, count=20):
    before = plans_applied(folder, agent)
    until(lambda: plans_applied(folder, agent) > before + count)


def interrupted(run, folder):
    run.send_signal(signal.SIGINT)
    run.communicate(timeout=60)
    return summary_of(folder)


def test_a_faster_enb_shares_a_cluster_with_emulated_cells_and_ends_with_the_run(build, ring, tmp_path):
    keys = {"duration": "2s", "warmup": 0, "scheduler.deadline": "500ms", **cell(build, ring, "--speed=1.7")}
    summary = finished_run(tmp_path / "run", keys, MIXED)
    real = summary["agents"]["enb-0"]
    assert summary["radios"] == {"emulated": 2, "oai": 1}
    assert (summary["reports"]["lost"], summary["mask_violations"], real["masks_trimmed"]) == (0, 0, 0)
    assert real["reports_received"] == real["ttis_reached"] > 0
    assert summary["controllers"]["masks"]["periods"] == 19
    # On a busy machine the eNB may have no TTI in a period, and then gets no plan.
    assert rows(tmp_path / "run", "SELECT count(loop_us) FROM latencies WHERE agent = 'emu-0'") == [(19,)]
    assert plans_applied(tmp_path / "run", "enb-0") > 0
    query = "SELECT sum(ttis), count(offered_mbps) + count(sinr_db), min(mask_rbs) < 25 FROM samples WHERE cell = 2"
    assert rows(tmp_path / "run", query) == [(real["reports_received"], 0, True)]
    assert find_ring(ring) is None
    assert [log.read_text() for log in tmp_path.glob("enb-*.log")] == ["stand-in around their_own_dl\n"]


def test_the_enb_outlives_its_agent_and_each_is_started_again(build, ring, tmp_path):
    folder = tmp_path / "run"
    with started("run", MIXED, "--out", folder, *sets({**PATIENT, **cell(build, ring, "--speed=1.5")})) as run:
        more_plans(folder, "enb-0", 1)
        enb = enb_process(ring)
        for number in (signal.SIGKILL, signal.SIGTERM):
            (agent,) = children(run, "--name=enb-0")
            agent.send_signal(number)
            more_plans(folder, "enb-0")
            assert enb_process(ring) == enb
        enb.kill()
        until(lambda: enb_process(ring) != enb)
        more_plans(folder, "enb-0")
        enb = enb_process(ring)
        summary = interrupted(run, folder)
    real = summary["agents"]["enb-0"]
    assert summary["reports"]["lost"] >= real["ttis_missed"] > 0
    assert (real["enb_losses"], summary["mask_violations"]) == (1, 0)
    assert "misshapen_samples" not in real
    assert all_ended([enb])


def test_periods_stay_on_the_runs_clock_while_the_emulated_agent_is_away(build, ring, tmp_path):
    folder, keys = tmp_path / "run", {**PATIENT, "control.silence_timeout": "300ms", **cell(build, ring, "--speed=3")}
    with started("run", MIXED, "--out", folder, *sets(keys)) as run:
        more_plans(folder, "emu-0", 1)
        (agent,) = children(run, "--name=emu-0")
        agent.suspend()
        more_plans(folder, "enb-0", 30)
        agent.kill()
        more_plans(folder, "emu-0", 5)
        summary = interrupted(run, folder)
    assert summary["controllers"]["masks"]["periods"] == (summary["ttis"] - 1) // 50


def test_with_real_cells_alone_another_takes_the_lead_when_one_stops(build, tmp_path):
    folder, names = tmp_path / "run", ["enb-0", "enb-1"]
    cells = [{"name": name, "x_m": 500 * place, "ring": str(tmp_path / name)} for place, name in enumerate(names)]
    with ExitStack() as stack:
        enbs = []
        for each in cells:
            settings = {"LD_PRELOAD": str(build / "libranloop_oai.so"), "RANLOOP_RING": each["ring"]}
            enbs.append(stack.enter_context(subprocess.Popen(build / "lte-softmodem", env=os.environ | settings)))
            stack.callback(enbs[-1].kill)
        keys = {"oai": json.dumps(cells), "warmup": 0, "scheduler.period_ttis": 50, "scheduler.deadline": "500ms"}
        with started("run", ATTACHED, "--out", folder, *sets(keys)) as run:
            more_plans(folder, "enb-1", 1)
            for stopped, other in zip(enbs, reversed(names), strict=True):
                stopped.send_signal(signal.SIGSTOP)
                more_plans(folder, other)
                stopped.send_signal(signal.SIGCONT)
            summary = interrupted(run, folder)
        assert [enb.poll() for enb in enbs] == [None, None]
        traced = ranloop("oai", "trace", cells[0]["ring"], "--ttis", 3).stdout.splitlines()
        assert [json.loads(line)["mask"] for line in traced] == ["1" * 13] * 3
        assert ranloop("oai", "stop", cells[0]["ring"]).returncode == 0
        assert enbs[0].wait(10) == -signal.SIGTERM
    assert summary["radios"] == {"oai": 2}
    assert (summary["reports"]["lost"], summary["mask_violations"]) == (0, 0)
    assert all(agent["stalled_ms"] > 0 for agent in summary["agents"].values())
    assert summary["offered_mbps"] is summary["sinr_db"]["p50"] is None


def test_a_killed_run_of_real_cells_alone_is_resumed_on_the_same_enb_and_its_gap_is_counted(build, ring, tmp_path):
    folder, keys = tmp_path / "run", {**PATIENT, "duration": "10min", "emulated.sites": 0, **cell(build, ring)}
    with started("run", MIXED, "--out", folder, *sets(keys)) as run:
        more_plans(folder, "enb-0", 5)
        enb, family = enb_process(ring), children(run)
    until(lambda: all_ended(family))
    with closing(find_ring(ring)) as watched:
        away_from = watched.written
        until(lambda: watched.written > away_from + 100)
        with started("run", "--resume", "--out", folder) as run:
            more_plans(folder, "enb-0", 10)
            assert enb_process(ring) == enb
            summary = interrupted(run, folder)
        enb_ttis = watched.written
    real, reports = summary["agents"]["enb-0"], summary["reports"]
    assert reports["lost"] >= real["ttis_missed"] > 100
    assert real["reports_received"] + reports["lost"] == reports["expected"] <= enb_ttis
    assert (summary["mask_violations"], real["enb_losses"], real.get("replayed", 0)) == (0, 0, 0)
    assert all_ended([enb])


def test_an_enb_that_cannot_serve_fails_the_run_with_the_cause(build, ring, tmp_path):
    keys = {**PATIENT, "emulated.sites": 0, **cell(build, ring, "--crash=no USRP found")}
    done = ranloop("run", MIXED, "--out", tmp_path / "run", *sets(keys))
    assert done.returncode == 1
    assert "no USRP found" in done.stderr
    assert "Traceback" not in done.stderr


def test_an_enb_that_was_started_and_does_not_fit_is_ended_again(build, ring):
    launch = OaiLaunch(str(build), str(build / "enb.conf"), ["--fair"], work_dir=str(ring.parent))
    with pytest.raises(InputError, match="fairRR"):
        Enb(OaiSetup("enb-0", 25, str(ring), 10**9, 90, launch), "run").wait()
    assert find_ring(ring) is None
