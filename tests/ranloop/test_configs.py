import pytest

from ranloop.orchestrator.config.loader import load_config
from tests.needs import ROOT
from tests.runs import finished_run

CONFIGS = sorted((ROOT / "configs").glob("*.yaml"))
# These name a real radio, and the tests of OAI run them on a stand-in.
EMULATED = [path for path in CONFIGS if not path.stem.startswith(("oai", "soak-oai"))]


@pytest.mark.parametrize("path", EMULATED, ids=lambda path: path.stem)
@pytest.mark.slow
def test_every_ready_config_runs_and_all_its_controllers_plan(path, tmp_path):
    config = load_config(path)
    longest_ttis = max(
        getattr(part, "period_ttis", 0) or 0 for part in config.sections() if getattr(part, "enabled", True)
    )
    summary = finished_run(tmp_path, {"clock": "lockstep", "duration": f"{max(300, longest_ttis + 50)}ms"}, path)
    assert summary["reports"]["lost"] == summary["mask_violations"] == 0
    assert all(controller["plans"]["applied"] for controller in summary["controllers"].values())


def test_the_demo_config_is_the_built_in_demo_with_a_warm_up():
    assert load_config(ROOT / "configs/demo.yaml") == load_config(None, ["warmup=3s"])
