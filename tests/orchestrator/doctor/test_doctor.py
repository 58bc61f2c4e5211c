import json
import os
import socket
import sys

import pytest

from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.config.sections.samplers import Leap
from ranloop.orchestrator.doctor import devices, timing
from ranloop.orchestrator.doctor.checks import examine
from ranloop.orchestrator.doctor.services import check_dwave, check_influx
from tests.instruments import scpi_server
from tests.needs import ranloop
from tests.servers import influxd

TOKEN = "DEV-0123456789abcdef"


@pytest.fixture(autouse=True)
def ocean_config(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("DWAVE_")]:
        monkeypatch.delenv(name)
    file = tmp_path / "dwave.conf"
    file.write_text("[defaults]\n")
    monkeypatch.setenv("DWAVE_CONFIG_FILE", str(file))
    return file


def write(root, files):
    for path, text in files.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(f"{text}\n")


@pytest.mark.slow
def test_a_port_in_use_fails_with_its_fix_and_a_meter_is_read():
    with socket.create_server(("127.0.0.1", 0)) as taken, scpi_server(lambda _: "41.5") as resource:
        bind = f"--set=control.bind=tcp://127.0.0.1:{taken.getsockname()[1]}"
        done = ranloop("doctor", "--json", bind, f"--set=lab.meters=[{{kind: scpi, resource: '{resource}'}}]")
    found = {each["topic"]: each for each in map(json.loads, done.stdout.splitlines())}
    assert (done.returncode, done.stderr) == (1, "1 check failed\n")
    assert found["ports"]["level"] == "fail" and "another" in found["ports"]["fix"]
    assert found["lab.meters[0]"]["text"] == "scpi reads 41.5 W"
    assert all(each["fix"] for each in found.values() if each["level"] in ("warn", "fail"))


def test_with_a_token_and_a_cloud_sampler_it_contacts_nothing_and_shows_no_token(ocean_config):
    ocean_config.write_text(f"[defaults]\nendpoint = http://127.0.0.1:9\ntoken = {TOKEN}\n")
    contacts, watching = [], True

    def audit(event, arguments):
        if watching and event in ("socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"):
            contacts.append(arguments)
            raise OSError("stopped by the test")

    sys.addaudithook(audit)
    try:
        config = load_config(None, ["scheduler.method=qubo", "scheduler.sampler=qpu"])
        findings = [finding for _, each in examine(config) for finding in each]
    finally:
        watching = False
    assert contacts == []
    assert "a token is set" in findings[-1].text and TOKEN not in repr(findings)


def test_a_missing_token_fails_only_where_it_is_needed_and_a_broken_file_is_not_quoted(ocean_config):
    assert [check_dwave(Leap(), needed).level for needed in (False, True)] == ["note", "fail"]
    ocean_config.write_text(f"token = {TOKEN}\n")
    assert "cannot be read" in check_dwave(Leap(), True).text and TOKEN not in repr(check_dwave(Leap(), True))


@pytest.mark.parametrize(("token", "fix"), [(f"50%{TOKEN}", "write it as %%"), (f"{TOKEN} # mine", "copy it again")])
def test_a_token_that_a_run_would_refuse_is_a_finding(ocean_config, token, fix):
    ocean_config.write_text(f"[lab]\ntoken = {token}\n")
    findings = [check_dwave(Leap(), needed) for needed in (False, True)]
    assert [(each.level, each.fix) for each in findings] == [("warn", fix), ("fail", fix)]
    assert TOKEN not in repr(findings)


@pytest.mark.slow
def test_influxdb_is_tried_without_changing_it(tmp_path):
    with influxd(tmp_path) as server:
        settings = Influx(url=server.url, database="lab")
        assert "create database lab" in check_influx(settings).text
        assert "create database lab" in check_influx(settings).text
        server.request("/query", b"", q="CREATE DATABASE lab")
        assert "takes writes" in check_influx(settings).text
        assert check_influx(Influx(url=server.url, bucket="lab")).level == "fail"
    assert "does not answer" in check_influx(settings).text


def test_jitter_is_judged_by_its_99th_percentile():
    assert timing.check_jitter([20.0] * 995 + [9000.0] * 5).level == "ok"
    late = timing.check_jitter([20.0] * 980 + [900.0] * 20)
    assert late.level == "warn" and "20 µs (p50), 900 (p99)" in late.text


def test_one_core_that_saves_power_is_enough_for_a_warning(tmp_path):
    path = "sys/devices/system/cpu/cpu{}/cpufreq/scaling_governor"
    write(tmp_path, {path.format(0): "performance"})
    assert timing.check_governor(tmp_path).level == "ok"
    write(tmp_path, {path.format(11): "powersave"})
    assert "cpupower" in timing.check_governor(tmp_path).fix


def test_trying_real_time_rights_leaves_the_process_as_it_was():
    before = os.sched_getscheduler(0)
    timing.check_realtime_rights()
    assert os.sched_getscheduler(0) == before


def test_a_usrp_is_found_and_its_link_and_rights_are_judged(tmp_path):
    usrp = {"idVendor": "2500", "idProduct": "0020", "busnum": 2, "devnum": 14, "speed": 480}
    write(tmp_path / "sys/bus/usb/devices/2-1", usrp)
    write(tmp_path / "sys/bus/usb/devices/2-2", usrp | {"idVendor": "046d"})
    assert "udev" in list(devices.check_uhd(tmp_path))[-1].fix
    write(tmp_path, {"dev/bus/usb/002/014": ""})
    assert list(devices.check_uhd(tmp_path))[-1].text == "USRP B200 or B210 is linked at 480 Mbit/s"


def test_a_named_serial_port_must_be_there(tmp_path):
    ours, theirs = os.openpty()
    findings = list(devices.check_serial_ports([os.ttyname(theirs), str(tmp_path / "ttyUSB9")]))
    os.close(ours)
    os.close(theirs)
    assert [finding.level for finding in findings] == ["ok", "fail"]
