"""Keys that have no effect, and a warm-up that does not fit."""

import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.checks import warn_of_unused_keys, why_unused
from ranloop.orchestrator.config.loader import dump_config, load_config

FAULT = "soak.faults=[{kind: delay, at: 1s}]"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ([FAULT], "soak.faults has no effect, since only `ranloop soak`"),
        (["joint.rbs=6", "joint.served=2"], "joint.rbs and joint.served have no effect, since joint.enabled is false"),
        (["clock=lockstep", "scheduler.deadline=5ms"], "scheduler.deadline has no effect"),
    ],
)
def test_a_key_without_effect_gets_one_warning(keys, words, caplog):
    warn_of_unused_keys(load_config(None, keys), "run")
    (message,) = caplog.messages
    assert words in message


def test_a_saved_config_with_every_key_gets_no_warning(tmp_path, caplog):
    (tmp_path / "saved.yaml").write_text(dump_config(load_config(None, ["clock=lockstep", FAULT])))
    config = load_config(tmp_path / "saved.yaml")
    warn_of_unused_keys(config, "soak")
    assert not caplog.messages
    assert why_unused(config, "soak.limits.warm_up", "sweep") and not why_unused(config, "joint.enabled", "sweep")


def test_a_warm_up_must_be_shorter_than_the_run_unless_only_the_run_was_shortened(tmp_path, caplog):
    (tmp_path / "lab.yaml").write_text("warmup: 2s")
    with pytest.raises(InputError, match="warmup is 10 s, which leaves nothing of a run of 10 s"):
        load_config(tmp_path / "lab.yaml", ["warmup=10s"])
    assert load_config(tmp_path / "lab.yaml", ["duration=1s"]).warmup == 0
    assert "lab.yaml:1: a warmup of 2 s does not fit a run of 1 s" in caplog.text
