import os
import subprocess
import sys
from pathlib import Path

import pytest

from ranloop.base import shared_memory
from ranloop.base.shared_memory import map_shared_file, shared_file
from tests.needs import missing, program


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_memory, "_folder", lambda: tmp_path)
    return tmp_path


def test_a_file_that_nobody_uses_is_cleared_by_the_next_run_and_others_stay(folder):
    abandoned, mapped, released = (folder / f"ranloop-air-{name}" for name in ("a.shared", "b.shared", "c"))
    for path in (abandoned, mapped, released):
        path.touch()
    with mapped.open("r+b") as file:
        memory = map_shared_file(file.fileno(), 100, mapped)
    with shared_file("air") as first, shared_file("air") as second:
        assert {*folder.iterdir()} == {mapped, released, Path(first), Path(second)}
    memory.close()
    with shared_file("air"):
        pass
    assert [*folder.iterdir()] == [released]


def test_a_resumed_run_keeps_its_file_or_gets_a_new_one(folder):
    earlier = folder / "ranloop-air-a.shared"
    earlier.write_text("on the air")
    with shared_file("air", str(earlier)) as path:
        assert Path(path).read_text() == "on the air"
    with shared_file("air", str(earlier)) as path:
        assert Path(path).read_text() == ""


USE = """
import os
from ranloop.base.errors import RunError
from ranloop.base.shared_memory import map_shared_file, shared_file
try:
    with shared_file("air") as path:
        map_shared_file(os.open(path, os.O_RDWR), 10**6, path)[-1] = 1
except RunError as error:
    print(error, os.listdir("/dev/shm"))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [("size=4k", "/dev/shm cannot hold the 1 MB"), ("ro", "cannot make a file in /dev/shm, where")],
)
def test_a_full_or_read_only_folder_is_named(options, message):
    unshare = program("unshare", "util-linux")
    if os.geteuid() or subprocess.run([unshare, "--mount", "true"]).returncode:
        missing("a mount namespace needs root")
    script = f'mount -t tmpfs -o {options} none /dev/shm && exec "$@"'
    command = [unshare, "--mount", "sh", "-c", script, "sh", sys.executable, "-c", USE]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.startswith(message)
    assert printed.endswith(" []\n")
