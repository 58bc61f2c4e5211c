"""Kinds of radio, and samplers, from outside ranloop."""

import runpy
import shutil
import sys

import numpy as np
import pytest

import ranloop
from ranloop.orchestrator.config.loader import load_config
from tests.loops import Loop
from tests.needs import ROOT
from tests.runs import finished_run

CONFIG = ROOT / "examples/fixed_rate_radio.yaml"
EXAMPLE = runpy.run_path(str(CONFIG.with_suffix(".py")))
CELL = ranloop.CellSetup("model-0", 50, 1)


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])


@pytest.mark.slow
def test_the_example_runs_in_the_loop_beside_emulated_cells(tmp_path):
    summary = finished_run(tmp_path, {"clock": "lockstep", "duration": "1s"}, CONFIG)
    assert summary["radios"] == {"emulated": 3, "fixed-rate model": 1}
    assert summary["reports"] == {"expected": 4000, "received": 4000, "lost": 0}
    samples = ranloop.load(tmp_path).table("samples", cell=3)
    assert samples["carried_mbps"] == pytest.approx(3)
    assert 3000 / 400 <= samples["mask_rbs"][-1] < 50


@pytest.mark.slow
def test_a_radio_with_half_the_slot_has_twice_the_ttis_and_the_same_times(tmp_path):
    cell = "[{name: a, use: 'fixed_rate_radio:FixedRate', options: {slot_ms: 0.5}}]"
    keys = {"duration": "1s", "emulated.sites": 0, "radios": cell, "scheduler.policy": "first_fit"}
    summary = finished_run(tmp_path, keys, CONFIG)
    assert (summary["ttis"], summary["slot_ms"], summary["carried_mbps"]) == (2000, 0.5, 2)
    assert set(np.diff(ranloop.load(tmp_path).table("samples")["time_ns"])) == {50_000_000}


@pytest.mark.slow
def test_an_installed_package_offers_a_radio_and_a_sampler_by_entry_points(tmp_path, monkeypatch):
    shutil.copy(CONFIG.with_suffix(".py"), tmp_path / "their_radio.py")
    (tmp_path / "their_sampler.py").write_text(
        "import dimod\n"
        "class Theirs(dimod.ExactSolver):\n"
        "    def __init__(self, label):\n"
        "        super().__init__()\n"
        "        self.label = label\n"
    )
    (tmp_path / "theirs-1.dist-info").mkdir()
    (tmp_path / "theirs-1.dist-info/METADATA").write_text("Name: theirs\nVersion: 1\n")
    (tmp_path / "theirs-1.dist-info/entry_points.txt").write_text(
        "[ranloop.radios]\nfixed = their_radio:FixedRate\n[ranloop.samplers]\nbrute = their_sampler:Theirs\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    keys = {
        "clock": "lockstep",
        "duration": "250ms",
        "emulated.sites": 1,
        "radios": "[{name: a, use: fixed, y_m: 500}]",
    }
    keys |= {"scheduler.method": "qubo", "scheduler.sampler": "brute", "samplers.options.brute.label": "enumeration"}
    summary = finished_run(tmp_path / "run", keys)
    masks = summary["controllers"]["masks"]
    assert (masks["labels"]["sampler"], masks["fallbacks"]) == ("enumeration", 0)
    assert summary["agents"]["a"]["radio"] == "fixed-rate model"


@pytest.mark.parametrize(
    ("cell", "more", "words"),
    [
        ("use: nothing", [], "'nothing' is no installed kind of radio"),
        ("use: 'pathlib:Path'", [], "no subclass of ranloop.RadioKind"),
        ("use: 'ranloop:RadioKind'", [], "needs a method `capabilities`"),
        ("options: {load_mbs: 1}", [], "a: options.load_mbs: is not a key .* did you mean load_mbps"),
        ("options: {load_mbps: -1}", [], "a: options.load_mbps: .*greater than or equal to 0"),
        ("options: {slot_ms: 0.5}", [], "slots of 0.5 ms.*one slot length"),
        ("y_m: 1", ["uplink.enabled=true"], r"a \(fixed-rate model\) obeys only masks"),
    ],
)
def test_a_radio_that_does_not_fit_is_refused_with_the_cause(cell, more, words):
    use = "" if cell.startswith("use") else "use: 'fixed_rate_radio:FixedRate', "
    with pytest.raises(ranloop.InputError, match=words):
        load_config(CONFIG, [f"radios=[{{name: a, {use}{cell}}}]", *more])


def test_the_example_and_the_emulator_conform():
    ranloop.check_radio(EXAMPLE["FixedRate"](load_mbps=30).open(CELL), 50)
    (emulated,) = Loop({"emulated.sites": 1, "emulated.load_mbps": 30, "scheduler.policy": "first_fit"}).radios
    ranloop.check_radio(emulated, 50)


@pytest.mark.parametrize(
    ("method", "broken", "words"),
    [
        ("apply", lambda self, ticket, arrays: None, "ticket of the plan"),
        ("apply", lambda self, ticket, arrays: setattr(self, "ticket", ticket), "it used 50 RBs where it had 25"),
        ("release", lambda self, names: None, "open the whole band"),
        ("step", lambda self, tti: ranloop.Tti(tti, bytes(2), 0, 0), "two uint16"),
        ("sample", lambda self, ttis: ({}, np.zeros(0)), "mask_violations"),
    ],
)
def test_the_conformance_test_names_the_rule_that_a_radio_breaks(method, broken, words):
    radio = type("Broken", (EXAMPLE["FixedRateRadio"],), {method: broken})(EXAMPLE["FixedRate"](load_mbps=30), CELL)
    with pytest.raises(AssertionError, match=words):
        ranloop.check_radio(radio, 50, timeout_s=0.2)
