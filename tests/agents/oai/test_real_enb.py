"""Against a real OAI eNB and UE. Runs where OAI_BUILD_DIR is set; with -s it prints the figures of docs/oai.md."""

import json
import signal
import time
from contextlib import closing

import numpy as np
import pytest

from ranloop.hw.oai.ring import find_ring
from tests.lab import ENB_CONFIG, SHARED_ARGUMENTS, STEP_S, allowed_and_used, lab, plugin_and_ring, traced
from tests.needs import ROOT, ranloop
from tests.runs import children, plans_applied, rows, sets, started, summary_of, until

pytestmark = pytest.mark.slow

RBS, REAL_CELL = 25, 2
DURATION_S = 62
RATES_MBPS = [1, 6, 2, 10, 0.3, 4]  # in turn, so that the eNB's mask has to follow


def keys(made, plugin, ring, duration_s, **changes):
    cell = {
        "name": "enb-0",
        "y_m": 500,
        "build_dir": made.build,
        "config": made.configs / ENB_CONFIG,
        "arguments": SHARED_ARGUMENTS,
        "wrapper": made.inside("enb"),
        "plugin": plugin,
        "work_dir": made.folder,
        "ring": ring,
        "keep": True,
        **changes,
    }
    # Sized by request, masks change often and have no overflow, which the stored masks would not show.
    own = {"oai": json.dumps([cell], default=str), "duration": duration_s, "warmup": 0, "scheduler.sizing": "request"}
    return [ROOT / "configs/oai.yaml", *sets(own)]


@pytest.mark.timeout(600)
def test_a_real_enb_obeys_changing_masks_and_outlives_its_agent(tmp_path):
    with lab(tmp_path) as made:
        plugin, ring = plugin_and_ring(made)

        # The first run starts the eNB, and keeps it for the others.
        first = ranloop("run", *keys(made, plugin, ring, 1), "--out", tmp_path / "first")
        assert first.returncode == 0, first.stderr
        assert summary_of(tmp_path / "first")["agents"]["enb-0"]["reports_received"] > 0  # with no UE yet
        assert "symbol lookup error" not in next(tmp_path.glob("enb-*.log")).read_text()
        address = made.attached(made.start_ue(), ring)

        folder, delivered_bytes = tmp_path / "run", 0
        patient = "--set=control.hold=20s"  # on a crowded machine, no mask may expire between two plans
        arguments = keys(made, plugin, ring, DURATION_S)
        with traced(ring, tmp_path) as ttis, started("run", *arguments, patient, "--out", folder) as run:
            until(lambda: plans_applied(folder, "enb-0"))
            limit_s, steps = time.monotonic() + DURATION_S - 2 * STEP_S, 0
            while time.monotonic() < limit_s:
                delivered_bytes += made.send(address, RATES_MBPS[steps % len(RATES_MBPS)])
                steps += 1
            assert run.wait(60) == 0, run.stderr.read()
        check_run(folder, ttis, delivered_bytes)
        check_a_killed_agent(made, keys(made, plugin, ring, 60), ring, address, ttis[0]["ues"][0]["rnti"])


@pytest.mark.parametrize("scheduler", ["round_robin_dl", "proportional_fair_wbcqi_dl", "maximum_throughput_wbcqi_dl"])
def test_a_ue_attaches_and_is_served_under_tiny_random_masks(tmp_path, scheduler):
    with lab(tmp_path) as made:
        plugin, ring = plugin_and_ring(made)
        folder = tmp_path / "run"
        tiny = sets({"emulated.sites": 0, "scheduler.policy": "random", "scheduler.floor_rbs": 1})
        tiny += sets({"scheduler.period_ttis": 10, "scheduler.deadline": "200ms"})
        arguments = keys(made, plugin, ring, 120, scheduler=scheduler, keep=False)
        with started("run", *arguments, *tiny, "--out", folder) as run:
            until(lambda: plans_applied(folder))
            assert made.send(made.attached(made.start_ue(), ring), 1) > 200_000
            run.send_signal(signal.SIGINT)
            run.wait(60)
        summary = summary_of(folder)
        assert (summary["agents"]["enb-0"]["enb_losses"], summary["mask_violations"]) == (0, 0)
        assert made.processes("enb") == []


def check_run(folder, ttis, delivered_bytes):
    summary = summary_of(folder)
    agent = summary["agents"]["enb-0"]
    assert summary["radios"] == {"emulated": 2, "oai": 1}
    assert (summary["reports"]["lost"], summary["mask_violations"]) == (0, 0)
    assert (agent["unmasked_ttis"], agent["enb_losses"], agent["masks_trimmed"]) == (0, 0, 0)
    assert len({ue["rnti"] for tti in ttis for ue in tti["ues"]}) == 1
    assert {tti["ue_count"] for tti in ttis} == {1}

    held, allowed, used = allowed_and_used(folder, "enb-0", REAL_CELL, RBS, ttis)
    assert (used > allowed).sum() == 0
    distinct = len(np.unique(allowed, axis=0))
    assert distinct >= 10
    assert ((used == allowed).all(axis=1) & ~allowed.all(axis=1)).sum() > 1000  # the masks did bind

    ((carried_bytes, unknown),) = rows(
        folder,
        "SELECT sum(carried_mbps * ttis * 125), count(offered_mbps) + count(sinr_db) FROM samples WHERE cell = ?",
        REAL_CELL,
    )
    assert unknown == 0
    assert 1 < carried_bytes / delivered_bytes < 1.15  # headers, and what came after iperf3 stopped counting

    applied = plans_applied(folder, "enb-0")
    print(f"\n{agent['ttis_reached']} TTIs of the eNB in {summary['wall_s']} s, {applied} masks applied, ", end="")
    print(f"{distinct} distinct; {used.sum()} RBs granted; {delivered_bytes / 1e6:.1f} MB delivered; {agent}")
    series = {"plug-in": [tti["spent_ns"] / 1000 for tti in held]}
    for name in ("loop", "actuation"):
        series[name] = rows(folder, f"SELECT {name}_us FROM latencies WHERE agent = 'enb-0' AND {name}_us NOT NULL")
    for name, values_us in series.items():
        p50, p99, worst = np.quantile(values_us, [0.5, 0.99, 1])
        print(f"{name}: p50 {p50:.1f} us, p99 {p99:.1f} us, max {worst:.1f} us, of {len(values_us)}")
    print(f"deadline misses: {summary['deadline_misses']}")


def check_a_killed_agent(made, arguments, ring_path, address, rnti):
    folder = made.folder / "killed"
    with started("run", *arguments, "--out", folder) as run, closing(find_ring(ring_path)) as ring:
        until(lambda: plans_applied(folder, "enb-0") > 5)
        (agent,) = children(run, "--name=enb-0")
        run.send_signal(signal.SIGSTOP)  # stopped, so that it starts no new agent yet
        agent.kill()
        ring.take_over(0)
        assert until(ring.read).mask.bit_count() < RBS
        assert made.send(address, 5) > 1_000_000
        ring.take_over(0)
        record = until(ring.read)
        assert (record.serial, record.mask, record.ues[0].rnti) == (0, 2**RBS - 1, rnti)

        before = plans_applied(folder, "enb-0")
        run.send_signal(signal.SIGCONT)
        until(lambda: plans_applied(folder, "enb-0") > before + 15)
        assert made.send(address, 2) > 400_000
        run.send_signal(signal.SIGINT)
        run.wait(60)
        assert ring.alive
