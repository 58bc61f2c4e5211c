"""A real OAI base station and UE, joined by OAI's RF simulator, in two network namespaces that lead nowhere else.

The programs and their configs are those of the tree that OAI_BUILD_DIR was built from.
"""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest

from ranloop.hw.oai.compiler import find_build, standards_built
from tests.needs import program, ranloop
from tests.runs import rows, summary_of, until

ENB_CONFIG, SIM_CONFIG = "enb.band7.25prb.rfsim.nos1.conf", "lteue.usim-ci.conf"
GNB_CONFIG = "gnb.band78.106prb.rfsim.phytest-dora.conf"
SHARED_ARGUMENTS = ["--rfsim", "--noS1", "--log_config.global_log_options", "nocolor"]
UE_TUNNEL = "oaitun_ue1"
STEP_S = 3  # of traffic at one rate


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
        return self._start_ue("lte-uesoftmodem", "-C", carrier_hz, "-r", 25)

    def start_nr_ue(self):
        """It reads the cell's settings from two files that the gNB writes into the same folder."""
        until(lambda: all((self.folder / name).exists() for name in ("reconfig.raw", "rbconfig.raw")))
        return self._start_ue("nr-uesoftmodem", "--do-ra")

    def _start_ue(self, name, *arguments):
        server = "--rfsimulator.serveraddr", self.enb_address
        ue = self.start("ue", "ue", self.build / name, *SHARED_ARGUMENTS, *server, *arguments)
        self.stack.callback(ue.poll)

        def address():
            # Until a UE paces it, a gNB whose threads must wait for a core runs out of random-access buffers.
            if name.startswith("lte") or self.run("enb", "ss", "-Htn").stdout:
                self.drop_priority()
            assert ue.poll() is None, (self.folder / "ue.log").read_text()[-2000:]
            shown = json.loads(self.run("ue", "ip", "-j", "-4", "address", "show", UE_TUNNEL).stdout or "[]")
            return next((info["local"] for link in shown for info in link.get("addr_info", [])), None)

        return until(address)

    def attached(self, address, ring):
        """Returns the UE's address when the base station lists it."""
        until(lambda: json.loads(ranloop("oai", "trace", ring, "--ttis", 1).stdout)["ues"])
        self.drop_priority()
        return address

    def send(self, address, rate_mbps):
        """Returns the bytes that the UE received."""
        # A server for each, since one that stays resets a client that comes before it listens again.
        with self.start("ue", "iperf3", "iperf3", "-s", "-1", "-B", address) as server:
            try:
                until(lambda: "5201" in self.run("ue", "ss", "-ltn").stdout)
                rate = f"{rate_mbps}M"
                sent = self.run("enb", "iperf3", "-c", address, "-u", "-b", rate, "-l", 1200, "-t", STEP_S, "-J")
            finally:
                server.kill()
        report = json.loads(sent.stdout)
        assert "error" not in report, report["error"]
        return report["end"]["sum_received"]["bytes"]

    def drop_priority(self):
        """With no radio to wait for, OAI's real-time threads would take every core of a small machine.

        They also give way to the agent, which on a crowded one would fall a whole ring behind so many threads.
        """
        for pid in self.processes("enb") + self.processes("ue"):
            with suppress(psutil.Error, ProcessLookupError):
                for thread in psutil.Process(pid).threads():
                    os.sched_setscheduler(thread.id, os.SCHED_OTHER, os.sched_param(0))
                    os.setpriority(os.PRIO_PROCESS, thread.id, 8)


@contextmanager
def lab(folder, standard="lte"):
    if not os.environ.get("OAI_BUILD_DIR"):
        pytest.skip("needs OAI_BUILD_DIR, a build of OpenAirInterface's base stations and UEs")
    assert os.geteuid() == 0, "network namespaces need root"
    program("iperf3", "iperf3")
    if standard not in standards_built(Path(os.environ["OAI_BUILD_DIR"])):
        pytest.skip(f"needs a build of OAI's {standard.upper()} base station")
    build = find_build(Path(os.environ["OAI_BUILD_DIR"]), standard)
    sources = re.search(r"^CMAKE_HOME_DIRECTORY:\w+=(.+)$", (build / "CMakeCache.txt").read_text(), re.MULTILINE)[1]
    configs = Path(sources, "ci-scripts/conf_files")
    config = configs / (GNB_CONFIG if standard == "nr" else ENB_CONFIG)
    address = re.search(r'NB_IPV4_ADDRESS_FOR_S1U\s*=\s*"([\d.]+)', config.read_text())[1]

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


def plugin_and_ring(made, standard="lte"):
    plugin, ring = made.folder / "plugin.so", f"/dev/shm/{made.inside('enb')[-1]}"
    built = ranloop("oai", "build", made.build, "--out", plugin, "--standard", standard)
    assert built.returncode == 0, built.stderr
    made.stack.callback(ranloop, "oai", "stop", ring)
    return plugin, ring


@contextmanager
def traced(ring, folder):
    """Yields a list, which afterwards holds the lines of `ranloop oai trace`."""
    ttis = []
    with (folder / "trace.jsonl").open("w") as trace:
        tracer = subprocess.Popen([sys.executable, "-m", "ranloop", "oai", "trace", ring], stdout=trace)
    with tracer:
        try:
            until((folder / "trace.jsonl").read_bytes)
            yield ttis
        finally:
            tracer.send_signal(signal.SIGINT)
    assert tracer.returncode == 0
    ttis += map(json.loads, (folder / "trace.jsonl").read_text().splitlines())


def allowed_and_used(folder, agent, cell, rbs, ttis):
    """Apart from the agent's own count: the traced TTIs of a run, the masks that it stored for them, and the grants."""
    masks = {
        period: np.unpackbits(np.frombuffer(blob, np.uint8).reshape(-1, -(-rbs // 8)), axis=1)[cell, :rbs]
        for period, blob in rows(folder, "SELECT period, masks FROM decisions WHERE masks NOT NULL")
    }
    query = "SELECT effect_tti, period FROM latencies WHERE agent = ? AND outcome = 'applied' ORDER BY 1"
    applied = rows(folder, query, agent)
    held = [tti for tti in ttis if tti["serial"]]
    first_masked = next(index for index, tti in enumerate(held) if tti["serial"] > held[0]["serial"])
    held = held[first_masked:][: summary_of(folder)["agents"][agent]["ttis_reached"] - applied[0][0]]
    starts = [effect_tti - applied[0][0] for effect_tti, _ in applied]
    in_force = np.searchsorted(starts, np.arange(len(held)), side="right") - 1
    used = np.array([list(map(int, tti["used"])) for tti in held], np.uint8)
    used = np.repeat(used, -(-rbs // used.shape[1]), axis=1)[:, :rbs]
    return held, np.array([masks[period] for _, period in applied])[in_force], used


def _end_all(made, side):
    """Whatever runs in a namespace that we made, we started."""
    for pid in made.processes(side):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
