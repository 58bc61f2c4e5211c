"""Running testbeds as a user does, and reading what they leave."""

import json
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import psutil

from ranloop.agents.protocol.messages import Capabilities
from ranloop.orchestrator.launch.inventory import Inventory
from ranloop.orchestrator.radios.emulated.air import provide_air
from ranloop.orchestrator.radios.group import AgentSpec
from tests.needs import ranloop


def sets(keys):
    return [f"--set={key}={value}" for key, value in keys.items()]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def finished_run(folder, keys, *arguments):
    done = ranloop("run", *arguments, "--out", folder, *sets(keys))
    assert done.returncode == 0, done.stderr
    return summary_of(folder)


def rows(folder, query, *values):
    if not (folder / "store.sqlite").exists():
        return []
    with closing(sqlite3.connect(folder / "store.sqlite")) as store:
        try:
            return store.execute(query, values).fetchall()
        except sqlite3.OperationalError as error:
            if "no such table" in str(error):
                return []
            raise


def until(condition, timeout_s=90):
    limit = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < limit, "it never happened"
        time.sleep(0.02)
    return value


def plans_applied(folder, agent=None):
    query = "SELECT count(*) FROM latencies WHERE outcome = 'applied' AND agent = coalesce(?, agent)"
    return sum(count for (count,) in rows(folder, query, agent))


def free_url():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", "ranloop", *map(str, arguments)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, start_new_session=True) as process:
        try:
            yield process
        finally:
            process.kill()


def command_line(process):
    """Empty for one that has ended, which any process may do at any moment."""
    with suppress(psutil.NoSuchProcess):
        return " ".join(process.cmdline())
    return ""


def children(process, word="", recursive=False):
    with suppress(psutil.NoSuchProcess):
        found = psutil.Process(process.pid).children(recursive)
        return [child for child in found if (command := command_line(child)) and word in command]
    return []


def all_ended(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


def agent_spec(name, cells, own_clock=False):
    capabilities = Capabilities("emulated", cells.stop - cells.start, (), ("masks",), own_clock)
    return AgentSpec(name, capabilities, cells, "emulated", "emulated")


def air_of(testbed):
    return provide_air(Inventory(testbed.config, testbed.specs).placement(testbed.groups[0]))
