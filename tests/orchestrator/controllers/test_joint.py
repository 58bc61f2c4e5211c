"""The controller and the emulator's feature, closed into a loop without processes."""

import math

import numpy as np
import pytest

from ranloop.agents.emulated.enb import open_emulated
from ranloop.agents.emulated.feature import Cells
from ranloop.agents.emulated.joint.channels import draw_channels
from ranloop.agents.emulated.population import populate
from ranloop.agents.protocol.joint import OBSERVATIONS
from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.controllers.joint import make
from ranloop.orchestrator.solvers.joint.problem import JointProblem
from ranloop.orchestrator.solvers.joint.search import exact
from ranloop.orchestrator.testbed import Testbed
from tests.runs import finished_run, sets

BASE = {"joint.enabled": True, "joint.rbs": 2, "emulated.agents": 1, "emulated.sites": 1, "emulated.ues_per_cell": 8}
BUSY = {"emulated.load_mbps": 100}


class Loop:
    def __init__(self, folder, keys):
        testbed = Testbed(load_config(None, [each.removeprefix("--set=") for each in sets(BASE | BUSY | keys)]))
        self.controller = make(testbed)
        self.controller.prepare()
        (folder / "air").touch()
        features = {"joint": self.controller.emulation}
        self.setups = [testbed.radio_setup(spec, str(folder / "air"), features) for spec in testbed.specs]
        self.radios = [open_emulated(setup, lockstep=True) for setup in self.setups]
        self.decisions, self.tti = [], 0

    def observation(self):
        arrays = {name: np.concatenate([radio.observe(name) for radio in self.radios]) for name in OBSERVATIONS}
        return Observation(len(self.decisions), self.tti, 50, [], arrays, math.inf)

    def play(self, ttis, decide=None):
        """The figures of those TTIs, [cell]."""
        for _ in range(ttis):
            for radio in self.radios:
                radio.step(self.tti)
            self.tti += 1
            if self.tti % self.controller.period_ttis == 0:
                self.decisions.append((decide or self.controller.decide)(self.observation()))
                for radio, setup in zip(self.radios, self.setups, strict=True):
                    radio.apply(self.tti, {name: part[setup.cells] for name, part in self.decisions[-1].arrays.items()})
        parts = [radio.sample(ttis)[0] for radio in self.radios]
        return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}


@pytest.fixture
def loop(tmp_path_factory):
    return lambda keys=(): Loop(tmp_path_factory.mktemp("air"), dict(keys))


@pytest.mark.parametrize("stand_in", [False, True])
def test_a_still_channel_gives_exactly_the_planned_rate(loop, stand_in):
    still = loop({"emulated.speed_kmh": 0})
    figures = still.play(100, still.controller.fallback if stand_in else None)
    assert figures["joint.planned_rate"].mean() > 1
    assert figures["joint.achieved_rate"] == pytest.approx(figures["joint.planned_rate"], rel=1e-4)
    assert figures["mask_violations"].sum() == 0


def test_the_later_a_plan_the_less_of_its_rate_is_achieved(loop):
    shares = []
    for delay_ttis in (0, 10, 40):
        figures = loop({"joint.plan_delay_ttis": delay_ttis}).play(400)
        shares.append(figures["joint.achieved_rate"].sum() / figures["joint.planned_rate"].sum())
    assert 1 > shares[0] > shares[1] + 0.05 > shares[2] + 0.15


def test_every_offered_bit_is_carried_or_still_queued_when_only_joint_rbs_are_open(loop):
    light = loop({"emulated.load_mbps": 0.4, "joint.rbs": 6, "emulated.traffic": "constant"})
    light.radios[0].apply(1, {"masks": np.zeros((3, 50), bool)})
    figures = light.play(3000)
    assert figures["carried_mbps"] == pytest.approx(figures["joint.carried_mbps"])
    assert figures["carried_mbps"] == pytest.approx(figures["offered_mbps"], rel=0.04)
    assert (figures["carried_mbps"] <= figures["offered_mbps"]).all()
    assert 0 < figures["used_rbs"].max() < 6


def test_the_air_holds_each_stations_share_of_the_beams_and_nothing_else_on_those_rbs(loop):
    busy = loop({"joint.period_ttis": 200})
    busy.play(200)
    air = busy.radios[0]._air
    assert not air.emission(199)[:, 48:].any()
    assert air.emission(199)[:, :48].all()
    busy.play(1)
    power = (np.abs(busy.decisions[0].arrays["joint_beams"]) ** 2).sum(axis=0).T
    assert air.emission(200)[:, 48:50] == pytest.approx(power, rel=1e-5)


@pytest.mark.parametrize("interferers", [1, 20])
def test_a_ue_hears_the_same_total_power_as_on_ordinary_rbs(loop, interferers):
    setup = loop({"emulated.sites": 3, "emulated.interferers": interferers}).setups[0]
    population = populate(setup)
    channels = draw_channels(Cells(setup, population, None, None, None, None, None, None), 2)
    total = (np.abs(channels.amplitude) ** 2).sum(axis=2) + channels.interference.sum(axis=2)
    assert total == pytest.approx(population.signal + population.interference.sum(axis=2), rel=1e-5)


def test_results_do_not_depend_on_the_number_of_agents(loop):
    keys = {"emulated.sites": 3, "joint.method": "qubo", "joint.period_ttis": 20, "joint.plan_delay_ttis": 3}
    one, three = (loop(keys | {"emulated.agents": agents}).play(100) for agents in (1, 3))
    assert one["joint.carried_mbps"].min() > 0
    np.testing.assert_equal(one, three)


def test_fair_weights_serve_the_ues_that_sum_rate_starves(loop):
    served = {}
    for weights in ("sum_rate", "proportional_fair"):
        played = loop({"joint.weights": weights})
        played.play(500)
        served[weights] = (played.observation().arrays["joint_mean_rates"] > 0.05).sum()
    assert served["sum_rate"] < 16
    assert served["proportional_fair"] >= 22


def test_a_decision_carries_the_gap_of_the_one_before(loop):
    played = loop({"joint.method": "naive", "joint.weights": "sum_rate", "joint.period_ttis": 200})
    played.play(200)
    channels = played.observation().arrays["joint_channels"].reshape(24, 2, 3).astype(complex)
    optimum = sum(exact(JointProblem(channels[:, rb], 3, 1.0, 1.0, np.ones(24), True)).rate for rb in range(2))
    played.play(200)
    first, second = played.decisions
    assert "gap_percent" not in first.metrics
    assert second.metrics["gap_percent"] == pytest.approx(100 * (1 - first.arrays["joint_rates"].sum() / optimum), 1e-3)


def test_ues_that_are_idle_or_belong_to_another_triplet_or_report_nan_are_left_out(loop):
    played = loop()
    played.play(100)
    observation = played.observation()
    observation.arrays["joint_waiting"][0] = False
    observation.arrays["joint_triplet_powers"][1, :, 1] = np.inf
    observation.arrays["joint_channels"][2, 1:] = np.nan
    for decide in (played.controller.decide, played.controller.fallback):
        assert decide(observation).arrays["joint_users"].tolist() == [[16, 16], [-1, -1], [-1, -1]]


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
def test_the_radio_refuses_a_plan_that_does_not_fit(loop, name, spoil):
    played = loop()
    played.play(20)
    plan = played.decisions[-1].arrays
    with pytest.raises(ValueError, match=name):
        played.radios[0].apply(99, plan | {name: spoil(plan[name])})


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("emulated.agents=4", "each site's cells in one agent"),
        ("emulated.sectors=1", "three sectors"),
        ("joint.rbs=49", "leaves too few"),
        ("joint.sampler=nael", "no sampler"),
    ],
)
def test_a_testbed_that_cannot_transmit_jointly_is_refused(setting, words):
    with pytest.raises(InputError, match=words):
        load_config(None, ["joint.enabled=true", setting])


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


def test_a_site_that_sent_no_report_does_not_thin_the_samplers_figures(loop):
    sites = loop({"emulated.sites": 2, "joint.method": "qubo", "joint.reads": 7})
    sites.play(50)
    observation = sites.observation()
    for array in observation.arrays.values():
        array[3:] = 0
    metrics = sites.controller.decide(observation).metrics
    assert (metrics["reads"], metrics["retries"]) == (7, 0)
