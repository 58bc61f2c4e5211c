import subprocess

import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import dump_config, load_config
from ranloop.orchestrator.launch.inventory import Inventory
from ranloop.orchestrator.launch.meters import meter_setups
from ranloop.orchestrator.testbed import Testbed
from tests.instruments import scpi_server, set_zone
from tests.needs import ROOT, program, ranloop
from tests.runs import finished_run, rows

HOSTS = ROOT / "configs/lab/hosts.yaml"


def inventory(*overrides, path=HOSTS):
    config = load_config(path, overrides)
    return Inventory(config, Testbed(config).specs)


def shares(*overrides):
    lab = inventory(*overrides)
    setups = meter_setups(lab.config, lab.specs, Testbed(lab.config).stations)
    return {agent: [setup.shares for setup in each] for agent, each in setups.items()}


@pytest.mark.parametrize("bind", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.example"])
def test_a_bind_beyond_loopback_needs_a_key_or_an_opt_out_by_name(tmp_path, bind):
    keys = f"control.bind=tcp://{bind}:5555", f"control.keys={tmp_path}"
    with pytest.raises(InputError, match=r"needs CURVE.*insecure_plaintext"):
        _ = inventory(*keys, path=None).admission
    assert inventory(*keys, "control.encryption=insecure_plaintext", path=None).admission is None


@pytest.mark.parametrize("bind", ["127.0.0.1", "127.8.0.1", "[::1]", "lo"])
def test_loopback_needs_no_key(bind):
    assert inventory(f"control.bind=tcp://{bind}:5555", path=None).admission is None


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("lab.hosts.rack1.agents=[emu-7]", "has emu-0, emu-1 and emu-2"),
        ("lab.hosts.rack1.agents=[emu-2]", "emu-2 is on rack1 too"),
        ("lab.hosts.rack1.ssh=-v", "not a destination"),
        ("lab.hosts.rack1.keys=keys", "not a full path"),
        ("control.bind=tcp://127.0.0.1:5555", "rack1 and rack2 no address"),
        ("control.bind=tcp://*:5555", "set control.advertise"),
        ("control.air_port=5555", "give it another"),
        ("lab.meters=[scpi]", "needs a resource"),
        ("lab.meters=[{kind: rapl, baud: 9600}]", "no use for baud"),
        ("lab.meters=[{kind: rapl, covers: [rack9]}]", "'rack9' is no host"),
        ("lab.meters=[rapl, {kind: rapl, covers: [cell-4]}]", "RAPL already"),
        ("lab.meters=[{kind: scpi, resource: ASRL1}]", "only one agent"),
    ],
)
def test_a_lab_that_cannot_work_is_refused_with_its_fix(override, words):
    with pytest.raises(InputError, match=words):
        shares(override)


def test_lockstep_takes_no_meters():
    with pytest.raises(InputError, match="runs flat out"):
        inventory("lab.meters=[rapl]", "clock=lockstep")


def test_a_run_folders_copy_of_a_lab_loads_again(tmp_path):
    config = load_config(HOSTS, ["lab.meters=[rapl, {kind: scpi, resource: x, query: [a, b]}]"])
    (tmp_path / "config.yaml").write_text(dump_config(config))
    assert load_config(tmp_path / "config.yaml").model_dump() == config.model_dump()


def test_an_agent_that_systemd_keeps_is_awaited_at_the_address_that_its_host_knows():
    lab = inventory(
        "control.encryption=insecure_plaintext",
        "lab.hosts.rack2.launch=manual",
        "lab.hosts.rack2.advertise=2001:db8::1",
    )
    assert [(spec.host, spec.launch) for spec in lab.specs] == [(None, True), ("rack1", True), ("rack2", False)]
    assert "on rack2: ranloop agent '--connect=tcp://[2001:db8::1]:7'" in lab.invitation(
        lab.specs[2], "tcp://0.0.0.0:7"
    )


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = tmp_path / "ranloop-agent@emu-0.service"
    text = (ROOT / "configs/lab/ranloop-agent@.service").read_text()
    unit.write_text(text.replace("/opt/ranloop/.venv/bin/ranloop", "/bin/true"))
    done = subprocess.run([program("systemd-analyze", "systemd"), "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0 and unit.name not in done.stderr, done.stderr


def test_each_hosts_rapl_is_shared_by_its_cells_and_an_instrument_by_those_that_it_covers():
    meters = "lab.meters=[rapl, {kind: scpi, resource: 'TCPIP::192.0.2.30::INSTR', covers: [cell-1, rack1]}]"
    assert shares(meters, "lab.hosts.rack2.agents=[]") == {
        "emu-0": [(1 / 6,) * 3, (0, 1 / 4, 0)],
        "emu-1": [(1 / 3,) * 3, (1 / 4,) * 3],
        "emu-2": [(1 / 6,) * 3],
    }


@pytest.mark.slow
def test_measured_power_is_stored_under_its_source_beside_modelled_power(tmp_path):
    set_zone(tmp_path, "intel-rapl:0", "package-0", 7)
    with scpi_server(lambda query: {"BBU?": "90", "RRH?": "12.5"}[query]) as resource:
        scpi = f"kind: scpi, resource: '{resource}', interval: 20ms, timeout: 10s"
        meters = (
            f"[{{kind: rapl, powercap: '{tmp_path}'}}, {{{scpi}, query: 'BBU?', covers: [cell-0, cell-2]}}, "
            f"{{{scpi}, query: 'RRH?', covers: [cell-2]}}]"
        )
        keys = {"duration": "1s", "emulated.sites": 1, "scheduler.policy": "first_fit", "lab.meters": meters}
        summary = finished_run(tmp_path / "run", keys)
    stored = rows(tmp_path / "run", "SELECT DISTINCT source, cell, round(power_w, 9) FROM meters ORDER BY 1, 2")
    assert stored == [("rapl", 0, 0), ("rapl", 1, 0), ("rapl", 2, 0), ("scpi", 0, 45), ("scpi", 2, 57.5)]
    assert summary["measured_power_w"]["scpi"]["cells"] == 2 and summary["power_w"]["total"] > 279


@pytest.mark.slow
def test_a_meter_that_gives_no_reading_stops_the_run_before_it_starts(tmp_path):
    meters = f"--set=lab.meters=[{{kind: rapl, powercap: '{tmp_path}'}}]"
    done = ranloop("run", "--out", tmp_path / "run", meters, "--set=emulated.sites=1", "--set=scheduler.policy=random")
    assert done.returncode == 1 and "lab.meters[0]" in done.stderr and "modprobe" in done.stderr
