import json
import os
import re
import subprocess

import pytest

from tests.needs import program, ranloop


@pytest.mark.slow
def test_the_verilog_is_one_module_with_the_documented_ports_that_verilator_takes(tmp_path):
    text = ranloop("fpga", "verilog", "--variables", 16, "--lanes", 2).stdout
    ports = re.search(r"module annealer\((.*?)\)", text)[1].split(", ")
    assert sorted(ports) == ["busy", "clk", "rst", "rx", "simulated", "tx"]
    (tmp_path / "annealer.v").write_text(text)
    subprocess.run(
        [program("verilator", "verilator"), "--lint-only", "-Wno-lint", "annealer.v"], cwd=tmp_path, check=True
    )


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        (["fpga", "verilog", "--variables", 100], "choose from 16, 32, 64, 128, 256"),
        (["fpga", "bitstream", "--device", "99F"], "choose from 12F, 25F, 45F, 85F"),
        (["run", "--set", "fpga.model.variables=16"], "for 16 variables, choose from 2, 4, 8"),
    ],
)
@pytest.mark.slow
def test_a_design_that_cannot_be_built_is_bad_input(tmp_path, arguments, problem):
    done = ranloop(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert problem in done.stderr


@pytest.mark.skipif(not os.environ.get("RANLOOP_BITSTREAM"), reason="takes minutes: set RANLOOP_BITSTREAM=1")
@pytest.mark.timeout(3600)
def test_place_and_route_meets_the_clock(tmp_path):
    from ranloop.hw.fpga.bitstream import build_bitstream
    from ranloop.hw.fpga.design import Design

    report = build_bitstream(Design(), "25F", tmp_path, print)
    assert report["achieved_mhz"] >= 25
    assert json.loads((tmp_path / "report.json").read_text()) == report
    assert b"LFE5U-25F" in (tmp_path / "annealer.bit").read_bytes()[:100]
