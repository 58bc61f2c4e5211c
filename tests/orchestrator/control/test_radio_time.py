"""Runs whose timing goes by TTIs: delayed plans, the warm-up, and the clock of real radios."""

import sys
from types import SimpleNamespace

import pytest

import ranloop
from ranloop.orchestrator.control.link import Link
from ranloop.orchestrator.control.run_clock import RadioClock
from tests.needs import ROOT
from tests.runs import agent_spec

pytestmark = pytest.mark.slow

SLOW_RADIO = """
import time
from fixed_rate_radio import FixedRate, FixedRateRadio

class Slow(FixedRate):
    def capabilities(self, cell):
        can = super().capabilities(cell)
        can.own_clock = True
        return can

    def open(self, cell):
        return SlowRadio(self, cell)

class SlowRadio(FixedRateRadio):
    due_s = 0

    def step(self, tti):
        if time.monotonic() < self.due_s:
            return None
        self.due_s = time.monotonic() + 0.003
        return super().step(tti)
"""


@pytest.fixture
def slow(tmp_path, monkeypatch):
    """Settings for a radio that runs at a third of real time, at best."""
    monkeypatch.setattr("sys.path", sys.path[:])
    monkeypatch.delitem(sys.modules, "slow_radio", raising=False)
    (tmp_path / "slow_radio.py").write_text(SLOW_RADIO)
    return {
        "clock": "radio",
        "emulated.sites": 0,
        "python_path": [tmp_path, ROOT / "examples"],
        "radios": [{"name": "a", "use": "slow_radio:Slow"}],
        "scheduler.policy": "first_fit",
        "scheduler.deadline": "1s",
    }


def test_plans_take_effect_after_their_delay_and_a_sample_ends_at_the_warm_up(tmp_path):
    settings = {"clock": "lockstep", "duration": "400ms", "warmup": "130ms", "control.plan_delay_ttis": 150}
    settings |= {"emulated.sites": 1, "emulated.ues_per_cell": 2, "scheduler.policy": "reuse"}
    run = ranloop.run(settings=settings, out=tmp_path)
    plans = run.table("latencies")
    assert plans["outcome"].tolist() == ["applied", "applied", "superseded"]
    assert plans["effect_tti"][:2].tolist() == [250, 350]
    samples = run.table("samples", cell=0)
    assert samples["tti"].tolist() == [100, 130, 200, 300, 400]
    assert samples["mask_rbs"][-2] == (50 + samples["mask_rbs"][-1]) / 2 < 50


def test_the_radio_clock_runs_a_slow_radio_for_all_of_its_ttis(tmp_path, slow):
    summary = ranloop.run(settings=slow | {"duration": "300ms"}, out=tmp_path / "run").summary
    assert (summary["ttis"], summary["reports"]) == (300, {"expected": 300, "received": 300, "lost": 0})
    assert summary["controllers"]["masks"]["periods"] == 2 and summary["wall_s"] > 0.8


def test_a_run_on_the_radio_clock_fails_when_its_radios_stop():
    link = Link(0, agent_spec("a", slice(0, 1), own_clock=True), b"", tti=41)
    clock = RadioClock(SimpleNamespace(links=[link]), [], 300, 10**6, timeout_s=0)
    clock.begin(None)
    with pytest.raises(ranloop.RunError, match="stood still at TTI 42"):
        clock.finished()
