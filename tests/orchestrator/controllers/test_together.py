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
def test_on_the_air_a_scheduler_sends_at_the_planned_power_and_joint_transmission_within_it():
    loop, _ = settled()
    radio, joint_peak = loop.radios[0], 0
    loop.run(410)  # until the levels have fallen
    levels = loop.decisions["power"].arrays["power_levels"].astype(np.float32)[:, None]
    for _ in range(80):
        assert loop.run(1)["mask_violations"].sum() == 0
        shares, claimed = radio._air.emission(loop.tti - 1)[:, :50] / levels, radio.features["joint"]._cells.claimed
        assert not claimed[:, :-JOINT_RBS].any()
        assert np.isin(shares[~claimed], (0, 1)).all()
        joint_peak = max(joint_peak, shares[claimed].max(initial=0))
    assert levels.max() < 1
    assert joint_peak == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_power_planning_saves_its_power_and_joint_transmission_still_sends():
    (_, together), (_, full) = settled(), settled(power_method="full_power")
    assert together["carried_mbps"].mean() == pytest.approx(together["offered_mbps"].mean(), rel=0.005)
    assert together["power.radiated_w"].mean() < full["power.radiated_w"].mean() / 4
    assert together["joint.carried_mbps"].mean() > 0


@pytest.mark.slow
def test_the_uplink_is_the_same_to_the_bit_without_the_others():
    (_, together), (_, alone) = settled(), settled(power_enabled=False, joint_enabled=False)
    names = [name for name in alone if name.startswith("uplink.")]
    assert names
    assert [together[name].tobytes() for name in names] == [alone[name].tobytes() for name in names]


@pytest.mark.slow
def test_masks_still_raise_the_sinr_and_do_not_move_the_powers():
    (_, together), (_, unplaced) = settled(), settled(scheduler_policy="first_fit")
    assert together["sinr_db"].mean() > unplaced["sinr_db"].mean() + 0.5
    assert together["power.level"].mean() == pytest.approx(unplaced["power.level"].mean(), rel=0.1)
