import json
from pathlib import Path

import pytest

from ranloop.base import shipped
from ranloop.base.errors import InputError
from ranloop.cli.init import init
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.config.schema import Config
from tests.needs import ROOT, ranloop


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_init_writes_a_valid_config_and_never_overwrites(tmp_path):
    assert ranloop("init", cwd=tmp_path).returncode == 0
    assert "9 emulated" in ranloop("check", "ranloop.yaml", cwd=tmp_path).stdout

    (tmp_path / "ranloop.yaml").write_text("seed: 2")
    again = ranloop("init", cwd=tmp_path)
    assert again.returncode == 2
    assert "already exists" in again.stderr
    assert (tmp_path / "ranloop.yaml").read_text() == "seed: 2"


@pytest.mark.slow
def test_init_prints_the_json_schema_and_writes_nothing(tmp_path):
    assert "duration" in json.loads(ranloop("init", "--schema", cwd=tmp_path).stdout)["properties"]
    assert not list(tmp_path.iterdir())


def test_the_starter_is_a_screenful_and_both_starters_mean_the_defaults_but_for_its_warm_up():
    init(Path("brief.yaml"))
    init(Path("full.yaml"), full=True)
    assert Path("brief.yaml").read_text().count("\n") <= 24 < Path("full.yaml").read_text("utf-8").count("\n")
    assert load_config(Path("brief.yaml")) == Config(warmup=3) and load_config(Path("full.yaml")) == Config()


def test_every_listed_name_can_be_written_and_together_they_are_every_shipped_file(capsys):
    init(listing=True)
    for number, line in enumerate(capsys.readouterr().out.splitlines()):
        Path(str(number)).mkdir()
        init(Path(str(number)), line.split()[0])
    files = (file for top in ("configs", "examples") for file in (ROOT / top).rglob("*.*"))
    wanted = {file.read_bytes() for file in files if file.suffix != ".pyc" and file.name != "ranloop.schema.json"}
    assert {file.read_bytes() for file in Path().glob("*/*")} == wanted


def test_a_config_comes_with_the_files_that_it_needs_or_nothing_is_written(tmp_path, monkeypatch):
    (examples := tmp_path / "shipped/examples").mkdir(parents=True)
    texts = {"a.yaml": "policy: mine:Mine  # not c.csv\ntrace: b.csv", "mine.py": "import base", "base.py": ""}
    for name, text in (texts | {"b.csv": "", "c.csv": ""}).items():
        (examples / name).write_text(text)
    monkeypatch.setattr(shipped, "_FOLDER", examples.parent)
    Path("mine.py").write_text("my own work")
    with pytest.raises(InputError, match=r"mine\.py: already exists"):
        init(source="a")
    assert [file.name for file in Path().glob("*.*")] == ["mine.py"]
    Path("mine.py").unlink()
    init(Path("lab.yaml"), "examples/a.yaml")
    assert {file.name for file in Path().glob("*.*")} == {"lab.yaml", "mine.py", "base.py", "b.csv"}


def test_a_slip_in_the_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean joint"):
        init(source="jiont")
    with pytest.raises(InputError, match="--from and --full exclude each other"):
        init(source="joint", full=True)
