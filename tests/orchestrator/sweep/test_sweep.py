import csv
import json
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.study.run import run_study
from ranloop.orchestrator.sweep.grid import grid
from ranloop.orchestrator.sweep.task import run_point
from tests.needs import ranloop
from tests.runs import all_ended, children, free_url, started, summary_of, until

SMALL = ["--set=emulated.sites=1", "--set=duration=300ms", "--set=scheduler.policy=first_fit"]
STUDY = ["network.sites=1", "snapshots=1", "loads_mbps=[3,900]", "policies=[first_fit]", "maps=null"]
# Python loads this in every process. It stops a socket before it is aimed anywhere else.
GUARD = """
import sys

def guard(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        with open({log!r}, "a") as log:
            print(arguments[1][0], file=log)
        if arguments[1][0] not in ("127.0.0.1", "::1"):
            raise PermissionError("beyond loopback")

sys.addaudithook(guard)
"""


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder of the processes that a test starts, whose sockets must all be on loopback."""
    (tmp_path / "scratch").mkdir()
    (tmp_path / "guard").mkdir()
    (tmp_path / "hosts").touch()
    (tmp_path / "guard/sitecustomize.py").write_text(GUARD.format(log=str(tmp_path / "hosts")))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "guard"), prepend=":")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    yield tmp_path / "scratch"
    assert set((tmp_path / "hosts").read_text().split()) <= {"::1", "127.0.0.1"}


def table(folder):
    return list(csv.DictReader((folder / "results.csv").read_text().splitlines()))


def test_a_grid_is_every_combination_and_brackets_keep_their_commas():
    points = grid(None, vary=["scheduler.clusters=[[0,1]],[[0,2]]", "emulated.load_mbps=1, 2Mbps"], seeds="4-6")
    assert len({point.name for point in points}) == 12
    assert {point.config.seed for point in points} == {4, 5, 6}
    assert {point.config.clock for point in points} == {"lockstep"}


@pytest.mark.parametrize(
    ("varied", "seeds", "words"),
    [
        ("seed", None, "--vary"),
        ("radio.rbs=50,5", None, "--vary radio.rbs=5:"),
        ("radio.rbs=50", "3-1", "--seeds"),
        ("seed=1,2", "3", "twice"),
    ],
)
def test_a_bad_point_stops_the_sweep_before_any_runs(varied, seeds, words):
    with pytest.raises(InputError, match=words):
        grid(None, vary=[varied], seeds=seeds)


def test_a_load_that_a_trace_replaces_is_no_axis(tmp_path):
    (tmp_path / "load.csv").write_text("time_s,mbps\n0,1\n1,2\n")
    with pytest.raises(InputError, match=r"vary emulated\.trace\.scale"):
        grid(None, [f"emulated.trace={tmp_path / 'load.csv'}"], vary=["emulated.load_mbps=1,2"])
    assert len(grid(None, [f"emulated.trace={tmp_path / 'load.csv'}"], vary=["emulated.trace.scale=1,2"])) == 2


def test_a_key_without_effect_is_no_axis_and_is_warned_of(caplog):
    fault = "[{kind: delay, at: 0s, lasts: 1s}]"
    with pytest.raises(InputError, match=r"--vary soak\.faults: has no effect"):
        grid(None, vary=[f"soak.faults=[],{fault}"])
    with pytest.raises(InputError, match=r"since joint\.enabled is false"):
        grid(None, vary=["joint.rbs=2,4"])
    assert len(grid(None, ["joint.period_ttis=50"], vary=["joint.enabled=false,true", "joint.rbs=2,4"])) == 4
    assert caplog.messages == []
    grid(None, [f"soak.faults={fault}"], seeds="2")
    assert ["soak.faults has no effect" in message for message in caplog.messages] == [True]


def test_a_set_key_that_an_axis_replaces_is_warned_of(caplog):
    points = grid(None, ["seed=101", "emulated.load_mbps=9"], vary=["emulated.load_mbps=1"], seeds="3")
    assert [point.config.seed for point in points] == [1, 2, 3]
    seed, load = caplog.messages
    assert "--set seed=101 has no effect" in seed and seed.endswith("write --seeds 101-103")
    assert "since --vary emulated.load_mbps replaces it" in load


CONTROLLER = "import ranloop\nclass Mine(ranloop.Controller):\n    headroom = {0}\n"


@pytest.mark.parametrize(
    ("name", "text", "override"),
    [
        ("load.csv", "time_s,mbps\n0,{0}\n1,{0}\n", "emulated.trace=load.csv"),
        ("load.csv", "time_s,mbps\n0,{0}\n1,{0}\n", "emulated.trace.file=[load.csv, load.csv]"),
        ("cqi.csv", "time_s,cqi\n0,{0}\n1,{0}\n", "emulated.cqi_trace=cqi.csv"),
        ("sites.csv", "x,y\n0,0\n0,500\n{0}00,900\n", "emulated.site_list=sites.csv"),
        ("swept_policy.py", CONTROLLER, "scheduler.policy=swept_policy:Mine"),
        ("swept_watcher.py", CONTROLLER, "controllers=[swept_watcher:Mine]"),
        ("model.npz", "{0}", "controllers=[{use: 'ranloop:Controller', options: {model: model.npz}}]"),
    ],
    ids=["trace", "traces", "CQI", "sites", "policy", "controller", "model"],
)
def test_a_changed_file_is_a_new_point(tmp_path, monkeypatch, name, text, override):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    names = []
    for value in (1, 1, 2):
        (tmp_path / name).write_text(text.format(value))
        names += [point.name for point in grid(None, [override])]
    assert names[0] == names[1] != names[2]


WAITS = """
import pathlib, time, ranloop

class Waits(ranloop.Controller):
    plans = ()

    def prepare(self):
        while not pathlib.Path(__file__).with_name("go").exists():
            time.sleep(0.02)

    def decide(self, observation):
        return ranloop.Decision({})
"""


@pytest.mark.slow
def test_a_sweep_on_a_cluster_survives_a_lost_worker_and_runs_again_only_what_is_missing(tmp_path, scratch):
    url = free_url()
    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1", "--no-dashboard"]
            process = subprocess.Popen(
                [*command, "--dashboard-address=127.0.0.1:0"], stderr=subprocess.DEVNULL, cwd=tmp_path
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return psutil.Process(process.pid)

        dask("scheduler", f"--port={url.rpartition(':')[2]}")
        workers = [dask("worker", url, "--nthreads=1", "--no-nanny") for _ in range(2)]
        arguments = ["sweep", "--out", tmp_path / "sweep", *SMALL, "--vary=emulated.load_mbps=1,4"]
        (tmp_path / "waits.py").write_text(WAITS)
        arguments += ["--set=controllers=[waits:Waits]", f"--set=python_path=[{tmp_path}]"]
        sweep = stack.enter_context(started(*arguments, "--scheduler", url))
        # No point can finish yet, so a worker whose agent has been seen is still at work when it is killed.
        busy, *_ = until(lambda: [each for each in workers if children(each, "--name=emu-0", recursive=True)])
        orphans = children(busy, recursive=True)
        busy.kill()
        (tmp_path / "go").touch()
        assert sweep.wait(200) == 0, sweep.stderr.read()
        until(lambda: all_ended(orphans))
        assert [float(row["offered_mbps"]) for row in table(tmp_path / "sweep")] == pytest.approx([1, 4], rel=0.3)

        kept, lost = sorted((tmp_path / "sweep/points").iterdir())
        before = kept.read_bytes(), json.loads(lost.read_text())["result"]
        lost.unlink()
        assert ranloop(*arguments, "--scheduler", url, "--keep").returncode == 0
    again = json.loads(lost.read_text())["result"]
    assert kept.read_bytes() == before[0]
    assert again["run"] != before[1]["run"] and again["power_w"] == before[1]["power_w"]
    assert summary_of(tmp_path / "sweep/runs" / lost.stem) == again
    assert list(scratch.glob("ranloop-*")) == []


@pytest.mark.slow
def test_an_interrupted_sweep_of_studies_resumes_on_this_host_and_leaves_nothing_behind(tmp_path, scratch):
    out = tmp_path / "sweep"
    arguments = ["sweep", "--study", "--out", out, "--seeds=2", "--workers=1", *(f"--set={key}" for key in STUDY)]
    with started(*arguments) as sweep:
        [first] = until(lambda: list(out.glob("points/*.json")))
        written_ns = first.stat().st_mtime_ns
        family = children(sweep, recursive=True)
        sweep.send_signal(signal.SIGINT)
        assert sweep.wait(200) == 1 and sweep.stderr.read().strip().endswith("the same command runs the rest")
    done = ranloop(*arguments)
    assert done.returncode == 0, done.stderr
    assert first.stat().st_mtime_ns == written_ns
    assert (tmp_path / "hosts").read_text() == ""  # no port, through which another user could give it work
    until(lambda: all_ended(family) and not any(scratch.iterdir()))

    light, heavy = table(out)
    direct = [run_study(point.config)["points"][0]["rb_power_w"] for point in grid(None, STUDY, seeds="2", study=True)]
    assert (light["load_mbps"], light["seeds"]) == ("3.0", "2")
    assert float(light["power_w.rb_part"]) == pytest.approx(np.mean(direct))
    assert float(light["power_w.rb_part_ci95"]) == pytest.approx(12.706 * np.ptp(direct) / 2, rel=1e-4)
    assert "drops traffic" in heavy["notes"] and "drops traffic" not in light["notes"]
    assert "snapshot simulator" in done.stdout and "Sweep of 2 points" in (out / "report.html").read_text()


@pytest.mark.slow
def test_a_point_that_fails_gives_the_commands_own_words():
    with pytest.raises(RunError, match="duration"):
        run_point("duration: never", False, None)
