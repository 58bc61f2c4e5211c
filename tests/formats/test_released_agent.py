"""The agent of the first release, taken from git's history, under today's orchestrator."""

import subprocess
import sys

import pytest

import ranloop
from tests.needs import ROOT, program
from tests.runs import free_url, sets, started, summary_of

pytestmark = pytest.mark.slow

RELEASE = "b174f41"


def test_an_agent_of_the_first_release_serves_a_run(tmp_path):
    archive = subprocess.run([program("git", "git"), "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs a clone that has commit {RELEASE}")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    url = free_url()
    keys = {"clock": "lockstep", "duration": "350ms", "control.bind": url, "control.silence_timeout": "1min"}
    keys |= {"control.join_timeout": "4min"}  # it compiles its kernels first
    keys |= {"emulated.sites": 1, "emulated.ues_per_cell": 3, "emulated.load_mbps": 2, "emulated.launch": "manual"}
    with started("run", "--out", tmp_path / "run", *sets(keys)) as run:
        agent = subprocess.run(
            [sys.executable, "-m", "ranloop", "agent", f"--connect={url}", "--name=emu-0"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=280,
        )
        assert agent.returncode == 0, agent.stderr
        assert run.wait(100) == 0, run.stderr.read()
    assert list((tmp_path / "agents/emulated").rglob("*.nbi")), "the kernels that it compiled show whose code ran"
    summary = summary_of(tmp_path / "run")
    assert summary["reports"] == {"expected": 3 * 350, "received": 3 * 350, "lost": 0}
    assert summary["controllers"]["masks"]["plans"]["applied"] == 3
    assert summary["carried_mbps"] > 1 and summary["rbs"]["mask"] < 50
    # It cannot overflow, so its masks must hold its bursts: a third of the band, where cells that can get a few RBs.
    assert ranloop.load(tmp_path / "run").masks()[1].sum(axis=2).min() >= 50 // 3
