import json
import re

import pytest
import yaml

from ranloop.orchestrator.config.keys import all_keys
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.config.reference import json_schema, key_tables, starter
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.config.sections.influx import Influx
from tests.needs import ROOT

PAGE = (ROOT / "docs/configuration.md").read_text("utf-8")


def load(tmp_path, text):
    (tmp_path / "lab.yaml").write_text(text, "utf-8")
    return load_config(tmp_path / "lab.yaml")


def test_the_published_schema_and_keys_are_fresh():
    assert (ROOT / "configs/ranloop.schema.json").read_text("utf-8") == json_schema(), "run scripts/generate"
    assert PAGE.endswith(f"-->\n\n{key_tables()}"), "run scripts/generate"


def test_the_starter_means_the_defaults(tmp_path):
    assert load(tmp_path, starter()) == Config()


def test_the_starter_and_the_json_schema_have_every_key():
    written = yaml.safe_load(re.sub(r"#(?=\w)", "", starter()))
    whole = json.loads(json_schema())
    for path in all_keys():
        section, schema = written, whole
        for name in path:
            section = section[name]
            schema = schema.get("anyOf", [schema])[0]["properties"][name]
        assert schema["description"], f"{path} needs a docstring"


def test_the_values_that_the_starter_shows_are_the_defaults(tmp_path):
    text = re.sub(r"(?m)^#oai_lab:\n(  .*\n)+", "", starter())  # which cannot be on without cells
    text = re.sub(r"(?m)^( {0,2})#(?=\w+: |influx:)", r"\1", text)
    config = load(tmp_path, text)
    assert "\nduration: 10s\n" in text
    assert config == Config(influx=Influx())


@pytest.mark.parametrize(("text", "fits"), [("10s", True), ("1.5 min", True), ("1h30m", True), ("1:30", False)])
def test_the_json_schema_takes_durations_with_units(text, fits):
    forms = json.loads(json_schema())["properties"]["duration"]["anyOf"]
    assert any(re.search(form["pattern"], text) for form in forms if form["type"] == "string") == fits


def test_the_example_in_the_manual_loads(tmp_path):
    config = load(tmp_path, re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert (config.duration, config.emulated.load_mbps) == (120, 0.8)
