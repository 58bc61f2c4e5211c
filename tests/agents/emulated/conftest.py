import pytest

from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.testbed import Testbed


@pytest.fixture
def setups(tmp_path_factory):
    def make(*overrides, **keys):
        keys = {"agents": 1} | keys
        testbed = Testbed(load_config(None, [*overrides, *(f"emulated.{key}={value}" for key, value in keys.items())]))
        air = tmp_path_factory.mktemp("air") / "air"
        air.touch()
        return [testbed.radio_setup(spec, str(air)) for spec in testbed.specs]

    return make
