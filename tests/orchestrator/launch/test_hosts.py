"""configs/lab/hosts.yaml, as it is, on three network namespaces with real sshd and CURVE."""

import json
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.hosts import namespace_lab
from tests.needs import ROOT
from tests.runs import all_ended, children, command_line, finished_run, rows, sets, summary_of, until

pytestmark = pytest.mark.slow

CONFIG = ROOT / "configs/lab/hosts.yaml"
SMALL = {"emulated.ues_per_cell": 5, "scheduler.policy": "random", "scheduler.period_ttis": 20}
# A shell would split this, expand it and choke on it.
AWKWARD = "my keys; $HOME `id` 'q\" *"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    with namespace_lab(folder, "192.0.2.1", {"rack1": "192.0.2.11", "rack2": "192.0.2.12"}) as (own, hosts):
        keys = SMALL | {"lab.ssh_config": folder / "ssh_config", "control.keys": folder / "keys"}
        for name in hosts:
            keys[f"lab.hosts.{name}.ranloop"] = json.dumps([sys.executable, "-m", "ranloop"])
            keys[f"lab.hosts.{name}.keys"] = folder / name / AWKWARD
        enrolled = own.ranloop("keys", "enrol", CONFIG, *sets(keys))
        assert enrolled.returncode == 0, enrolled.stderr
        secrets = [file.read_text().strip().removeprefix("secret-") for file in folder.rglob("secret")]
        yield SimpleNamespace(folder=folder, own=own, hosts=hosts, keys=keys, secrets=secrets)


def test_each_host_makes_its_own_key_and_config_values_stay_arguments(lab):
    assert len(set(lab.secrets)) == 3
    assert all((lab.folder / name / AWKWARD / "secret").exists() for name in lab.hosts)


def test_lockstep_across_hosts_gives_exactly_the_results_of_one_process(lab, tmp_path):
    keys = {"clock": "lockstep", "duration": "0.4s"}
    done = lab.own.ranloop("run", CONFIG, "--out", tmp_path / "lab", *sets(lab.keys | keys))
    assert done.returncode == 0, done.stderr
    assert summary_of(tmp_path / "lab")["reports"] == {"expected": 3600, "received": 3600, "lost": 0}
    finished_run(tmp_path / "alone", SMALL | keys | {"emulated.agents": 1})
    query = "SELECT cell, tti, used_rbs, carried_mbps, sinr_db, failed_blocks FROM samples ORDER BY cell, tti"
    assert rows(tmp_path / "lab", query) == rows(tmp_path / "alone", query) != []

    assert "calling tcp://192.0.2.1:5555 under CURVE" in (tmp_path / "lab/logs/emu-2.log").read_text()
    written = [file.read_bytes() for file in (tmp_path / "lab").rglob("*") if file.is_file()] + [done.stderr.encode()]
    assert not any(secret.encode() in text for secret in lab.secrets for text in written)


def test_an_agent_with_an_unlisted_key_is_refused_and_logged(lab, tmp_path):
    shutil.copytree(lab.folder / "keys", tmp_path / "keys")
    assert lab.own.ranloop("keys", "revoke", "rack2", "--keys", tmp_path / "keys").returncode == 0
    done = lab.own.ranloop(
        "run", CONFIG, "--out", tmp_path / "run", *sets(lab.keys | {"control.keys": tmp_path / "keys"})
    )
    assert done.returncode == 1
    assert "agent emu-2" in done.stderr and "not on its allow-list" in done.stderr
    [(who, detail)] = rows(tmp_path / "run", "SELECT subject, detail FROM events WHERE kind = 'agent_refused'")
    key = (lab.folder / "keys/allowed").read_text().split()[-1]
    assert who == "192.0.2.12" and key in detail
    assert rows(tmp_path / "run", "SELECT * FROM events WHERE subject = 'emu-2'") == []


def test_a_remote_agent_is_started_again_and_ends_with_a_killed_orchestrator(lab, tmp_path):
    def agents():
        return children(lab.hosts["rack1"].process, "--name=emu-1", recursive=True)

    def samples():
        return len(rows(tmp_path, "SELECT id FROM samples WHERE cell = 2"))

    # Real time, so as light as can be: the machine may be busy.
    light = {"emulated.sites": 1, "emulated.agents": 2, "lab.hosts.rack2.agents": "[]", "scheduler.period_ttis": 200}
    command = lab.own.command("run", CONFIG, "--out", tmp_path, *sets(lab.keys | light | {"duration": "200s"}))
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as run:
        try:
            until(samples)
            [first] = agents()
            started = [*children(run), first]
            assert not any(secret in command_line(each) for secret in lab.secrets for each in started)
            first.kill()
            until(lambda: len(rows(tmp_path, "SELECT * FROM events WHERE kind = 'agent_ready'")) >= 3)
            before = samples()
            until(lambda: samples() > before)
            started = children(run) + agents()
        finally:
            run.kill()
    until(lambda: all_ended(started))


def test_the_doctor_checks_each_host_from_there_and_names_the_fixes(lab):
    keys = lab.keys | {"lab.hosts.rack2.ranloop": "/nowhere/ranloop"}
    done = lab.own.ranloop("doctor", CONFIG, "--json", *sets(keys))
    findings = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 1
    reached = [each["text"] for each in findings if (each["host"], each["topic"]) == ("rack1", "reachability")]
    assert reached == [f"it reaches tcp://192.0.2.1:{port}, and its key is admitted" for port in (5555, 5556)]
    [failed] = [each for each in findings if each["level"] == "fail"]
    assert failed["host"] == "rack2" and "lab.hosts.rack2.ranloop" in failed["fix"]
