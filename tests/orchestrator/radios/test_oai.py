import re

import pytest

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.testbed import Testbed
from tests.needs import ROOT, ranloop

MIXED = ROOT / "configs/oai.yaml"


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("joint.enabled=true", "cannot transmit jointly"),
        ("uplink={enabled: true, policy: mu_mimo}", "cannot tell apart UEs"),
        ("uplink={enabled: true, rbs: 50}", "has radio.rbs"),
        ("radio.tdd=DDDSU", "serves only DSUUD"),
        ("power.enabled=true", "cannot take downlink powers"),
        ("uav.enabled=true", "cannot serve as an aerial"),
        ("clock=lockstep", "cannot run in lockstep"),
        ("radio.rbs=30", "6, 25, 50 or 100"),
        ("oai=[{name: a}, {name: a}]", "two cells are named a"),
        ("oai=[{name: a, ring: /r}, {name: b, ring: /r}]", "have one ring"),
        ("oai=[{name: a, host: b}]", "not in lab.hosts"),
        ("oai=[{name: ../a}]", "no name for a real cell"),
        ("oai=[{name: emu-0}]", "no name for a real cell"),
        ("oai=[{name: a, build_dir: /b}]", "both build_dir and config"),
        ("oai=[{name: a, build_dir: b, config: /c}]", "start it with / or ~/"),
        ("oai=[{name: a, keep: true}]", "nothing would use its keep"),
    ],
)
def test_what_a_real_cell_cannot_do_is_a_config_error(override, words):
    with pytest.raises(InputError, match=re.escape(words)) as caught:
        load_config(MIXED, [override])
    assert str(caught.value).count("eNB") <= 1


@pytest.mark.slow
def test_check_describes_real_cells_without_looking_for_them():
    done = ranloop("check", ROOT / "configs/oai-attach.yaml")
    assert done.returncode == 0, done.stderr
    assert "enb-1 on this machine" in done.stdout


def test_a_real_cell_interferes_by_its_place_and_is_not_emulated():
    near, far = (Testbed(load_config(MIXED, [f"oai=[{{name: a, y_m: {y_m}}}]"])) for y_m in (500, 5000))
    assert near.interference[2, :2].min() > 100 * far.interference[2, :2].max() > 0
    assert len(near.radio_setup(near.specs[0], "").layout.stations) == 2
    assert near.group_rbs == 2
