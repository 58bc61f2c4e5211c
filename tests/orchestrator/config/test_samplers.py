import json
from dataclasses import replace

import pytest

from ranloop.hw.annealers.settings import QpuSettings, SamplerSettings
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.config.sampler_settings import sampler_settings
from tests.runs import finished_run
from tests.solver_api import solver_api


def test_the_configs_defaults_are_the_samplers_own():
    settings = load_config(None, []).samplers.settings()
    default = SamplerSettings()
    assert settings == replace(default, leap=replace(default.leap, ledger=settings.leap.ledger))


def test_keys_arrive_in_the_samplers_units():
    keys = ["qpu.annealing_time=0.5us", "qpu.budget=2min", "qpu.reads=7", "mock_qpu.delay=150ms", "mock_qpu.size=3"]
    settings = sampler_settings(load_config(None, [f"samplers.{key}" for key in keys]))
    assert settings.qpu == QpuSettings(reads=7, annealing_time_us=0.5, budget_s=120)
    assert (settings.mock_qpu.delay_s, settings.mock_qpu.size) == (0.15, 3)


def test_controllers_of_a_run_share_a_ledger_and_runs_only_if_it_is_named(tmp_path):
    first, second = load_config(None, []), load_config(None, [])
    assert sampler_settings(first).leap == sampler_settings(first).leap != sampler_settings(second).leap
    assert first == second
    assert first.model_dump() == load_config(None, []).model_dump()
    (tmp_path / "month").touch()
    named = load_config(None, [f"samplers.leap.ledger={tmp_path / 'month'}"])
    assert sampler_settings(named).leap.ledger == tmp_path / "month"


@pytest.mark.slow
def test_a_run_on_the_qpu_keeps_to_its_budget_and_counts_fallbacks_from_then_on(tmp_path):
    keys = {"clock": "lockstep", "duration": "1s", "emulated.agents": 1, "emulated.ues_per_cell": 5}
    keys |= {"scheduler.method": "qubo", "scheduler.sampler": "qpu", "samplers.qpu.budget": "100ms"}
    keys["scheduler.sizing"] = "request"  # whose sizes keep changing, so that every period has a new problem
    with solver_api(tmp_path) as api:
        masks = finished_run(tmp_path / "run", keys)["controllers"]["masks"]
    assert 0.06 < sum(problem.cost_s for problem in api.problems) <= 0.1
    assert 0.06 < json.loads((tmp_path / "run/spending.json").read_text())["qpu_spent_s"] <= 0.1
    assert masks["fallbacks"] > 0
    assert "stand-in" in json.dumps(masks["labels"])
