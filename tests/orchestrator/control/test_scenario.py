"""Changes during a run: from the config's scenario, and live from a program."""

import json

import numpy as np
import pytest

import ranloop
from ranloop.orchestrator.assembly import Assembly
from ranloop.orchestrator.config.checks import warn_of_unused_keys
from ranloop.orchestrator.config.loader import dump_config, load_config
from ranloop.orchestrator.config.scenario import stages
from ranloop.orchestrator.simulation import Simulation
from ranloop.orchestrator.testbed import Testbed
from ranloop.settings import configure
from tests.runs import rows

SMALL = {"clock": "lockstep", "emulated.sites": 1, "emulated.ues_per_cell": 3, "emulated.traffic": "constant"}
SMALL |= {"emulated.load_mbps": 1, "emulated.packet_bytes": 50, "scheduler.policy": "first_fit"}


class Narrow(ranloop.Controller):
    observes = ("carried_mbps",)

    def __init__(self, width=20):
        if width < 1:
            raise ValueError("no RBs")
        self.width, self.decisions = width, 0

    def change(self, width):
        self.width = width

    def decide(self, observation):
        self.decisions += 1
        metrics = {"decisions": self.decisions, "mbps": observation.arrays["carried_mbps"].mean()}
        return ranloop.Decision({"masks": [np.arange(50) < self.width] * 3}, metrics)


def simulated(settings, periods):
    config, classes = configure(None, settings)
    simulation = Simulation(Testbed(config), classes)
    return [simulation.advance(100) or simulation.sample() for _ in range(periods)]


@pytest.mark.slow
def test_a_scenario_changes_load_policy_and_options_on_their_ttis_as_a_simulation_does(tmp_path):
    scenario = [
        {"at": "450ms", "set": {"scheduler.options.width": 30}},
        {"at": "150ms", "set": {"emulated": {"load_mbps": "3 Mbit/s"}}},
        {"at": "300ms", "set": {"scheduler.policy": Narrow}},
    ]
    settings = SMALL | {"duration": "700ms", "emulated.agents": 2, "control.plan_delay_ttis": 50, "scenario": scenario}
    run = ranloop.run(settings=settings, out=tmp_path)
    samples = run.table("samples", cell=2)
    assert samples["offered_mbps"] == pytest.approx([1, 2, 3, 3, 3, 3, 3], abs=0.02)
    assert samples["mask_rbs"].tolist() == [50, 50, 50, 35, 20, 25, 30]
    assert run.table("decisions")["metrics.decisions"][2:].tolist() == [1, 2, 3, 4]
    events = run.table("events", kind="scenario")
    assert (events["time_ns"] - samples["time_ns"][0]).tolist() == [50 * 10**6, 200 * 10**6, 350 * 10**6]
    assert events["detail"][0] == "emulated.load_mbps = 3 Mbit/s"
    assert [sample["used_rbs"][2] for sample in simulated(settings, 7)] == samples["used_rbs"].tolist()


@pytest.mark.slow
def test_live_changes_take_effect_on_the_ttis_that_they_return_and_a_bad_one_changes_nothing(ranloop_testbed):
    class Unready(Narrow):
        def prepare(self):
            raise OSError("no model")

    testbed = ranloop_testbed(settings=SMALL | {"duration": "1d"})
    load_tti = testbed.change({"emulated.load_mbps": 3})
    with pytest.raises(ranloop.InputError, match=r"^emulated.sites cannot change"):
        testbed.change({"emulated.sites": 3})
    with pytest.raises(ranloop.RunError, match="no model"):
        testbed.change({"emulated.load_mbps": 9, "scheduler.policy": Unready})
    policy_tti = testbed.change({"scheduler.policy": Narrow})
    width_tti = testbed.change({"scheduler.options.width": 30})
    testbed.wait_for_tti(width_tti + 200)
    run = testbed.stop()
    samples = run.table("samples", cell=0)
    first_ttis = samples["tti"] - samples["ttis"]
    assert samples["offered_mbps"] == pytest.approx(np.where(first_ttis < load_tti, 1, 3), abs=0.02)
    assert (samples["mask_rbs"] == np.select([first_ttis < policy_tti, first_ttis < width_tti], [50, 20], 30)).all()
    decisions = run.table("decisions")
    own = decisions["period"] >= policy_tti // 100 - 1
    assert decisions["metrics.decisions"][own].tolist() == list(range(1, own.sum() + 1))
    assert decisions["metrics.mbps"][own][0] == pytest.approx(3, rel=0.1)
    ((made,),) = rows(run.folder, "SELECT value FROM facts WHERE key = 'live_changes'")
    assert [each["tti"] for each in json.loads(made)] == [load_tti, policy_tti, width_tti]
    assert len(run.table("events", kind="scenario")["detail"]) == 3
    with pytest.raises(ranloop.RunError, match="has ended"):
        testbed.change({"emulated.load_mbps": 1})


def test_a_plan_that_nothing_replaces_grows_old_in_a_simulation_too():
    class Once(ranloop.Controller):
        def decide(self, observation):
            return ranloop.Decision({} if observation.period else {"masks": [np.arange(50) < 10] * 3})

    samples = simulated(SMALL | {"scheduler.policy": Once, "control.hold": "150ms"}, 5)
    assert [sample["mask_rbs"][0] for sample in samples] == [50, 10, 10, 30, 50]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"emulated.load_mpbs": 1}, "is not a key; did you mean emulated.load_mbps"),
        ({"emulated.load_mbps": -1}, "emulated.load_mbps: '-1' is too small"),
        ({"radio.rbs": 25}, "radio.rbs cannot change during a run; a scenario may set emulated.load_mbps"),
        ({"scheduler.period_ttis": 10}, "scheduler.period_ttis cannot change"),
        ({"scheduler.policy": "fist_fit"}, "scheduler.policy: 'fist_fit' "),
        ({"scheduler.policy": "absent:Mine"}, "there is no module absent"),
        ({"scheduler.policy": Narrow, "scheduler.options.width": 0}, "no RBs"),
        ({"controllers.mine.options.size": 1}, "has no entry mine; it has none"),
    ],
)
def test_a_step_that_cannot_be_made_is_refused_before_the_run(values, words):
    with pytest.raises(ranloop.InputError, match=r"scenario\[0\]: ") as refusal:
        config, classes = configure(None, SMALL | {"scenario": [{"at": 1, "set": values}]})
        Assembly(config, "run", False, classes=classes)
    assert words in str(refusal.value)


def test_a_scenario_names_list_entries_survives_saving_and_warns_of_a_step_past_the_end(tmp_path, caplog):
    (tmp_path / "lab.yaml").write_text(
        "slices: [{name: video, ues: 2, share: 0.5}]\n"
        "scenario:\n  - {at: 2s, set: {slices.video.share: 0.25}}\n  - {at: 1min, set: {slices.0.share: 1}}\n"
    )
    config = load_config(tmp_path / "lab.yaml")
    assert [(tti, staged.slices[0].share) for tti, staged in stages(config)] == [(2000, 0.25)]
    (tmp_path / "saved.yaml").write_text(dump_config(config))
    assert load_config(tmp_path / "saved.yaml").model_dump() == config.model_dump()
    warn_of_unused_keys(config, "run")
    assert caplog.messages == ["warning: scenario[1] has no effect, since the run has ended by then"]
