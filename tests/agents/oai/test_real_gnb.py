"""Against a real OAI gNB and UE. Runs where OAI_BUILD_DIR is set; with -s it prints the figures of docs/oai.md."""

import json
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from ranloop.hw.oai.ring import find_ring
from tests.lab import GNB_CONFIG, SHARED_ARGUMENTS, UE_TUNNEL, allowed_and_used, lab, plugin_and_ring, traced
from tests.runs import children, plans_applied, started, summary_of, until

pytestmark = pytest.mark.slow

RBS, DURATION_S = 106, 60
# By the gNB's own slots, which iperf3 cannot follow: 1,000 bytes in every 2nd, 8th, 1st and 32nd, for 3 s each.
SENDER = """
import socket, sys, time
from pathlib import Path
from ranloop.hw.oai.ring import find_ring
ring, sender = find_ring(Path(sys.argv[1])), socket.socket(type=socket.SOCK_DGRAM)
done = ring.written
while ring.alive:
    for slot in range(done, done := ring.written):
        if slot % (2, 8, 1, 32)[slot // 6000 % 4] == 0:
            sender.sendto(bytes(1000), (sys.argv[2], 9))
    time.sleep(0.005)
"""


def gnb_command(made, plugin, ring, *arguments):
    settings = ["env", f"LD_PRELOAD={plugin}", f"RANLOOP_RING={ring}"]
    return [*settings, made.build / "nr-softmodem", "-O", made.configs / GNB_CONFIG, *SHARED_ARGUMENTS, *arguments]


def received_bytes(made):
    return json.loads(made.run("ue", "ip", "-s", "-j", "link", "show", UE_TUNNEL).stdout)[0]["stats64"]["rx"]["bytes"]


def config_file(folder, ring):
    shutil.copy(Path(__file__).parent / "policies.py", folder)
    config = {
        "clock": "radio",
        "duration": DURATION_S,
        "radio": {"standard": "nr", "rbs": RBS, "scs_khz": 30, "tdd": "DDDDDDDSUU"},
        "emulated": {"sites": 0},
        "oai": [{"name": "gnb-0", "ring": ring}],
        "scheduler": {"policy": "policies:RandomRuns", "period_ttis": 200, "deadline": "5s"},
        "control": {"hold": "6s", "silence_timeout": "20s"},
    }
    (folder / "gnb.yaml").write_text(json.dumps(config))
    return folder / "gnb.yaml"


@pytest.fixture
def cell(tmp_path):
    """A gNB whose UE receives traffic: its lab, its ring and a config that attaches to it."""
    with lab(tmp_path, "nr") as made:
        plugin, ring = plugin_and_ring(made, "nr")
        made.stack.callback(made.start("enb", "gnb", *gnb_command(made, plugin, ring, "--do-ra")).poll)
        address = made.start_nr_ue()
        made.stack.callback(made.start("enb", "sender", sys.executable, "-c", SENDER, ring, address).poll)
        until(lambda: made.drop_priority() or received_bytes(made))
        yield made, ring, config_file(tmp_path, ring)


@pytest.mark.timeout(1200)
def test_a_real_gnb_obeys_changing_masks(cell, tmp_path):
    (made, ring, config), folder = cell, tmp_path / "run"
    with traced(ring, tmp_path) as ttis, started("run", config, "--set=control.hold=20s", "--out", folder) as run:
        _, errors = run.communicate()
        assert run.returncode == 0, errors
    summary = summary_of(folder)
    agent = summary["agents"]["gnb-0"]
    assert (summary["reports"]["lost"], summary["mask_violations"]) == (0, 0)
    assert (agent["unmasked_ttis"], agent["enb_losses"], agent["masks_trimmed"]) == (0, 0, 0)
    assert agent["reports_received"] == 2000 * DURATION_S
    assert len({tuple(ue["rnti"] for ue in tti["ues"]) for tti in ttis}) == 1
    assert 8e-6 * received_bytes(made) / DURATION_S > 0.9 * summary["carried_mbps"] > 2

    held, allowed, used = allowed_and_used(folder, "gnb-0", 0, RBS, ttis)
    assert (used > allowed).sum() == 0
    assert (used == allowed).all(axis=1).sum() > 1000  # the masks did bind
    print(f"\n{len(np.unique(allowed, axis=0))} distinct masks; {used.sum()} RBs granted; {agent}")
    print(f"{summary['carried_mbps']:.1f} Mbit/s, in {summary['wall_s']} s of wall time")
    spent_us = np.array([tti["spent_ns"] / 1000 for tti in held])
    print(f"plug-in, us: mean {spent_us.mean():.2f}, p50 and p99 {np.quantile(spent_us, [0.5, 0.99]).round(2)}")


@pytest.mark.timeout(600)
def test_a_real_gnb_opens_its_band_and_carries_on_when_its_agent_is_killed(cell, tmp_path):
    (made, ring, config), folder = cell, tmp_path / "run"
    with started("run", config, "--out", folder) as run, closing(find_ring(Path(ring))) as watched:
        until(lambda: plans_applied(folder) > 5, 300)
        watched.take_over(0)
        before = until(watched.read)
        assert before.mask.bit_count() < RBS
        (process,) = children(run, "--name=gnb-0")
        run.send_signal(signal.SIGSTOP)  # stopped, so that it starts no new agent
        process.kill()
        until(lambda: any(record.serial == 0 for record in iter(watched.read, None)))
        delivered_bytes = received_bytes(made)
        until(lambda: received_bytes(made) > delivered_bytes + 200_000)
        after = until(watched.read)
        assert (after.serial, after.mask, after.ues[0].rnti) == (0, 2**RBS - 1, before.ues[0].rnti)


def test_a_gnb_in_a_mode_that_obeys_no_mask_is_ended_with_the_reason(tmp_path):
    with lab(tmp_path, "nr") as made:
        command = [*made.inside("enb"), *gnb_command(made, *plugin_and_ring(made, "nr"), "--phy-test")]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    assert "ranloop plug-in: --phy-test: its fixed grants obey no mask" in done.stderr
