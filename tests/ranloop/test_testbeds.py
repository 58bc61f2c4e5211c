"""Running and reading testbeds through the public API."""

import json
import subprocess
import sys

import numpy as np
import pytest

import ranloop
from tests.runs import finished_run, rows, started, until

pytestmark = pytest.mark.slow

SMALL = {"clock": "lockstep", "duration": "1s", "emulated.sites": 1, "emulated.ues_per_cell": 4}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = SMALL | {"radio": {"rbs": np.int64(25)}, "uav.enabled": True}
    return ranloop.run(settings=settings, out=tmp_path_factory.mktemp("api"))


def test_a_run_from_a_program_equals_the_same_from_the_command(run, tmp_path):
    summary = finished_run(tmp_path, SMALL | {"radio.rbs": 25, "uav.enabled": "true"})
    assert all(run.summary[key] == summary[key] for key in ("reports", "carried_mbps", "power_w", "sinr_db"))
    assert run.config == ranloop.load(tmp_path).config and run.config["radio"]["rbs"] == 25


def test_tables_hold_the_stores_rows_with_a_column_for_each_metric(run):
    samples = run.table("samples", cell=np.int64(2))
    assert list(zip(samples["tti"], samples["power_w"], strict=True)) == rows(
        run.folder, "SELECT tti, power_w FROM samples WHERE cell = 2 ORDER BY id"
    )
    assert samples["time_ns"].dtype == np.int64
    costs = [
        json.loads(text)["cost"] for (text,) in rows(run.folder, "SELECT metrics FROM decisions WHERE masks NOT NULL")
    ]
    decisions = run.table("decisions")
    assert decisions["metrics.cost"][decisions["controller"] == "masks"].tolist() == costs
    assert np.isnan(decisions["metrics.cost"][decisions["controller"] == "uav"]).tolist() == [True]
    assert run.table("cells")["name"].tolist() == ["cell-0", "cell-1", "cell-2"]
    assert run.table("meters")["power_w"].shape == (0,)


def test_the_masks_are_those_that_the_radios_say_were_in_force(run):
    periods, masks = run.masks()
    assert periods.tolist() == list(range(9)) and masks.shape == (9, 3, 25)
    assert masks.sum(axis=2).ravel().tolist() == run.table("samples")["mask_rbs"][3:].tolist()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda run: ranloop.run(settings={"emulated.site": 2}), "settings: emulated.site=2: .* did you mean sites"),
        (lambda run: ranloop.run(settings={"seed": object()}), "object cannot stand in a config"),
        (lambda run: ranloop.run({"seed": 2}), "settings="),
        (lambda run: ranloop.run(out=run.folder), "is in use"),
        (lambda run: ranloop.load(run.folder / "logs"), "not a run folder"),
        (lambda run: run.table("latency"), "choose from .*latencies"),
        (lambda run: run.table("samples", agent="emu-0"), "no column 'agent'"),
    ],
)
def test_bad_input_names_its_cause(run, call, words):
    with pytest.raises(ranloop.InputError, match=words):
        call(run)


def test_a_started_testbed_takes_an_agent_is_read_while_it_runs_and_stops_with_exact_counts(tmp_path):
    with ranloop.start(settings=SMALL | {"duration": "1h", "emulated.launch": "manual"}, out=tmp_path) as testbed:
        with pytest.raises(TimeoutError):
            testbed.wait(0.1)
        with started("agent", "--connect", testbed.url, "--name", "emu-0"):
            so_far = testbed.wait_for_tti(500, timeout_s=120)
            assert so_far.summary["status"] == "unfinished" and so_far.table("samples")["tti"].max() >= 500
            summary = testbed.stop().summary
    assert (summary["status"], summary["reports"]["lost"]) == ("interrupted", 0)
    with pytest.raises(ranloop.RunError, match="the run ended at TTI"):
        testbed.wait_for_tti(3_000_000)


def test_a_run_is_saved_when_its_program_is_killed(tmp_path):
    settings = SMALL | {"duration": "1h", "scheduler.policy": "first_fit"}
    program = f"import os, ranloop; ranloop.start(None, {settings}, out='run').wait_for_tti(1); os.kill(os.getpid(), 9)"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, timeout=200)
    until((tmp_path / "run/summary.json").exists)
    assert ranloop.load(tmp_path / "run").summary["status"] == "interrupted"


def test_importing_the_package_imports_nothing_heavy_and_every_name_is_there():
    program = "import sys, ranloop; assert 'numpy' not in sys.modules; from ranloop import *"
    subprocess.run([sys.executable, "-c", program], check=True)
