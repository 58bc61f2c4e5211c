"""A real OAI eNB and UE, joined by OAI's RF simulator, in two network namespaces that lead nowhere else.

The programs and their configs are those of the tree that OAI_BUILD_DIR was built from.
"""

import json
import os
import re
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from ranloop.hw.oai.compiler import find_build
from tests.needs import program
from tests.runs import until

ENB_CONFIG, SIM_CONFIG = "enb.band7.25prb.rfsim.nos1.conf", "lteue.usim-ci.conf"
SHARED_ARGUMENTS = ["--rfsim", "--noS1", "--log_config.global_log_options", "nocolor"]
UE_TUNNEL = "oaitun_ue1"


@dataclass
class Lab:
    build: Path
    configs: Path
    folder: Path
    enb_address: str
    stack: ExitStack

    def inside(self, side):
        return [program("ip", "iproute2"), "netns", "exec", f"ranloop-{os.getpid()}-{side}"]

    def run(self, side, *command):
        return subprocess.run([*self.inside(side), *map(str, command)], capture_output=True, text=True, timeout=60)

    def start(self, side, name, *command):
        with (self.folder / f"{name}.log").open("w") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            return subprocess.Popen([*self.inside(side), *map(str, command)], cwd=self.folder, **streams)

    def processes(self, side):
        *_, namespace = self.inside(side)
        listed = subprocess.run([self.inside(side)[0], "netns", "pids", namespace], capture_output=True, text=True)
        return [int(pid) for pid in listed.stdout.split()]

    def start_ue(self):
        """Returns the UE's address, which it has a moment before it is attached."""
        beside = self.build / "conf2uedata", self.configs.parents[1] / "cmake_targets/nas_sim_tools/build/conf2uedata"
        maker = next((path for path in beside if path.exists()), None) or pytest.fail("needs OAI's conf2uedata")
        assert self.run("ue", maker, "-c", self.configs / SIM_CONFIG, "-o", self.folder).returncode == 0
        carrier_hz = re.search(r"downlink_frequency\s*=\s*(\d+)", (self.configs / ENB_CONFIG).read_text())[1]
        tuning = ["-C", carrier_hz, "-r", 25, "--rfsimulator.serveraddr", self.enb_address]
        ue = self.start("ue", "ue", self.build / "lte-uesoftmodem", *SHARED_ARGUMENTS, *tuning)
        self.stack.callback(ue.poll)

        def address():
            self.drop_priority()
            assert ue.poll() is None, (self.folder / "ue.log").read_text()[-2000:]
            shown = json.loads(self.run("ue", "ip", "-j", "-4", "address", "show", UE_TUNNEL).stdout or "[]")
            return next((info["local"] for link in shown for info in link.get("addr_info", [])), None)

        return until(address)

    def drop_priority(self):
        """With no radio to wait for, OAI's real-time threads would take every core of a small machine."""
        for pid in self.processes("enb") + self.processes("ue"):
            with suppress(psutil.Error, ProcessLookupError):
                for thread in psutil.Process(pid).threads():
                    os.sched_setscheduler(thread.id, os.SCHED_OTHER, os.sched_param(0))


@contextmanager
def lab(folder):
    if not os.environ.get("OAI_BUILD_DIR"):
        pytest.skip("needs OAI_BUILD_DIR, a build of OpenAirInterface's eNB and UE")
    assert os.geteuid() == 0, "network namespaces need root"
    program("iperf3", "iperf3")
    build = find_build(Path(os.environ["OAI_BUILD_DIR"]))
    sources = re.search(r"^CMAKE_HOME_DIRECTORY:\w+=(.+)$", (build / "CMakeCache.txt").read_text(), re.MULTILINE)[1]
    configs = Path(sources, "ci-scripts/conf_files")
    address = re.search(r'ENB_IPV4_ADDRESS_FOR_S1U\s*=\s*"([\d.]+)', (configs / ENB_CONFIG).read_text())[1]

    with ExitStack() as stack:
        made = Lab(build, configs, folder, address, stack)
        ip = made.inside("enb")[0]
        for side in ("enb", "ue"):
            subprocess.run([ip, "netns", "add", made.inside(side)[-1]], check=True)
            stack.callback(subprocess.run, [ip, "netns", "delete", made.inside(side)[-1]])
            stack.callback(_end_all, made, side)
        wire = ["link", "add", "eth0", "mtu", 65000, "type", "veth", "peer", "eth0", "mtu", 65000]
        assert made.run("enb", ip, *wire, "netns", made.inside("ue")[-1]).returncode == 0
        for side, own in (("enb", address), ("ue", address.rpartition(".")[0] + ".254")):
            for step in (f"address add {own}/24 dev eth0", "link set eth0 up", "link set lo up"):
                assert made.run(side, ip, *step.split()).returncode == 0
        yield made


def _end_all(made, side):
    """Whatever runs in a namespace that we made, we started."""
    for pid in made.processes(side):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
