"""Users' own controllers."""

import math
import os
import sys

import numpy as np
import pytest

import ranloop
from ranloop.orchestrator.config.loader import dump_config, load_config
from ranloop.orchestrator.control.attempt import attempt
from ranloop.orchestrator.controllers.catalog import enabled_controllers
from ranloop.orchestrator.testbed import Testbed
from ranloop.settings import configure
from tests.loops import Loop
from tests.runs import rows

SMALL = {"clock": "lockstep", "duration": "1s", "emulated.sites": 1, "emulated.ues_per_cell": 4}


def controllers(settings):
    config, classes = configure(None, SMALL | settings)
    return enabled_controllers(Testbed(config), classes)


def kind(**members):
    return type("Mine", (ranloop.Controller,), {"decide": lambda self, _: ranloop.Decision({}), **members})


@pytest.mark.slow
def test_exceptions_and_a_crash_are_counted_fallbacks_and_the_other_plans_take_effect(tmp_path):
    class Moody(ranloop.Controller):
        def __init__(self, width):
            self.width = width

        def decide(self, observation):
            if observation.period == 2:
                np.zeros(2).reshape(3)
            if observation.period == 4:
                os._exit(1)
            return self.fallback(observation, self.width + observation.period)

        def fallback(self, observation, width=5):
            return ranloop.Decision({"masks": [np.arange(self.network.rbs) < width] * 3}, {"width, in RBs": width})

    settings = SMALL | {"scheduler.policy": Moody, "scheduler.options.width": 10}
    run = ranloop.run(settings=settings | {"controllers": [kind(plans=(), period_ttis=250)]}, out=tmp_path)
    assert run.table("samples", cell=0)["mask_rbs"].tolist() == [50, 10, 11, 5, 13, 5, 15, 16, 17, 18]
    masks, beside = run.summary["controllers"].values()
    assert (masks["fallback_reasons"], masks["loop_latency_us"]["count"], beside["decisions"]) == ({"error": 2}, 9, 3)
    assert run.summary["policy"] == masks["labels"]["class"] and run.summary["policy"].endswith(":Moody")
    told = run.table("events", kind="solver_error")["detail"][0]
    assert told.startswith("ValueError: cannot reshape") and "test_user" in told
    assert "width, in RBs" in run.report().read_text()


@pytest.mark.slow
def test_an_object_keeps_its_state_and_saves_it_and_a_failed_fallback_is_counted(tmp_path):
    class Counting(ranloop.Controller):
        plans = ()

        def __init__(self, count):
            self.count = count

        def decide(self, observation):
            self.count += 1 // (observation.period != 3)
            return ranloop.Decision({})

        def fallback(self, observation):
            raise KeyError("no better")

        def save(self, folder):
            (folder / "count.txt").write_text(str(self.count))

    inline = Counting(200)
    inline.inline = True
    settings = SMALL | {"scheduler.policy": "first_fit", "controllers": [Counting(100), inline]}
    run = ranloop.run(settings=settings, out=tmp_path)
    saved = {path.parent.name: path.read_text() for path in tmp_path.glob("controllers/*/count.txt")}
    assert saved == {"Counting": "108", "Counting_2": "208"} and inline.count == 200
    assert "KeyError: 'no better'" in run.table("events", kind="fallback_error")["detail"][0]
    assert rows(tmp_path, "SELECT value FROM facts WHERE key = 'counts Counting'") == [('{"failed_fallbacks": 1}',)]


@pytest.mark.slow
def test_a_scattered_mask_for_a_contiguous_radio_is_trimmed_counted_and_explained(tmp_path):
    class Comb(ranloop.Controller):
        inline = True

        def decide(self, observation):
            network = self.network
            assert (network.contiguous, network.least_rbs, network.tdd, network.slot_s) == (True, 5, "DDDSU", 0.0005)
            return ranloop.Decision({"masks": [np.arange(network.rbs) % 10 < width for width in (7, 4, 10)]})

    nr = {"standard": "nr", "rbs": 50, "scs_khz": 30, "tdd": "DDDSU"}
    settings = SMALL | {"duration": "150ms", "radio": nr, "scheduler.policy": Comb}
    settings |= {"emulated.contiguous": True, "emulated.least_rbs": 5}
    run = ranloop.run(settings=settings, out=tmp_path)
    assert run.masks()[1][-1].sum(axis=1).tolist() == [7, 0, 50]
    assert run.summary["controllers"]["masks"]["trimmed_masks"] == 4
    (told,) = run.table("events", kind="mask_trimmed")["detail"]
    assert "mask of 35 was cut to its longest run, RBs 0 to 6" in told


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda: None, "returned a NoneType, not a ranloop.Decision"),
        (lambda: ranloop.Decision({"mask": np.ones((3, 50))}), "returned 'mask', but its plans are"),
        (lambda: ranloop.Decision({"masks": np.ones((3, 49))}), "of shape (3, 49), not (3, 50)"),
        (lambda: ranloop.Decision({"masks": np.full((3, 50), 0.5)}), "other than 0 and 1"),
        (lambda: ranloop.Decision({}, {"mood": "good"}), "its metric 'mood' is 'good'"),
        (lambda: sys.exit(3), "SystemExit: 3"),
    ],
)
def test_a_bad_answer_is_an_error_and_no_plan(answer, words):
    (own,) = controllers({"scheduler.policy": kind(decide=lambda self, _: answer())})
    tried = attempt(own.decide, ranloop.Observation(0, 100, 50, [np.zeros((1, 2, 3))], {}, math.inf))
    assert words in tried.error and not tried.shares


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"scheduler.policy": dict}, "no subclass of ranloop.Controller"),
        ({"scheduler.policy": ranloop.Controller}, "abstract method"),
        ({"scheduler.policy": kind(), "scheduler.options.size": 3}, "making it raised TypeError"),
        ({"scheduler.policy": kind(period_ttis=10)}, "scheduler makes it 100"),
        ({"scheduler.policy": "absent:Mine"}, "no module absent in"),
        ({"scheduler.policy": "ranloop.results:Runs"}, "did you mean Run?"),
        ({"controllers": ["Mine"]}, "write mine:Greedy"),
        ({"controllers": [kind()]}, "plans masks, as masks does"),
        ({"controllers": [kind(plans=(), observes=("sinr",))]}, "needs sinr, which emu-0 (emulated) does not offer"),
        ({"scheduler.policy": kind()(), "scheduler.options.size": 3}, "is an object, so it takes no options"),
        ({"controllers": [kind(plans="masks")]}, "tuples of names"),
        ({"controllers": [kind(plans=(), period_ttis=0.5)]}, "its period_ttis is 0.5"),
        ({"controllers": [kind(plans=())] * 2}, "two are named Mine"),
        ({"controllers": [{"use": kind(), "name": "uplink"}]}, "set uplink.enabled"),
    ],
)
def test_a_controller_that_cannot_run_is_refused_before_the_run(settings, words):
    with pytest.raises(ranloop.InputError) as refusal:
        controllers(settings)
    assert words in str(refusal.value)


def test_a_module_is_found_beside_its_config_and_from_a_saved_copy(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/beside_it.py").write_text("import ranloop\n\nx = 1 / 0\n")
    (tmp_path / "lab/json.py").touch()
    (tmp_path / "lab/lab.yaml").write_text("scheduler: {policy: beside_it:Mine}")
    (tmp_path / "saved.yaml").write_text(dump_config(load_config(tmp_path / "lab/lab.yaml")))
    with pytest.raises(ranloop.InputError, match=r"ZeroDivisionError.*lab/beside_it.py:3"):
        enabled_controllers(Testbed(load_config(tmp_path / "saved.yaml")))
    with pytest.raises(ranloop.InputError, match="rename yours"):
        enabled_controllers(Testbed(load_config(tmp_path / "saved.yaml", ["scheduler.policy=json:Mine"])))


def test_one_named_as_a_built_in_controller_gets_its_observations_and_its_part_of_the_emulator(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "own_uav.py").write_text(
        "import ranloop\n"
        "class Seeing(ranloop.Controller):\n"
        "    def decide(self, observation):\n"
        "        return ranloop.Decision({}, {name: len(array) for name, array in observation.arrays.items()})\n"
    )
    keys = {"emulated.sites": 1, "uav.enabled": "true", "uav.period_ttis": 20, "python_path": f"[{tmp_path}]"}
    loop = Loop(keys | {"scheduler.policy": "first_fit", "controllers": "[{use: 'own_uav:Seeing', name: uav}]"})
    loop.run(20)
    assert loop.decisions["uav"].metrics == {"uav_place_m": 3, "uav_users_m": 3}
