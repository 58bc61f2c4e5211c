"""With real sudo and a plain user. Its rule is in a mount namespace of the test, so the host's stay as they are."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from ranloop.agents.oai.process import stop_enb
from ranloop.hw.oai.ring import find_ring
from tests.enb import install
from tests.needs import missing, program
from tests.runs import until

pytestmark = pytest.mark.slow

AGENT = """
import os, pwd, sys, time
from pathlib import Path
from ranloop.agents.oai.enb import Enb
from ranloop.agents.oai.process import Modem
from ranloop.agents.oai.setup import OaiLaunch, OaiSetup

folder, user, sudo = Path(sys.argv[1]), pwd.getpwnam("nobody"), ["sudo", "-n"]
os.chown(folder, user.pw_uid, user.pw_gid)
os.setgroups([]), os.setgid(user.pw_gid), os.setuid(user.pw_uid)
launch = OaiLaunch(str(folder), str(folder / "enb.conf"), wrapper=sudo, work_dir=str(folder))
enb = Enb(OaiSetup("enb-0", 25, str(folder / "ring"), 10**9, 90, launch), "run")
enb.wait()
print(enb.ring.pid, os.stat(f"/proc/{enb.ring.pid}").st_uid)
enb.close(stop=True)

# One that never gets as far as a ring.
stuck = Modem("it", ["env", "sh", "-c", "echo $$ > pid; exec sleep 100"], folder, folder / "log", sudo)
stuck.start()
while not ((folder / "pid").exists() and (folder / "pid").read_text()):
    time.sleep(0.02)
stuck.kill()
"""


def test_a_plain_user_stops_the_enb_that_sudo_started():
    if os.geteuid():
        missing("needs root, to become another user")
    program("sudo", "sudo")
    folder = Path(tempfile.mkdtemp())
    try:
        install(folder)
        (folder / "sudoers").write_text(f"nobody ALL=(root) NOPASSWD: {shutil.which('env')}\n")
        (folder / "sudoers").chmod(0o440)
        inside = f'mount --bind {folder}/sudoers /etc/sudoers && exec "$@"'
        command = [
            program("unshare", "util-linux"),
            "-m",
            "sh",
            "-c",
            inside,
            "sh",
            sys.executable,
            "-c",
            AGENT,
            folder,
        ]
        done = subprocess.run(command, capture_output=True, text=True, timeout=200)
        assert (done.returncode, done.stderr) == (0, "")
        pid, owner = map(int, done.stdout.split())
        assert owner == 0
        assert not (folder / "ring").exists()
        for ended in (pid, int((folder / "pid").read_text())):
            until(lambda ended=ended: not runs(ended), 30)
    finally:
        if left := find_ring(folder / "ring"):
            with closing(left):
                stop_enb(left)
        shutil.rmtree(folder)


def runs(pid):
    try:
        return bool(Path(f"/proc/{pid}/cmdline").read_bytes())
    except OSError:
        return False
