"""The plug-in's two loops around a UE's link, against simple models of a UE."""

import ctypes
from collections import deque

import numpy as np
import pytest

from ranloop.hw.oai.order import Opening, Order, UeOrder

OPEN = Opening(np.ones(25, bool))


@pytest.fixture
def pair(pair):
    _, ring = pair
    ring.lease(2**63)
    return pair


def send(cell, cqi_mcs, best_mcs, ttis, rnti=7):
    """The MCS of each block, to a UE that decodes up to `best_mcs` and says so 8 TTIs later."""
    sent = []
    for tti in range(ttis):
        cell.begin()
        user = cell.user(0, rnti)
        if tti >= 8:
            cell.note_feedback(user, True, sent[-8] <= best_mcs, 10, sent[-8])
        sent.append(cell.choose_mcs(user, cqi_mcs))
        cell.publish(tti, 0)
    return np.array(sent)


@pytest.mark.parametrize(("cqi_mcs", "best_mcs"), [(11, 24), (27, 12)])
def test_the_outer_loop_finds_the_mcs_at_which_one_block_in_ten_fails(pair, cqi_mcs, best_mcs):
    cell, ring = pair
    ring.order(Order(OPEN, adapts=True))
    settled = send(cell, cqi_mcs, best_mcs, 2000)[500:]
    assert np.mean(settled > best_mcs) == pytest.approx(0.1, abs=0.01)
    assert best_mcs - 2 < settled.mean() < best_mcs + 1
    assert sum(record.failed for record in list(iter(ring.read, None))[508:]) == (settled[:-8] > best_mcs).sum()
    assert send(cell, cqi_mcs, best_mcs, 1, rnti=8) == cqi_mcs, "the next UE in that place starts afresh"


def test_turned_off_the_cqi_alone_chooses_under_a_cap(pair):
    cell, ring = pair
    ring.order(Order(OPEN, ues=[UeOrder(1, 8, max_mcs=5)]))
    assert set(send(cell, 11, 24, 100)) == {11}
    assert set(send(cell, 11, 24, 100, rnti=8)) == {5}


def test_time_under_a_cap_does_not_wind_the_loop_up(pair):
    cell, ring = pair
    ring.order(Order(OPEN, adapts=True, ues=[UeOrder(1, 7, max_mcs=15)]))
    assert send(cell, 11, 20, 1000).max() == 15
    ring.order(Order(OPEN, adapts=True))
    assert send(cell, 11, 20, 1) == 15


@pytest.mark.parametrize("target_db", [3.0, 17.4, 35.0])
def test_a_ue_is_steered_to_its_planned_power_and_left_there(pair, target_db):
    cell, ring = pair
    ring.order(Order(OPEN, ues=[UeOrder(1, 7, round(10 * target_db), uplink_rbs=4)]))
    headroom_db, on_their_way, steps, added_db = 20, deque([0] * 8), [], 6
    for tti in range(300):
        cell.begin()
        cell.request(user := cell.user(0, 7), 15, 0, 0)
        headroom_db -= on_their_way.popleft()
        if tti % 20 == 0:
            cell.note_headroom(user, min(40, headroom_db + added_db))
        cell.note_uplink_snr(user, ctypes.c_float(50 - headroom_db - added_db))
        steps.append(cell.power_step(user, 1, added_db, added_db))
        on_their_way.append(steps[-1])
        cell.publish(tti, 0)
    *_, last = iter(ring.read, None)
    assert headroom_db == pytest.approx(target_db, abs=0.7)
    assert not any(steps[30:])
    assert (last.ues[0].uplink_headroom_tenths, last.ues[0].uplink_best_snr_tenths) == (10 * headroom_db, 500)
