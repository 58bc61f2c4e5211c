"""The whole lab, with the stand-ins of tests/modems.py, and with OAI itself where OAI_BUILD_DIR is set."""

import json
import os
import signal
import tempfile
from pathlib import Path

import pytest

from ranloop import load
from tests.lab_build import install_modems
from tests.needs import ROOT, ranloop
from tests.runs import all_ended, children, finished_run, plans_applied, rows, sets, started, summary_of, until

pytestmark = pytest.mark.slow

TWO_CELLS = ROOT / "configs/oai-two-cells.yaml"
PATIENT = {"oai_lab.stall_timeout": "5min", "control.join_timeout": "5min"}


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    return install_modems(tmp_path_factory.mktemp("oai") / "build")


@pytest.fixture
def lab(plugin, tmp_path, monkeypatch):
    """The keys for a lab of stand-ins. Its folders and rings are checked to be gone afterwards."""
    scratch = Path(tempfile.mkdtemp())
    monkeypatch.setenv("TMPDIR", str(scratch))
    names = [f"e{os.getpid()}"[:7] + letter for letter in "ab"]

    def keys(cells=1, **changes):
        listed = [{"name": name, "plugin": str(plugin)} for name in names[:cells]]
        own = {"build_dir": plugin.parent, "snr_db": [row[:cells] for row in [[30, 21], [21, 30]][:cells]], **changes}
        return {"oai": json.dumps(listed), **PATIENT, **{f"oai_lab.{key}": value for key, value in own.items()}}

    keys.leftovers = lambda: [*scratch.glob("*ranloop-lab*"), *Path("/dev/shm").glob(f"ranloop-oai-{names[0][:-1]}?*")]
    yield keys
    assert keys.leftovers() == []


def modems_of(run):
    return children(run, "tests.modems", recursive=True)


def test_each_ue_receives_what_the_emulator_would_offer_it_and_a_scenario_changes_load_and_links(lab, tmp_path):
    shared = {"duration": "400ms", "warmup": 0, "scheduler.policy": "first_fit"}
    shared["slices"] = json.dumps([{"name": "video", "ues": 1, "share": 0.5, "load_mbps": 3}])
    keys = lab(2, ues_per_cell=2, load_mbps=2, uplink_load_mbps=[1, 0])
    deaf = {"oai_lab.link_gains": [{"cell": json.loads(keys["oai"])[1]["name"], "gain_db": -60, "ue": 0}]}
    changes = {"scenario": json.dumps([{"at": "400ms", "set": {"oai_lab.load_mbps": 0, **deaf}}])}
    folder = tmp_path / "lab"
    with started("run", TWO_CELLS, "--out", folder, *sets(shared | keys | changes | {"duration": "5min"})) as running:
        # In the end only the slice is offered anything, and its UE in the second cell is out of reach.
        unreached = "SELECT tti FROM samples WHERE cell = 1 AND offered_mbps > 1 AND carried_mbps = 0"
        until(lambda: len(rows(folder, unreached)) > 1 or running.poll() is not None, 300)
        running.send_signal(signal.SIGINT)
        _, errors = running.communicate(timeout=120)
    assert (folder / "summary.json").exists(), errors
    summary = summary_of(folder)
    emulated = {"emulated.sites": 2, "emulated.sectors": 1, "emulated.ues_per_cell": 2, "emulated.load_mbps": 2}
    finished_run(tmp_path / "emulated", {**shared, **emulated, "clock": "lockstep", "emulated.agents": 1})

    assert (summary["reports"]["lost"], summary["mask_violations"]) == (0, 0)
    assert 1 <= summary["packet_delay_ms"]["p50"] <= 8
    assert {agent["clipped_values"] + agent["modem_stalls"] for agent in summary["agents"].values()} == {0}
    run = load(tmp_path / "lab")
    for cell in (0, 1):
        real, model = (load(tmp_path / name).table("samples", cell=cell) for name in ("lab", "emulated"))
        assert real["offered_mbps"][:4].sum() == pytest.approx(model["offered_mbps"][:4].sum(), rel=0.06)
        assert real["carried_mbps"][:4].sum() == pytest.approx(real["offered_mbps"][:4].sum(), rel=0.08)
    assert run.table("samples", cell=0)["carried_mbps"][-2] > 1
    figures = [run.table("measures", cell=cell, source="lab") for cell in (0, 1)]
    offered, carried = (figures[0][f"figures.uplink_{name}_mbps"][:4].mean() for name in ("offered", "carried"))
    assert carried == pytest.approx(offered, rel=0.1)
    assert (offered > 0.6, figures[1]["figures.uplink_carried_mbps"].sum()) == (True, 0)
    # QPSK on every sample has 512/300 of the power of a band of 300 subcarriers.
    assert figures[0]["figures.tx_db"][1:4] == pytest.approx(2.32, abs=0.02)


def test_ctrl_c_during_attachment_ends_it_all_and_clears_up_after_a_run_that_was_killed(lab, tmp_path):
    with started("run", TWO_CELLS, "--out", tmp_path / "killed", *sets({**lab(), "duration": "5min"})) as run:
        until(lambda: plans_applied(tmp_path / "killed"))
        running, (process,) = modems_of(run), children(run, "lab.process")
        assert len({Path(f"/proc/{pid}/ns/net").readlink() for pid in (os.getpid(), *(m.pid for m in running))}) == 3
        run.send_signal(signal.SIGSTOP)
        process.kill()
    until(lambda: all_ended(running))
    assert len(lab.leftovers()) == 4

    with started("run", TWO_CELLS, "--out", tmp_path / "run", *sets(lab(ue_arguments="[--hang]"))) as run:
        running = until(lambda: len(found := modems_of(run)) == 2 and found)
        run.send_signal(signal.SIGINT)
        _, errors = run.communicate(timeout=120)
    assert "Traceback" not in errors
    assert (summary_of(tmp_path / "run")["status"], all_ended(running)) == ("interrupted", True)


def test_a_ue_that_ends_fails_the_run_with_its_last_words(lab, tmp_path):
    done = ranloop("run", TWO_CELLS, "--out", tmp_path / "run", *sets(lab(ue_arguments="[--crash]")))
    assert done.returncode == 1
    assert "-ue-0 has ended with exit code 1" in done.stderr
    assert "no cell found" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_ue_that_is_killed_outside_a_soak_fails_the_run(lab, tmp_path):
    with started("run", TWO_CELLS, "--out", tmp_path / "run", *sets({**lab(), "duration": "5min"})) as run:
        until(lambda: plans_applied(tmp_path / "run"))
        next(modem for modem in modems_of(run) if "-ue-" in modem.cwd()).kill()
        _, errors = run.communicate(timeout=120)
    assert (run.returncode, summary_of(tmp_path / "run")["status"]) == (1, "failed")
    assert "-ue-0 has left the channel emulator, and has ended with signal 9" in errors


@pytest.mark.skipif(not os.environ.get("OAI_BUILD_DIR"), reason="needs OAI_BUILD_DIR, a build of OpenAirInterface")
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("config", ["oai-two-cells", "oai-nr-two-cells"])
def test_real_cells_deliver_as_much_with_fewer_rbs_when_they_are_coordinated(tmp_path, config):
    open_band, coordinated = (
        finished_run(tmp_path / policy, {"scheduler.policy": policy}, ROOT / f"configs/{config}.yaml")
        for policy in ("first_fit", "coordinated")
    )
    assert coordinated["carried_mbps"] >= 0.99 * open_band["carried_mbps"] > 0.95 * open_band["offered_mbps"]
    assert coordinated["rbs"]["used"] <= 0.7 * open_band["used_rbs"]
