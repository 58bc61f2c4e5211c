"""A user's own modules may have the names of ranloop's top-level folders."""

import subprocess
import sys

import pytest

from tests.needs import ranloop
from tests.runs import sets, summary_of

pytestmark = pytest.mark.slow

SMALL = {"clock": "lockstep", "duration": "250ms", "emulated.sites": 1}
MINE = """
import numpy as np
import ranloop

class Mine(ranloop.Controller):
    patience_s = 20

    def decide(self, observation):
        return ranloop.Decision({"masks": np.ones((3, 50), bool)}, {"mine": 1})
"""
USES_THE_API = f"""
import agents, hw, orchestrator, ranloop

def test_mine(ranloop_testbed):
    assert hw.OWN and orchestrator.OWN
    run = ranloop_testbed(settings={SMALL} | {{"scheduler.policy": agents.Mine}}).wait()
    assert run.summary["controllers"]["masks"]["metrics"] == {{"mine": 1}}

if __name__ == "__main__":
    test_mine(ranloop.start)
"""


@pytest.fixture
def folder(tmp_path):
    for name, text in {"agents": MINE, "hw": "OWN = 1", "orchestrator": "OWN = 1", "test_mine": USES_THE_API}.items():
        (tmp_path / f"{name}.py").write_text(text)
    return tmp_path


def test_the_command_takes_a_policy_from_a_users_agents_module(folder):
    done = ranloop("run", "--out=run", *sets(SMALL | {"scheduler.policy": "agents:Mine"}), cwd=folder)
    assert done.returncode == 0, done.stderr
    assert summary_of(folder / "run")["controllers"]["masks"]["metrics"] == {"mine": 1}


@pytest.mark.parametrize("command", [["test_mine.py"], ["-m", "pytest", "test_mine.py"]], ids=["API", "fixture"])
def test_a_program_imports_its_own_modules_beside_ranloop(folder, command):
    done = subprocess.run([sys.executable, *command], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
