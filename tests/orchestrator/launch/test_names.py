"""The config allows no such name for an agent today. Paths and commands must not depend on that."""

import json
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest

from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.launch.inventory import Inventory
from ranloop.orchestrator.launch.processes import AgentProcesses
from ranloop.orchestrator.testbed import Testbed
from tests.needs import program

NAME = "=a b,'c' \"d\" \\ <script> $HOME; ../e\n-f"


@pytest.mark.slow
def test_a_name_is_one_argument_here_and_behind_the_shell_that_sshd_starts():
    program("ssh", "openssh-client")
    echo = json.dumps([sys.executable, "-c", "import json, sys; print(json.dumps(sys.argv))"])
    keys = [f"lab.hosts.rack={{ssh: rack, ranloop: {echo}, agents: [emu-0], advertise: 192.0.2.1}}"]
    config = load_config(None, [*keys, "control.bind=tcp://*:5555", "control.encryption=insecure_plaintext"])
    inventory = Inventory(config, Testbed(config).specs)
    there, here, _ = (inventory.command(replace(spec, name=NAME), "tcp://0.0.0.0:5555") for spec in inventory.specs)
    arrived = json.loads(subprocess.run(["sh", "-c", there[-1]], capture_output=True, check=True).stdout)
    assert arrived[1:] == ["agent", "--connect=tcp://192.0.2.1:5555", f"--name={NAME}", "--lifeline"]
    assert f"--name={NAME}" in here


def test_an_agents_log_stays_in_the_logs_folder(tmp_path):
    with closing(AgentProcesses(tmp_path / "logs", None)) as processes:
        for name in (NAME, "../up", "emu-0"):
            processes.start(name, ["true"])
    logs = sorted(tmp_path.rglob("*.log"))
    assert [log.parent for log in logs] == [tmp_path / "logs"] * 3 and logs[-1].name == "emu-0.log"
