"""Tab, pressed in a real bash on a terminal, after the installation that a user makes."""

import os
import pty
import select
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from ranloop.cli.completion import METHODS
from tests.needs import program

PATIENCE_S = 100
# Ctrl-T prints the line as it stands, and empties it.
SHOW_LINE = r"""bind -x '"\C-t": printf "\074%s\076\n" "$READLINE_LINE"; READLINE_LINE='"""


@pytest.fixture(scope="module")
def after_tab(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / "lab.yaml").touch()
    (home / "drive.csv").touch()
    (home / ".bashrc").write_text(f"PS1=\n{SHOW_LINE}\n")
    bash = program("bash", "bash")
    # Nothing is inherited, so nothing outside this home is read or written.
    environment = {
        "HOME": str(home),
        "PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin",
        "TERM": "dumb",
        "INPUTRC": "/dev/null",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    subprocess.run([bash, "--norc", "-c", "ranloop --install-completion; exit $?"], env=environment, check=True)
    ours, theirs = pty.openpty()
    shell = subprocess.Popen(
        [bash, "-i"], stdin=theirs, stdout=theirs, stderr=theirs, cwd=home, env=environment, start_new_session=True
    )

    def after_tab(typed):
        os.write(ours, f"{typed}\t\x14".encode())
        screen = b""
        while not screen.rpartition(b"<")[2].count(b">"):
            assert select.select([ours], [], [], PATIENCE_S)[0], screen
            screen += os.read(ours, 4096)
        return screen.rpartition(b"<")[2].partition(b">")[0].decode()

    assert after_tab("ranloop --vers") == "ranloop --version "
    yield after_tab
    shell.kill()
    shell.wait()
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("typed", "added"),
    [
        ("doc", "tor "),
        ("keys enr", "ol "),
        ("run la", "b.yaml "),
        ("run --set seed=2 --res", "ume "),
        ("bench sta", "rt "),
        ("solve ma", "sks "),
        ("solve uplink x --method f", "ull_band "),
        ("solve joint x --method qubo:corr", "elation "),
        ("solve masks x --sampler dig", "ital "),
        ("solve masks x --set s", "amplers."),
        ("run --set emu", "lated."),
        ("run --set emulated.ues_per", "_cell="),
        ("check --set=clock=lo", "ckstep "),
        ("run --set emulated.trace=dr", "ive.csv "),
        ("sweep --study --vary snap", "shots="),
    ],
)
@pytest.mark.slow
def test_tab_completes_what_was_begun(after_tab, typed, added):
    assert after_tab(f"ranloop {typed}") == f"ranloop {typed}{added}"


def test_the_methods_on_offer_are_those_of_the_solvers():
    solvers = Path(import_module("ranloop.orchestrator.solvers").__file__).parent
    kinds = [file.parent.name for file in solvers.glob("*/json_io.py")]
    methods = {kind: set(import_module(f"ranloop.orchestrator.solvers.{kind}.json_io").KIND.methods) for kind in kinds}
    assert {kind: set(names.split()) for kind, names in METHODS.items()} == methods
