"""The controller and the emulator's feature, closed into a loop without processes."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from ranloop import Controller, Decision
from ranloop.agents.emulated.joint.channels import draw_channels, measure
from ranloop.agents.emulated.population import populate
from ranloop.agents.protocol.joint import OBSERVATIONS
from ranloop.base.errors import InputError
from ranloop.orchestrator.bench.closed_loop import over_seeds
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.solvers.joint.problem import JointProblem
from ranloop.orchestrator.solvers.joint.search import exact
from tests.loops import Loop
from tests.runs import finished_run

BASE = {"joint.enabled": True, "joint.rbs": 2, "emulated.agents": 1, "emulated.sites": 1, "emulated.ues_per_cell": 8}
BUSY = {"emulated.load_mbps": 200, "joint.min_wait": 0}
EXACT_REPORTS = {"joint.csi_error_db": "null", "joint.csi_age_ttis": 0}


def loop(keys=()):
    return Loop(BASE | {"scheduler.policy": "first_fit"} | BUSY | dict(keys))


def close_masks(played):
    """Leaves the joint RBs as the only way out."""
    fixed = played.controllers["masks"].decision.arrays
    fixed["masks"][:] = False
    played.apply(fixed)


def observation(played):
    return Observation(0, played.tti, 50, [], {name: played.observe(name) for name in OBSERVATIONS}, math.inf)


@pytest.mark.parametrize("stand_in", [False, True])
def test_exact_reports_of_a_still_channel_give_exactly_the_planned_rate(stand_in):
    still = loop({"emulated.speed_kmh": 0, **EXACT_REPORTS})
    if stand_in:
        still.controllers["joint"].decide = still.controllers["joint"].fallback
    figures = still.run(100)
    assert figures["joint.planned_rate"].mean() > 1
    assert figures["joint.achieved_rate"] == pytest.approx(figures["joint.planned_rate"], rel=1e-3)
    assert figures["mask_violations"].sum() == 0


def test_a_report_that_is_old_or_wrong_and_a_plan_that_is_late_each_cost_rate():
    def rate(keys):
        return loop(EXACT_REPORTS | keys).run(400)["joint.achieved_rate"].mean()

    fresh = rate({})
    for keys in ({"joint.csi_age_ttis": 30}, {"joint.plan_delay_ttis": 30}, {"joint.csi_error_db": -3}):
        assert rate(keys) < 0.9 * fresh, keys


def test_reports_have_the_mean_powers_of_two_antennas_and_the_error_that_was_asked_for():
    setup = replace(loop({"emulated.sites": 3}).setups[0], ues_per_cell=20)
    population, triplet, reports = populate(setup), [0, 4, 8], []
    for error_db in (None, -10):
        channels = draw_channels(setup, population, [[triplet]], 4, error_db)
        report = np.zeros((200, 9, 20, 4, 3), np.complex64)
        for index, each in enumerate(report):
            measure(channels, np.ones(9, "f4"), np.zeros((10, 64), "f4"), np.zeros((9, 20, 4)), 81 * index, each)
        reports.append(report)
    others = [population.interference[0][population.interferer[0] == cell] for cell in triplet[1:]]
    mean_power = np.column_stack([population.signal[0], *others])[:, None]
    right, wrong = (report[:, 0] for report in reports)
    # Combining for its own cell doubles that one's power, and leaves the others' as it is.
    assert (np.abs(right) ** 2 / mean_power).mean(axis=(0, 1, 2)) == pytest.approx([2, 1, 1], rel=0.05)
    assert (np.abs(wrong - right) ** 2 / mean_power).mean(axis=(0, 1, 2)) == pytest.approx([0.1] * 3, rel=0.05)
    assert not reports[0][:, 1].any()


@pytest.mark.parametrize("retransmission_ttis", [4, 8])
def test_every_bit_is_delivered_once_when_only_joint_rbs_are_open(retransmission_ttis):
    keys = {"emulated.load_mbps": 0.4, "joint.rbs": 6, "emulated.retransmission_ttis": retransmission_ttis}
    light = loop(keys | {"emulated.sites": 3, "emulated.agents": 3, "emulated.ues_per_cell": 4})
    close_masks(light)
    first = light.run(1000)
    for radio in light.radios:
        radio.release(light.controllers["joint"].plans)
    last = light.run(20, decide=False)
    carried, offered = (first[name] + last[name] for name in ("ue_carried_bits", "ue_offered_bits"))
    assert first["failed_blocks"].sum() > 0
    assert first["carried_mbps"] == pytest.approx(first["joint.carried_mbps"])
    assert first["ue_carried_bits"].sum(axis=1) == pytest.approx(1e6 * first["carried_mbps"])
    assert ((offered - carried + 7) // 8).tolist() == light.observe("ue_backlog_bytes").tolist()
    assert carried.sum() > 0.9 * offered.sum()
    assert (first["ue_packets"] + last["ue_packets"]).tolist() == (carried // 12_000).tolist()


def test_the_schedulers_have_the_joint_rbs_until_the_beams_have_crossed_the_backhaul():
    busy = loop({"joint.period_ttis": 200})
    busy.run(204)
    air = busy.radios[0]._air
    assert (air.emission(203)[:, :50] == 1).all()
    busy.run(1)
    power = (np.abs(busy.decisions["joint"].arrays["joint_beams"]) ** 2).sum(axis=0).T
    assert air.emission(204)[:, 48:50] == pytest.approx(power, rel=1e-5)
    assert (air.emission(204)[:, :48] == 1).all()


@pytest.mark.slow
def test_at_full_load_it_raises_the_edges_throughput_and_carries_no_less():
    keys = {"warmup": 0.5, "duration": 2, "scheduler.policy": "first_fit", "emulated.load_mbps": 15}
    off, on = (over_seeds(keys | {"joint.enabled": enabled}, seeds=(201, 202)) for enabled in (False, True))
    assert sum(on["ue_p5_mbps"]) > 1.15 * sum(off["ue_p5_mbps"])
    assert sum(on["carried_mbps"]) > 0.99 * sum(off["carried_mbps"])


def test_with_nr_and_tdd_it_sends_in_downlink_slots_alone_and_counts_in_radio_time():
    nr = loop({"radio": "{standard: nr, rbs: 24, scs_khz: 30, tdd: DDDSU}", "emulated.ue_antennas": 4})
    close_masks(nr)
    nr.run(100)
    figures, air = nr.run(200), nr.radios[0]._air
    assert [air.emission(tti).any() for tti in range(295, 300)] == [True, True, True, True, False]
    assert figures["joint.claimed_rbs"] == pytest.approx([0.8 * 2] * 3)
    assert figures["joint.carried_mbps"] == pytest.approx(figures["ue_carried_bits"].sum(axis=1) / 1e5)
    # No link does better than Shannon's rate on 360 kHz, and an LTE table would leave it far below.
    shannon_mbps = figures["joint.achieved_rate"].sum() * 2 * 0.36
    assert 0.25 * shannon_mbps < figures["joint.carried_mbps"].sum() < shannon_mbps


def test_while_no_queue_lasts_the_downlink_is_that_of_a_run_without_it():
    keys = {"emulated.sites": 3, "emulated.load_mbps": 1, "joint.min_wait": "50ms", "scheduler.policy": "coordinated"}
    off, on = (loop(keys | {"joint.enabled": enabled}).run(500) for enabled in (False, True))
    del off["ue_used_rbs"]  # joint RBs are not counted by UE
    np.testing.assert_equal({name: on[name] for name in off}, off)


def test_triplets_across_sites_give_the_same_results_with_any_number_of_agents():
    keys = {"emulated.sites": 3, "joint.method": "qubo", "joint.period_ttis": 20, "joint.plan_delay_ttis": 3}
    loops = [loop(keys | {"emulated.agents": agents}) for agents in (1, 3, 9)]
    groupings = loops[0].controllers["joint"].emulation["triplets"]
    assert any(len({cell // 3 for cell in triplet}) > 1 for grouping in groupings for triplet in grouping)
    one, *more = (each.run(100) for each in loops)
    assert one["joint.carried_mbps"].min() > 0
    np.testing.assert_equal(more, [one] * len(more))


def test_streams_of_two_plans_keep_within_a_stations_power():
    played = loop({"emulated.sites": 3, "emulated.agents": 9, "joint.rbs": 3})
    played.run(50)
    triplet = played.controllers["joint"].emulation["triplets"][0][0]
    users, beams = np.full((9, 3), -1), np.ones((9, 3, 3))
    users[triplet, 0] = 0, 8, 16
    played.apply({"joint_users": users, "joint_beams": beams, "joint_rates": np.ones((9, 3))})
    played.run(10, decide=False)
    emission = np.vstack([radio._air.emission(59) for radio in played.radios])
    assert emission[triplet, 47] == pytest.approx([1, 1, 1])


def test_fair_weights_serve_the_ues_that_sum_rate_starves():
    served = {}
    for weights in ("sum_rate", "proportional_fair"):
        played = loop({"joint.weights": weights})
        close_masks(played)
        served[weights] = (played.run(500)["ue_carried_bits"] > 5000).sum()
    assert served["sum_rate"] < 20
    assert served["proportional_fair"] >= 22


def test_a_decision_carries_the_gap_of_the_one_before():
    played = loop({"joint.method": "naive", "joint.weights": "sum_rate", "joint.period_ttis": 200})
    played.run(200)
    first, channels = played.decisions["joint"], played.observe("joint_channels").reshape(24, 2, 3).astype(complex)
    optimum = sum(exact(JointProblem(channels[:, rb], 3, 1.0, 1.0, np.ones(24), True)).rate for rb in range(2))
    played.run(200)
    assert "gap_percent" not in first.metrics
    gap_percent = 100 * (1 - first.arrays["joint_rates"].sum() / optimum)
    assert played.decisions["joint"].metrics["gap_percent"] == pytest.approx(gap_percent, 1e-3)


def test_ues_that_are_idle_or_belong_to_another_triplet_or_report_nan_are_left_out():
    played = loop()
    played.run(100)
    seen, controller = observation(played), played.controllers["joint"]
    seen.arrays["joint_waiting"][0] = False
    seen.arrays["joint_triplet_powers"][1, :, 1::2] = np.inf
    seen.arrays["joint_channels"][2, 1:] = np.nan
    for decide in (controller.decide, controller.fallback):
        assert decide(seen).arrays["joint_users"].tolist() == [[16, 16], [-1, -1], [-1, -1]]


class FirstUe(Controller):
    """It takes a triplet to be three cells in a row, and serves the first UE of each from its own cell."""

    observes = ("joint_channels", "joint_triplet_powers", "joint_waiting", "joint_mean_rates")

    def decide(self, observation):
        cells, _, rbs, _ = observation.arrays["joint_channels"].shape
        users, beams = np.full((cells, rbs), -1), np.zeros((cells, rbs, 3), np.complex64)
        users[::3], beams[::3, :, 0] = 0, 1
        return Decision({"joint_users": users, "joint_beams": beams, "joint_rates": np.ones((cells, rbs))})


def test_a_users_controller_in_its_place_gets_the_sectors_of_a_site():
    played = loop({"emulated.sites": 3, "controllers": f"[{{use: '{__name__}:FirstUe', name: joint}}]"})
    assert (played.run(100)["joint.carried_mbps"] > 0).tolist() == [True, False, False] * 3


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("joint_beams", lambda beams: 2 * beams),
        ("joint_beams", lambda beams: np.nan * beams),
        ("joint_users", lambda users: users + 24),
        ("joint_users", lambda users: 0 * users),
        ("joint_rates", lambda rates: rates[:2]),
    ],
)
def test_the_radio_refuses_a_plan_that_does_not_fit(name, spoil):
    played = loop()
    played.run(20)
    plan = played.decisions["joint"].arrays
    with pytest.raises(ValueError, match=name):
        played.radios[0].apply(99, plan | {name: spoil(plan[name])})


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("emulated.sites=2 emulated.sectors=1", "a triplet is three cells"),
        ("emulated.sectors=1 joint.triplets=site", "three sectors"),
        ("joint.rbs=51", "only 50 RBs"),
        ("joint.sampler=nael", "no sampler"),
    ],
)
def test_a_testbed_that_cannot_transmit_jointly_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        load_config(None, ["joint.enabled=true", *settings.split()])


@pytest.mark.slow
def test_a_qpu_slower_than_the_period_is_replaced_and_counted_every_time(tmp_path):
    keys = {"joint.method": "qubo", "joint.sampler": "mock-qpu", "joint.period_ttis": 250, "duration": "1s"}
    slow = {"samplers.mock_qpu.delay": "2s", "samplers.mock_qpu.size": 4}
    slow |= {"scheduler.policy": "coordinated", "scheduler.deadline": "1s"}
    summary = finished_run(tmp_path / "run", BASE | BUSY | keys | slow)
    joint, masks = summary["controllers"]["joint"], summary["controllers"]["masks"]
    assert joint["fallbacks"] == joint["periods"] == 3
    assert "stand-in" in joint["labels"]["sampler"]
    assert (masks["decisions"], masks["plans"]["lost"], summary["mask_violations"]) == (9, 0, 0)
    assert masks["plans"]["applied"]


def test_a_site_that_sent_no_report_does_not_thin_the_samplers_figures():
    sites = loop({"emulated.sites": 2, "joint.triplets": "site", "joint.method": "qubo", "joint.reads": 7})
    sites.run(50)
    seen = observation(sites)
    for array in seen.arrays.values():
        array[3:] = 0
    metrics = sites.controllers["joint"].decide(seen).metrics
    assert (metrics["reads"], metrics["retries"]) == (7, 0)
