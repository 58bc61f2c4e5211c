import pytest
import yaml

from tests.needs import ROOT, ranloop

pytestmark = pytest.mark.slow


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "drive.csv").write_text("time,rate [kbps]\n0,1000\n1,4000\n2,1000\n4,3000\n")
    (tmp_path / "matrix.csv").write_text("0,1,2\n3,0,7\n0,0,0\n")
    (tmp_path / "lab.yaml").write_text(
        "emulated: {sites: 1, trace: drive.csv}\nscheduler: {interference: matrix.csv}\n"
    )
    return tmp_path / "lab.yaml"


def test_check_says_what_the_files_mean(lab):
    result = ranloop("check", lab, "--set", "emulated.trace.scale=2")
    assert result.returncode == 0
    assert "mean 4 Mbit/s per cell, peak 8 Mbit/s" in result.stdout
    assert "the strongest is cell-1 on cell-2: 7" in result.stdout


def test_check_prints_the_resolved_config(lab):
    resolved = yaml.safe_load(ranloop("check", lab, "--resolved").stdout)
    assert resolved["emulated"]["trace"]["file"] == str(lab.with_name("drive.csv"))


def test_check_lists_the_faults_of_both_files_and_exits_2(lab):
    result = ranloop("check", lab, "--set", "emulated.sites=2", "--set", "emulated.trace.rate_unit=bps")
    assert (result.returncode, result.stdout) == (2, "")
    trace, matrix = result.stderr.splitlines()
    assert "drive.csv:1: " in trace
    assert "3 rows, but there are 6 cells" in matrix


def test_check_knows_a_study_by_its_keys_and_holds_it_to_a_studys_rules():
    micro = ROOT / "configs/studies/micro.yaml"
    assert "183 macro and 366 micro" in ranloop("check", micro).stdout
    result = ranloop("check", micro, "--set", "radio.preset=4g")
    assert result.returncode == 2
    assert "set radio.preset to 5g" in result.stderr


def test_check_reads_a_config_from_a_pipe_as_the_kind_that_it_is_told():
    assert "Snapshot study, seed 7" in ranloop("check", "/dev/stdin", "--study", input="seed: 7\n").stdout
    assert "realtime clock, seed 7" in ranloop("check", "/dev/stdin", input="seed: 7\n").stdout


def test_check_refuses_a_controller_that_a_run_would(lab):
    lab.with_name("mine.py").write_text("import ranloop\nclass Idle(ranloop.Controller):\n    decide = print\n")
    result = ranloop("check", lab, "--set=scheduler.policy=mine:Idle", "--set=scheduler.options={headrom: 2}")
    assert (result.returncode, result.stdout) == (2, "")
    assert "mine:Idle: making it raised TypeError" in result.stderr


def test_check_refuses_cores_for_a_process_that_there_is_not():
    result = ranloop("check", "--set=control.cores={emu-7: [0]}")
    assert result.returncode == 2 and "has no process emu-7" in result.stderr
