import json

import pytest

from tests.needs import ranloop

pytestmark = pytest.mark.slow


def test_init_writes_a_valid_config_and_never_overwrites(tmp_path):
    assert ranloop("init", cwd=tmp_path).returncode == 0
    assert "9 emulated" in ranloop("check", "ranloop.yaml", cwd=tmp_path).stdout

    (tmp_path / "ranloop.yaml").write_text("seed: 2")
    again = ranloop("init", cwd=tmp_path)
    assert again.returncode == 2
    assert "already exists" in again.stderr
    assert (tmp_path / "ranloop.yaml").read_text() == "seed: 2"


def test_init_prints_the_json_schema_and_writes_nothing(tmp_path):
    assert "duration" in json.loads(ranloop("init", "--schema", cwd=tmp_path).stdout)["properties"]
    assert not list(tmp_path.iterdir())
