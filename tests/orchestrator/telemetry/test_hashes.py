import os
import sys

import numpy as np
import pytest

import ranloop
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.telemetry.hashes import hashes_of, in_words

POLICY = """
import ranloop

class Mine(ranloop.Controller):
    def decide(self, observation):
        from hashed_parts.network import GAIN
"""


@pytest.fixture
def hashes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    files = ("hashed_parts/network.py", "hashed_parts/layers.py", "unrelated.py", "model.npz", "checkpoint/weights")
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("from . import layers\n" * name.endswith("network.py"))
    (tmp_path / "hashed_policy.py").write_text(POLICY)
    os.mkfifo("pipe")
    options = "{models: [{file: model.npz}], from: checkpoint, here: ., pipe: pipe, text: a word, empty: ''}"
    config = load_config(None, ["scheduler.policy=hashed_policy:Mine", f"scheduler.options={options}"])
    yield lambda given=None: in_words(hashes_of(config, given and {"hashed_policy:Mine": given}))
    sys.modules.pop("hashed_policy", None)


@pytest.mark.parametrize(
    ("file", "changed"),
    [
        ("hashed_policy.py", ["code of masks"]),
        ("hashed_parts/layers.py", ["code of masks"]),
        ("model.npz", ["content of model.npz (masks)"]),
        ("checkpoint/weights", ["content of checkpoint (masks)"]),
        ("unrelated.py", []),
    ],
)
def test_an_edit_changes_the_hash_of_what_depends_on_it_and_no_other(hashes, tmp_path, file, changed):
    before = hashes()
    with (tmp_path / file).open("a") as edited:
        edited.write("GAIN = 2\n")
    assert [key for key, found in hashes().items() if found != before[key]] == changed
    assert len(before) == 4


def test_a_class_from_a_notebook_is_known_by_what_its_methods_do(hashes):
    def made(gain):
        names = {"__name__": "notebook", "ranloop": ranloop, "GAIN": gain}
        exec("class Mine(ranloop.Controller):\n    def decide(self, observation):\n        return GAIN", names)
        return hashes(names["Mine"])["code of masks"]

    assert made(1) == made(1) != made(2)


def test_an_object_is_also_known_by_what_it_has_learned(hashes):
    class Learner(ranloop.Controller):
        def decide(self, observation):
            return ranloop.Decision({})

    def trained(weight):
        controller = Learner()
        controller.weights = np.full(3, weight)
        return hashes(controller)["state of masks"]

    assert trained(1.0) == trained(1.0) != trained(2.0)


def test_a_file_that_only_the_scenario_names_is_hashed(hashes, tmp_path):
    later = "{scheduler.policy: 'hashed_policy:Mine', scheduler.options: {file: model.npz}}"
    found = in_words(hashes_of(load_config(None, [f"scenario=[{{at: 1s, set: {later}}}]"])))
    assert found.items() < hashes().items() and "content of model.npz (masks)" in found
