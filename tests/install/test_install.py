"""ranloop as users get it: built from a copy of the working tree, and run where the checkout cannot be seen."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import pytest

from tests.install.environment import Environment
from tests.needs import ROOT, program

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
FOLDERS = ("ranloop", "orchestrator", "agents", "hw")
SMALL = [f"--set={each}" for each in ("clock=lockstep", "duration=20ms", "emulated.sites=1", "emulated.agents=1")]
SMALL += ["--set=scheduler.policy=first_fit"]  # the solver's kernels take long to compile
IMPORT_ALL = """
import importlib, pkgutil, ranloop
for module in pkgutil.walk_packages(ranloop.__path__, "ranloop."):
    try:
        module.name.endswith("__main__") or importlib.import_module(module.name)
    except ModuleNotFoundError as error:
        print(error.name)
"""


@pytest.fixture
def source(tmp_path):
    """What lies in the working tree, committed or not."""
    copy = tmp_path / "source"
    for package in (*FOLDERS, "configs", "examples"):
        shutil.copytree(
            ROOT / package, copy / package, symlinks=True, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture
def user(tmp_path):
    """With the declared dependencies and no extra."""
    return Environment(tmp_path, [*PROJECT["dependencies"], "pip", "hatchling", "editables"])


def files_of(folder):
    paths = (Path(top, name) for top, _, names in os.walk(folder / "ranloop", followlinks=True) for name in names)
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def check_one_import_name(user, place):
    find = f"from importlib.util import find_spec; print(*(name for name in {FOLDERS} if find_spec(name)))"
    assert user.run("python", "-c", find) == "ranloop\n"
    assert user.run("python", "-c", "import ranloop.hw as hw; print(*hw.__path__)") == f"{place}/ranloop/hw\n"


def check_first_steps(user):
    check_one_import_name(user, user.site)
    assert user.run("ranloop", "--version") == f"ranloop {PROJECT['version']}\n"
    for name in ("dashboard", "systemd", "examples/fixed_rate_radio"):
        user.run("ranloop", "init", "--from", name)
    assert (user.home / "fixed_rate_radio.py").read_bytes() == (ROOT / "examples/fixed_rate_radio.py").read_bytes()
    user.run("ranloop", "init", "lab.yaml")
    user.run("ranloop", "run", "lab.yaml", "--out=run", *SMALL)
    summary = json.loads((user.home / "run/summary.json").read_text())
    assert summary["reports"] == {"expected": 3 * 20, "received": 3 * 20, "lost": 0}
    assert summary["controllers"]["masks"]["fallbacks"] == 0
    user.run("ranloop", "report", "run")
    assert "plotly.js" in (user.home / "run/report.html").read_text()

    program("cc", "gcc")
    plugin = "from ranloop.hw.oai.compiler import *; compile_alone(Path('cell.so').absolute(), 'cell.c', 'timing.c')"
    user.run("python", "-c", plugin)
    assert (user.home / "cell.so").read_bytes().startswith(b"\x7fELF")


def check_advice(user, extra, *command):
    """Returns what the advised command would install."""
    python, *advice = shlex.split(user.run("ranloop", *command, code=2).partition("install it with: ")[2])
    assert (python, advice[:3]) == (str(user.bin / "python"), ["-m", "pip", "install"])
    assert f"[{extra}]" in advice[-1]
    assert extra in PROJECT["optional-dependencies"]
    return advice[-1]


def test_a_wheel_made_from_the_sdist_works_where_its_own_folders_cannot_be_written(source, user, tmp_path):
    (source / "my-lab.yaml").touch()
    build = [sys.executable, "-m", "hatchling", "build", "--directory", tmp_path, "--target"]
    subprocess.run([*build, "sdist"], cwd=source, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        assert not [name for name in sdist.getnames() if "my-lab" in name]
        shutil.unpack_archive(sdist.name, tmp_path / "unpacked")
    subprocess.run([*build, "wheel"], cwd=next((tmp_path / "unpacked").iterdir()), check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    user.install(wheel)
    assert files_of(user.site) == files_of(source)

    # Files where the caches would be, since root writes to a folder whatever its mode.
    for path in files_of(source):
        (user.site / path.parent / "__pycache__").touch()
    installed = files_of(user.site)
    check_first_steps(user)
    assert files_of(user.site) == installed
    assert list((user.home / ".cache/numba").glob("emulated_*/*.nbc"))

    assert check_advice(user, "parquet", "export", "run", "--to=parquet") == f"{wheel}[parquet]"
    check_advice(user, "fpga", "fpga", "verilog")
    check_advice(user, "sweep", "sweep", "--out=sweep", "--seeds=2", "--scheduler=tcp://127.0.0.1:1")
    assert "ranloop_testbed" in user.run("python", "-m", "pytest", "--fixtures")


def test_an_install_from_a_git_url_works(source, user):
    git = [program("git", "git"), "-c", "user.name=A user", "-c", "user.email=user@example.org"]
    for step in (["init"], ["add", "."], ["commit", "--message", "All"]):
        alone = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
        subprocess.run([*git, *step], cwd=source, env=alone, check=True, capture_output=True)
    user.install(f"git+{source.as_uri()}")
    assert files_of(user.site) == files_of(source)

    extras = {"amaranth", "dask", "distributed", "pyarrow", "pyvisa"}
    assert set(user.run("python", "-c", IMPORT_ALL).split()) <= extras

    # Whatever kernels other tests have compiled. numba takes only those of the same source.
    for cached in (ROOT / "agents/emulated/__pycache__").glob("*.nb[ic]"):
        place = user.site / "ranloop" / cached.relative_to(ROOT)
        place.parent.mkdir(exist_ok=True)
        shutil.copy(cached, place)
    check_first_steps(user)

    advised = check_advice(user, "parquet", "export", "run", "--to=parquet")
    assert advised.startswith(f"ranloop[parquet] @ git+file://localhost{source}@")
    user.install(advised)


def test_an_editable_install_offers_one_name_and_follows_the_checkout(source, user):
    user.install(f"--editable={source}")
    check_one_import_name(user, source)
    (source / "agents/added.py").write_text("print('found')")
    assert user.run("python", "-m", "ranloop.agents.added") == "found\n"
