"""Soaks of a lab: with the stand-ins of tests/modems.py, and with OAI itself where OAI_BUILD_DIR is set."""

import json
import os
import shutil
import signal
import sqlite3
import time
from contextlib import closing

import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.config.sections.soak import OF_MODEMS, Limits
from ranloop.orchestrator.soak.radio_time import RadioTime
from ranloop.orchestrator.soak.schedule import schedule
from ranloop.orchestrator.soak.verdict import judge
from ranloop.orchestrator.telemetry.store import read_facts, write_facts
from ranloop.orchestrator.telemetry.summary import summarise
from tests.lab_build import install_modems
from tests.needs import ROOT
from tests.runs import rows, sets, started, summary_of, until

CONFIG = ROOT / "configs/soak-oai.yaml"
ATTACH, TRAFFIC, OTHERS = "UEs attach again", "cells carry traffic again", "other cells go on meanwhile"


def facts_of(folder):
    with closing(sqlite3.connect(folder / "store.sqlite")) as store:
        return read_facts(store)


@pytest.fixture(scope="module")
def soaked(tmp_path_factory):
    """A UE of cell 1 is killed, and then the base station of cell 0. It is stopped once both have been back a while."""
    build = tmp_path_factory.mktemp("oai") / "build"
    plugin, folder = install_modems(build), build.parent / "run"
    keys = {
        "oai": json.dumps([{"name": f"s{os.getpid()}"[:7] + letter, "plugin": str(plugin)} for letter in "ab"]),
        "oai_lab.build_dir": build,
        "oai_lab.traffic": "constant",
        "oai_lab.stall_timeout": "5min",
        "control.join_timeout": "5min",
        "scheduler.policy": "first_fit",
        "warmup": 0,
        "soak.draw_every": "null",
        "soak.faults": "[{kind: kill_ue, at: 0.3s, lasts: 0.3s, agent: 1}, {kind: kill_enb, at: 0.3s, agent: 0}]",
    }

    with started("soak", CONFIG, "--out", folder, *sets(keys)) as soak:
        log = folder / "logs/oai_lab.log"
        until(lambda: soak.poll() is not None or (log.exists() and log.read_text().count("has attached") == 3), 300)
        assert soak.poll() is None, soak.communicate()
        since, back_ns = "SELECT total(ttis) FROM samples WHERE cell = 0 AND time_ns > ?", time.time_ns()
        until(lambda: rows(folder, since, back_ns) >= [(1500,)], 300)
        soak.send_signal(signal.SIGINT)
        _, errors = soak.communicate(timeout=120)
    assert "Traceback" not in errors
    return folder


@pytest.mark.slow
def test_killed_modems_come_back_and_what_was_lost_meanwhile_is_counted(soaked):
    facts, summary = facts_of(soaked), summary_of(soaked)
    ue, enb = facts["faults"]
    words = {check["name"]: check["word"] for check in facts["verdict"]}
    assert {words[name] for name in (ATTACH, TRAFFIC, "every report received or counted lost")} == {"passed"}
    assert words[OTHERS] != "FAILED"
    assert 0.3 <= ue["radio_s"] < ue["attached_radio_s"] <= enb["radio_s"]
    assert [agent["enb_losses"] for agent in summary["agents"].values()] == [1, 0]

    packets = "SELECT round(total({}_mbps * ttis) / 12) FROM samples WHERE cell = 1"
    offered, carried, dropped = (rows(soaked, packets.format(way))[0][0] for way in ("offered", "carried", "dropped"))
    assert dropped == ue["lost_packets"] == pytest.approx(offered - carried, abs=3)
    assert dropped == pytest.approx((ue["attached_radio_s"] - ue["radio_s"]) * 1000 / 12, abs=10)
    assert 0 < enb["ttis_off_air"] <= 1000 * (enb["attached_radio_s"] - enb["radio_s"]) + 10


@pytest.mark.parametrize(
    ("breach", "change", "failing"),
    [
        ("SELECT 1", {}, set()),
        ("SELECT 1", {"restarted_radio_s": -100}, {ATTACH}),
        ("UPDATE samples SET carried_mbps = 0.1 WHERE cell = 0 AND time_ns > :back", {}, {TRAFFIC}),
        ("DELETE FROM samples WHERE cell = 0 AND time_ns > :back", {}, {TRAFFIC}),
        ("UPDATE ue_samples SET carried_mbps = 0 WHERE cell = 0", {}, {TRAFFIC}),
        ("UPDATE samples SET carried_mbps = 0 WHERE cell = 1 AND time_ns BETWEEN :killed AND :back", {}, {OTHERS}),
        ("DELETE FROM samples WHERE cell = 1 AND time_ns BETWEEN :killed AND :back", {}, {OTHERS}),
        ("UPDATE latencies SET outcome = 'lost' WHERE time_ns BETWEEN :killed AND :back", {}, {OTHERS}),
    ],
)
@pytest.mark.slow
def test_each_check_of_modems_fails_on_its_own_breach(soaked, tmp_path, breach, change, failing):
    """On a made-up past, since the length of a real outage depends on the machine: 2 s of outage, and 3 s after it."""
    shutil.copy(soaked / "store.sqlite", tmp_path)
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as store:
        facts = read_facts(store)
        _, enb = facts["faults"]
        enb |= {"at_s": 1, "attached_s": 3, "restarted_radio_s": 2, "attached_radio_s": 3, **change}
        write_facts(store, {"faults": [enb], "started_ns": 0, "wall_s": 6, "lab_clock": [(0, 0), (6, 6)]})
        store.executescript("""
            CREATE TEMP TABLE past AS WITH RECURSIVE steps(n) AS (VALUES (1) UNION SELECT n + 1 FROM steps LIMIT 60)
                SELECT n, n * 100000000 AS ns, cell, agent FROM steps, cells WHERE cell OR n NOT BETWEEN 11 AND 30;
            DELETE FROM samples; DELETE FROM ue_samples; DELETE FROM latencies;
            INSERT INTO samples (time_ns, cell, tti, ttis, offered_mbps, carried_mbps, mask_violations)
                SELECT ns, cell, 100 * n, 100, 1, 1, 0 FROM past;
            INSERT INTO ue_samples (time_ns, cell, rnti, tti, ttis, offered_mbps, carried_mbps)
                SELECT ns, cell, 700, 100 * n, 100, 1, 1 FROM past;
            INSERT INTO latencies (time_ns, controller, period, agent, outcome)
                SELECT ns, 'masks', 0, agent, 'held' FROM past;""")
        summary = summarise(store, None)
        store.execute(breach, {"killed": 10**9 + 1, "back": 3 * 10**9})
        checks = [check for check in judge(store, summary, Limits()) if check.name in (ATTACH, TRAFFIC, OTHERS)]
    assert [check.measured for check in checks] == [True] * 3
    assert {check.name for check in checks if not check.passed} == failing


def test_a_slow_labs_clock_explains_fewer_lost_reports_than_the_wall_clock():
    slow = RadioTime({"lab_clock": [(0, 0), (10, 1), (20, 11)]})
    assert slow.at([5, 15, 99]).tolist() == [0.5, 6, 11]
    assert [slow.most_between(2, 7), slow.most_between(12, 17)] == pytest.approx([0.6, 5])
    assert RadioTime({}).most_between(2, 7) == 5


def test_faults_of_modems_are_drawn_for_the_labs_cells_and_their_ues():
    keys = ["clock=realtime", "emulated.sites=1", "emulated.agents=1", "oai_lab.ues_per_cell=2", "duration=2h"]
    drawn = schedule(load_config(CONFIG, [*keys, "soak.faults=[]"]), True)
    assert {(fault.kind, fault.agent, fault.ue) for fault in drawn if fault.kind in OF_MODEMS} == {
        *(("kill_enb", agent, None) for agent in (1, 2)),
        *(("kill_ue", agent, ue) for agent in (1, 2) for ue in (0, 1)),
    }


@pytest.mark.parametrize(
    ("config", "keys", "fault", "words"),
    [
        (None, [], "kind: kill_enb", "kill_enb needs modems that ranloop starts itself"),
        (CONFIG, ["clock=realtime", "emulated.sites=1"], "kind: kill_ue, agent: 0", "agent 0 has none"),
        (CONFIG, [], "kind: kill_ue, ue: 1", "a cell has no UE 1"),
        (ROOT / "configs/oai-nr-two-cells.yaml", [], "kind: kill_ue", "admits one UE, once; use kill_enb"),
        (CONFIG, [], "kind: kill_enb, ue: 0", "kill_enb takes no ue"),
    ],
)
def test_a_fault_of_a_modem_that_is_not_there_is_bad_input(config, keys, fault, words):
    with pytest.raises(InputError, match=words):
        load_config(config, [*keys, f"soak.faults=[{{{fault}, at: 1s}}]"])


@pytest.mark.skipif(not os.environ.get("OAI_BUILD_DIR"), reason="needs OAI_BUILD_DIR, a build of OpenAirInterface")
@pytest.mark.timeout(1200)
@pytest.mark.slow
def test_real_cells_recover_from_a_killed_ue_and_a_killed_enb(tmp_path):
    faults = "[{kind: kill_enb, at: 1s, agent: 0}, {kind: kill_ue, at: 11s, agent: 1}]"
    keys = {"duration": "16s", "soak.draw_every": "null", "soak.faults": faults}
    with started("soak", CONFIG, "--out", tmp_path / "run", *sets(keys)) as soak:
        _, errors = soak.communicate()
    assert "Traceback" not in errors
    words = {check["name"]: check["word"] for check in facts_of(tmp_path / "run")["verdict"]}
    assert {words[name] for name in (ATTACH, TRAFFIC, OTHERS, "recovery after a reconnection")} == {"passed"}
    assert {name for name, word in words.items() if word == "FAILED"} <= {"deadlines of masks outside faults"}
