from ranloop.orchestrator.bench.nr import SCENARIO
from ranloop.orchestrator.config.loader import load_config
from tests.needs import ROOT


def test_the_benchmark_runs_the_ready_config():
    overrides = [f"{key}={value}" for key, value in SCENARIO.items()]
    assert load_config(None, overrides) == load_config(ROOT / "configs/nr.yaml")
