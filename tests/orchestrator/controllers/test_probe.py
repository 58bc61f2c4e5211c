import numpy as np
import pytest

from ranloop.base.errors import RunError
from ranloop.orchestrator.controllers.probe import learned_matrix
from ranloop.orchestrator.inputs.matrix import read_interference
from tests.needs import ranloop
from tests.runs import sets

NAMES = ["cell-0", "cell-1", "cell-2"]


@pytest.mark.slow
def test_the_probe_learns_the_gains_that_were_set_and_writes_a_file_that_a_config_can_name(tmp_path):
    relative_db = np.array([[0, -4, -13], [-9, 0, -80], [-16, -6, 0]])  # [the UE's cell, the cell heard]
    keys = {"clock": "lockstep", "emulated.sites": 3, "emulated.sectors": 1, "emulated.ue_antennas": 1}
    keys |= {"emulated.ues_per_cell": 1, "emulated.fading": "false", "emulated.snr_db": (35 + relative_db).tolist()}
    (tmp_path / "lab.yaml").write_text("emulated: {agents: 1}\nscheduler: {interference: interference.csv}\n")
    done = ranloop("probe", "lab.yaml", "--turn=300", "--rounds=1", *sets(keys), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    learned = read_interference(tmp_path / "interference.csv", None, NAMES)
    heard = (relative_db.T < 0) & (relative_db.T > -30)
    assert 10 * np.log10(learned[heard]) == pytest.approx(relative_db.T[heard], abs=1.5)
    assert not learned[~heard].any()
    again = ranloop("probe", "lab.yaml", cwd=tmp_path)
    assert (again.returncode, "exists already" in again.stderr) == (2, True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sender": [0, np.nan]}, "b never sent alone"),
        ({"used": [1, 0.2]}, "b used only 20% of its band"),
        ({"heard_1": [np.nan, 0]}, "b had no UE while a sent"),
    ],
)
def test_a_probe_that_could_not_measure_says_why(changes, words):
    metrics = {"sender": [0, 1], "used": [1, 1], "heard_0": [0, 0.1], "heard_1": [0.1, 0]} | changes
    with pytest.raises(RunError, match=words):
        learned_matrix({name: np.array(values) for name, values in metrics.items()}, ["a", "b"], 1)
