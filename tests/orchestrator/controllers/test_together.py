"""The rules of docs/algorithms/together.md, on configs/all.yaml."""

from functools import cache

import numpy as np
import pytest

from tests.loops import Loop
from tests.needs import ROOT

JOINT_RBS = 4


@cache
def settled(**off):
    keys = {"emulated.agents": 1, **{key.replace("_", ".", 1): value for key, value in off.items()}}
    loop = Loop(keys, ROOT / "configs/all.yaml")
    loop.run(1000)
    return loop, loop.run(1000)


@pytest.mark.slow
def test_on_the_air_each_rb_has_the_power_of_its_owner():
    loop, _ = settled()
    air, joint_peak = loop.radios[0]._air, 0
    loop.run(410)  # until the levels have fallen
    for _ in range(80):
        masks, levels = loop.decisions["masks"].arrays["masks"], loop.decisions["power"].arrays["power_levels"]
        beams = loop.decisions["joint"].arrays["joint_beams"]
        assert loop.run(1)["mask_violations"].sum() == 0
        own, joint = np.split(air.emission(loop.tti - 1)[:, :50], [50 - JOINT_RBS], axis=1)
        assert not masks[:, -JOINT_RBS:].any()
        assert ((own == 0) | (masks[:, :-JOINT_RBS] & (own == levels.astype(np.float32)[:, None]))).all()
        planned = (np.abs(beams) ** 2).reshape(3, 3, JOINT_RBS, 3).sum(axis=1).transpose(0, 2, 1).reshape(9, -1)
        assert (joint <= planned + 1e-5).all()
        joint_peak = max(joint_peak, joint.max())
    assert levels.max() < 0.01
    assert joint_peak == pytest.approx(1, abs=1e-3)


def test_power_planning_saves_its_power_and_joint_transmission_keeps_its_rate():
    (_, together), (_, full) = settled(), settled(power_method="full_power")
    assert together["carried_mbps"].mean() == pytest.approx(together["offered_mbps"].mean(), rel=0.005)
    assert together["power.radiated_w"].mean() < full["power.radiated_w"].mean() / 4
    assert together["joint.carried_mbps"].mean() >= 0.9 * full["joint.carried_mbps"].mean() > 0


def test_the_uplink_is_the_same_to_the_bit_without_the_others():
    (_, together), (_, alone) = settled(), settled(power_enabled=False, joint_enabled=False)
    names = [name for name in alone if name.startswith("uplink.")]
    assert names
    assert [together[name].tobytes() for name in names] == [alone[name].tobytes() for name in names]


def test_masks_still_raise_the_sinr_and_do_not_move_the_powers():
    (loop, together), (_, unplaced) = settled(), settled(scheduler_policy="first_fit")
    assert loop.decisions["masks"].arrays["masks"][:, :-JOINT_RBS].mean() < 0.9
    assert together["sinr_db"].mean() > unplaced["sinr_db"].mean() + 0.5
    assert together["power.level"].mean() == pytest.approx(unplaced["power.level"].mean(), rel=0.1)
