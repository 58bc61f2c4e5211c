"""The unchanged driver, and the gateware behind its pseudo-terminal."""

import json
import signal
from contextlib import closing

import numpy as np
import pytest

from ranloop.base.errors import InputError
from ranloop.hw.annealers.errors import SamplerError
from ranloop.hw.annealers.fpga.board import serial_annealer
from ranloop.hw.annealers.fpga.settings import FpgaSettings
from ranloop.hw.annealers.registry import make_sampler
from ranloop.orchestrator.bench.fpga import random_qubo, simulated_board
from tests.boards import need_verilator
from tests.needs import ROOT, ranloop
from tests.runs import rows, sets, started, summary_of, until

pytestmark = pytest.mark.slow

LABEL = "fpga (stand-in for an FPGA: simulated gateware)"


def driver(port, **settings):
    return closing(serial_annealer(FpgaSettings(str(port), **{"retries": 6, **settings})))


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    need_verilator()
    port = tmp_path_factory.mktemp("board") / "port"
    with simulated_board(port):
        yield port


@pytest.mark.parametrize("size", [1, 15, 16, 17, 40, 128])
def test_gateware_and_model_agree_bit_for_bit_through_the_serial_port(port, size):
    bqm, model = random_qubo(size, size), make_sampler("fpga-model")
    with driver(port) as board:
        for seed in range(2):
            got, known = (each.sample(bqm, num_reads=2, num_sweeps=50, seed=seed) for each in (board, model))
            assert np.array_equal(got.record, known.record)
            assert got.info["metrics"]["cycles"] == known.info["metrics"]["cycles"]
            assert got.info["sampler"] == LABEL
            bqm.set_linear(size // 2, -0.5)  # the second round goes by UPDATE


def test_identify_prints_the_design(port):
    said = json.loads(ranloop("fpga", "identify", port).stdout)
    assert (said["label"], said["kind"], said["variables"], said["weight_bits"]) == (LABEL, "simulated", 128, 16)


def test_a_wrong_baud_rate_is_named_and_does_the_board_no_harm(port):
    with driver(port, baud=115_200, retries=1) as board, pytest.raises(InputError, match="built for 115200 baud"):
        board.prepare(1)
    with driver(port) as board:
        assert board.sample_qubo({(0, 1): -1}).first.energy == -1


def test_a_busy_port_is_refused(port):
    with driver(port) as first, driver(port) as second:
        first.prepare(1)
        with pytest.raises(InputError, match="another program is using it"):
            second.prepare(1)


def test_a_second_board_does_not_take_the_first_ones_path(port):
    done = ranloop("fpga", "simulate", port)
    assert (done.returncode, port.exists()) == (2, True)
    assert "File exists" in done.stderr


def test_an_unplugged_board_is_a_fallback_and_a_replugged_one_is_used_again(tmp_path):
    need_verilator()
    port, bqm = tmp_path / "port", random_qubo(10, 0)
    with driver(port) as board:
        with simulated_board(port):
            before = board.sample(bqm, seed=1)
        with pytest.raises(SamplerError, match="there is no such port"):
            board.sample(bqm, seed=1)
        with simulated_board(port) as process:
            assert np.array_equal(board.sample(bqm, seed=1).record, before.record)
            process.terminate()
            assert (process.wait(), port.is_symlink()) == (0, False)


def test_masks_keep_flowing_while_the_board_of_a_live_run_is_killed_and_restarted(tmp_path):
    need_verilator()
    port, out = tmp_path / "port", tmp_path / "run"
    keys = {
        "clock": "realtime", "duration": "10min", "emulated.ues_per_cell": 4, "joint.sampler": "fpga",
        "joint.rbs": 1, "joint.period_ttis": 500, "fpga.port": port, "fpga.reads": 2,
    }  # fmt: skip

    def next_period(outcome, after):
        query = f"SELECT period FROM decisions WHERE controller = 'joint' AND period > ? AND {outcome}"
        return until(lambda: rows(out, query, after))[0][0]

    annealed = "fallback IS NULL AND json_extract(metrics, '$.cycles') > 0"
    with simulated_board(port) as board, started("run", ROOT / "configs/fpga.yaml", "--out", out, *sets(keys)) as run:
        first = next_period(annealed, -1)
        board.kill()
        lost = next_period("fallback = 'error'", first)
        still_lost = next_period("fallback = 'error'", lost + 1)
        with simulated_board(port):
            next_period(annealed, still_lost)
            run.send_signal(signal.SIGINT)
            run.communicate()
    summary = summary_of(out)
    query = """SELECT count(*) FROM latencies
        WHERE controller = 'masks' AND outcome = 'applied' AND effect_tti BETWEEN ? AND ?"""
    assert rows(out, query, 500 * (lost + 1), 500 * (still_lost + 1))[0][0] >= 1
    assert summary["controllers"]["joint"]["labels"]["sampler"] == LABEL
    assert summary["controllers"]["joint"]["fallbacks"] >= 2
    assert summary["mask_violations"] == summary["reports"]["lost"] == 0
