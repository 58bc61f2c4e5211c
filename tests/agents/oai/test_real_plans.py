"""Weights, slices and the uplink on a real eNB in the lab. With -s it prints the figures of docs/oai.md."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.needs import ROOT
from tests.runs import rows, sets, summary_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.timeout(900),
    pytest.mark.skipif(not os.environ.get("OAI_BUILD_DIR"), reason="needs OAI_BUILD_DIR, a build of OpenAirInterface"),
]

SHORT = {"duration": "3s", "warmup": "1s"}


def run(folder, config, keys):
    shutil.copy(Path(__file__).parent / "policies.py", folder)
    keys = {name: json.dumps(value) for name, value in (SHORT | {"python_path": [str(folder)]} | keys).items()}
    command = [sys.executable, "-m", "ranloop", "run", ROOT / "configs" / config, "--out", folder / "run", *sets(keys)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    summary = summary_of(folder / "run")
    assert (summary["reports"]["lost"], summary["mask_violations"]) == (0, 0)
    return summary


def measured(folder, source, name):
    """In each sample after the warm-up."""
    query = "SELECT figures ->> ? FROM measures WHERE source = ? AND tti > 1000"
    return np.array(rows(folder / "run", query, name, source), float).ravel()


def ue_totals(folder):
    """Each UE's RBs and bits after the warm-up, by slice and then by bits for an RB."""
    query = """SELECT sum(used_rbs * ttis), sum(1000 * carried_mbps * ttis) FROM ue_samples WHERE tti > 1000
        GROUP BY rnti ORDER BY slice, sum(carried_mbps) / sum(used_rbs)"""
    return np.array(rows(folder / "run", query)).T


def test_two_backlogged_ues_share_the_rbs_by_their_weights(tmp_path):
    fixed = {"use": "policies:Fixed", "deadline": "1s", "options": {"weights": [1, 3], "caps": [10, -1]}}
    run(tmp_path, "oai-two-ues.yaml", {"controllers": [fixed]})
    rbs, bits = ue_totals(tmp_path)
    print(f"\nRBs {rbs}, ratio {rbs[1] / rbs[0]:.3f}; bits an RB {bits / rbs}")
    assert rbs[1] / rbs[0] == pytest.approx(3, rel=0.1)
    assert 100 < bits[0] / rbs[0] < 170  # MCS 10 has about 160, and its CQI would give it 700


def test_a_slice_keeps_its_share_while_the_other_is_flooded(tmp_path):
    slices = [
        {"name": "kept", "ues": 1, "share": 0.7, "load_mbps": 14},
        {"name": "flooded", "ues": 1, "share": 0.3, "load_mbps": 40},
    ]
    run(tmp_path, "oai-two-ues.yaml", {"slices": slices, "oai_lab.snr_db": [[30]], "oai_lab.traffic": "constant"})
    rbs, bits = ue_totals(tmp_path)
    print(f"\nshares {rbs / rbs.sum()}, Mbit/s {bits / 2e6}")
    assert rbs[0] / rbs.sum() == pytest.approx(0.7, rel=0.05)
    assert rbs.sum() > 0.9 * 25 * 2000


@pytest.mark.parametrize("snr_db", [28, 20])
def test_uplink_grants_and_power_follow_the_plan(tmp_path, snr_db):
    summary = run(tmp_path, "oai-uplink.yaml", {"oai_lab.uplink_snr_db": snr_db})
    planned_dbm = 10 * np.log10(measured(tmp_path, "uplink", "planned_mw").mean())
    sent_dbm = 23 + 10 * np.log10(np.mean(10 ** (measured(tmp_path, "lab", "ue_0_tx_db") / 10)))
    figures = summary["controllers"]["uplink"]["radio"]
    print(f"\nplanned {planned_dbm:.1f} dBm, in the channel emulator {sent_dbm:.1f} dBm; {figures}")
    assert figures["grants_obeyed"] > 0.99
    # Power is steered to within 0.7 dB of what the headroom implies, and the headroom is reported in steps of 1 dB.
    assert sent_dbm == pytest.approx(planned_dbm, abs=1.7)
    assert figures["throughput_kbps"] > 850
