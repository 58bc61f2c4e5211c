"""Records one of everything that ranloop stores, for a new format: `python -m tests.formats.record NEW_FOLDER`.

With `--run-only` it records a small run alone, for a format in which only the store has changed.
A released format's folder is never recorded again, since it stands for the files that users have.
"""

import json
import platform
import re
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from ranloop.agents.protocol.codec import encode
from ranloop.agents.protocol.keys import KeyFolder, KeyPair
from ranloop.hw.annealers.dwave.budget import Budget
from ranloop.hw.host import boot_id
from ranloop.orchestrator.telemetry.influx.lines import LineReader
from ranloop.orchestrator.telemetry.influx.measurements import MEASUREMENTS
from ranloop.orchestrator.telemetry.store import read_facts
from tests.formats.messages import FRAMES, FROM_AGENT, FROM_ORCHESTRATOR
from tests.needs import ranloop

TESTBED = """\
duration: 1s
clock: lockstep
emulated: {sites: 1, agents: 1, ues_per_cell: 4, load_mbps: 2}
joint: {enabled: true, period_ttis: 200}
uplink: {enabled: true, period_ttis: 200, rbs: 25, decode_one_in: 100}
power: {enabled: true, period_ttis: 200}
uav: {enabled: true, period_ttis: 200}
soak:
  faults: [{kind: delay, at: 0s, lasts: 200ms}]
"""
SMALL_TESTBED = """\
duration: 1s
warmup: 200ms
clock: lockstep
emulated: {sites: 1, agents: 1, ues_per_cell: 4, load_mbps: 2}
slices: [{name: first, ues: 1, share: 0.5}]
"""
SWEEP = "--set=duration=200ms --set=emulated.sites=1 --set=emulated.agents=1 --set=scheduler.policy=first_fit --seeds=2"
STUDY = """\
snapshots: 2
loads_mbps: [3, 12]
policies: [first_fit, coordinated]
network: {sites: 1}
coordinated: {clusters: [{hexagons: 3}]}
maps: {pixels: 10}
"""


def record(folder, run_only):
    (folder / "testbed.yaml").write_text(SMALL_TESTBED if run_only else TESTBED)
    commands = [f"{'run' if run_only else 'soak'} testbed.yaml --out=run"]
    if not run_only:
        (folder / "study.yaml").write_text(STUDY)
        commands += ["study study.yaml --out=study", f"sweep {SWEEP} --out=sweep"]
    for command in commands:
        done = ranloop(*command.split(), cwd=folder)
        assert done.returncode == 0, done.stdout + done.stderr
    for page in list(folder.rglob("report.html")):  # megabytes of plotly, which nothing reads back
        page.unlink()
    _forget_this_machine(folder)

    with closing(sqlite3.connect(folder / "run/store.sqlite")) as store:
        readers = [LineReader(store, each, read_facts(store)["run"]) for each in MEASUREMENTS]
        lines = [line.rstrip() + b"\n" for reader in readers for line in reader.read(0, 1)[0]]
    (folder / "influx.txt").write_bytes(b"".join(lines))
    if run_only:
        return

    messages = {name: encode(message) for name, message in (FROM_AGENT | FROM_ORCHESTRATOR).items()} | FRAMES
    (folder / "messages.json").write_text(json.dumps({name: each.hex() for name, each in messages.items()}, indent=2))

    keys = KeyFolder(folder / "throwaway-keys")
    keys.allow("throwaway-peer", KeyPair(bytes.fromhex("c0ffee00" * 8)).public)
    keys.secret_file.write_text(f"secret-{'deadbeef' * 8}\n")
    (keys.path / "README").write_text("Made-up keys for a test. They are public, so never allow or use them.\n")

    Budget(folder / "spending.json", "qpu", 1.0).reserve(0.25)


def _forget_this_machine(folder):
    def plain(text):
        text = text.replace(str(folder), "/lab").replace(boot_id(), "a-boot").replace(platform.release(), "6.1.0")
        return re.sub(
            rf"\b{re.escape(platform.node())}\b", "lab-host", re.sub(r"/(tmp|dev/shm)/[\w./-]+", "/lab/air", text)
        )

    with closing(sqlite3.connect(folder / "run/store.sqlite", isolation_level=None)) as store:
        store.create_function("plain", 1, plain)
        store.executescript("UPDATE facts SET value = plain(value); UPDATE events SET detail = plain(detail); VACUUM")
    for path in folder.rglob("*.*"):
        if path.is_file() and path.suffix != ".sqlite":
            path.write_text(plain(path.read_text()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch), "--run-only" in sys.argv[2:])
        shutil.copytree(scratch, sys.argv[1])
