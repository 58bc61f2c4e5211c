import math

import numpy as np
import pytest

from ranloop.orchestrator.study.candidates import candidates
from ranloop.orchestrator.study.config import Rate, StudyConfig
from ranloop.orchestrator.study.floorplan import Floorplan
from ranloop.orchestrator.study.steady import probe_sinr_db, rb_rate_mbps, settle

MICROS = {"network": {"sites": 3, "small_cells": {}}, "radio": {"preset": "5g"}}


def settled(policy, ue_mbps, **keys):
    defaults = {"network": {"sites": 3}, "iterations": {"tolerance": 1e-7, "most": 500}, "reuse_factors": [3]}
    floorplan = Floorplan(StudyConfig(**defaults | keys, policies=[policy]))
    ues = floorplan.drop(0)
    return floorplan, ues, settle(floorplan, ues, list(candidates(floorplan))[-1].start(), ue_mbps)


def shannon_mbps(sinr):
    return 4.5 * min(1, math.log2(1 + sinr) / math.log2(1001)) if sinr > 0.1 else 0


def test_the_rate_is_zero_out_of_range_and_flat_past_its_peak():
    sinr_db = np.array([-20, -10, 0, 10, 30, 45.0])
    assert rb_rate_mbps(sinr_db, Rate()) == pytest.approx([0, 0, *map(shannon_mbps, (1, 10)), 4.5, 4.5])
    assert rb_rate_mbps(sinr_db, Rate(curve="linear")) == pytest.approx([0, 0, 1.125, 2.25, 4.5, 4.5])


@pytest.mark.parametrize("ue_mbps", [0.3, 3.0])
@pytest.mark.parametrize(("policy", "overlap"), [("first_fit", min), ("random", lambda a, b: a * b / 50)])
def test_the_steady_state_solves_the_papers_equations(policy, overlap, ue_mbps):
    _, ues, state = settled(policy, ue_mbps)
    used, wanted = state.used_rbs, np.zeros(9)
    for ue, (cell, heard) in enumerate(zip(ues.hexagon, ues.snr.tolist(), strict=True)):
        others = sum(heard[x] * overlap(used[cell], used[x]) / used[cell] for x in range(9) if x != cell)
        sinr = heard[cell] / (1 + others)
        assert state.sinr_db[ue] == pytest.approx(10 * math.log10(sinr), abs=1e-3)
        wanted[cell] += ue_mbps / shannon_mbps(sinr)
    assert state.converged
    assert used == pytest.approx(np.minimum(wanted, 50), rel=1e-4)
    assert state.carried_mbps == pytest.approx(ue_mbps * np.minimum(1, 50 / wanted)[ues.hexagon], rel=1e-4)


@pytest.mark.parametrize("policy", ["reuse", "coordinated"])
def test_a_lone_site_that_splits_its_band_hears_only_noise(policy):
    _, ues, state = settled(policy, 0.5, network={"sites": 1})
    assert state.sinr_db == pytest.approx(10 * np.log10(ues.snr[np.arange(len(ues.snr)), ues.hexagon]), abs=1e-4)


def test_ffr_shields_the_worst_placed_quarter_of_a_cells_ues():
    _, ues, state = settled("ffr", 50.0, network={"sites": 1}, radio={"rbs": 48}, ues={"fewest": 32, "most": 32})
    signal = ues.snr[np.arange(96), ues.hexagon].astype(float)
    alone_db, crowded_db = 10 * np.log10([signal, signal / (1 + ues.snr.sum(axis=1, dtype=float) - signal)])
    worst = crowded_db.reshape(3, 32).argsort(axis=1).argsort(axis=1).ravel() < 8
    assert state.sinr_db == pytest.approx(np.where(worst, alone_db, crowded_db), abs=1e-3)
    assert state.used_rbs == pytest.approx([24 + 8] * 3)


def test_a_ue_out_of_range_gets_nothing_and_costs_nothing():
    _, _, state = settled("first_fit", 0.1, rate={"min_sinr_db": 99, "max_sinr_db": 100})
    assert not state.carried_mbps.any()
    assert not state.used_rbs.any()


@pytest.mark.parametrize("served_by", ["own_hexagon", "any_hexagon"])
def test_in_a_silent_network_ues_take_the_strongest_cell_after_its_bias(served_by):
    floorplan, ues, state = settled(
        "random", 0.5, **MICROS, iterations={"association": 1}, ues={"served_by": served_by}
    )
    biased_db = 10 * np.log10(ues.snr) + [6 * (station.kind == "micro") for station in floorplan.layout.stations]
    if served_by == "own_hexagon":
        biased_db[floorplan.hexagon_at(floorplan.layout.homes()) != ues.hexagon[:, None]] = -np.inf
    assert state.serving.tolist() == biased_db.argmax(axis=1).tolist()


def test_interference_moves_ues_only_during_the_association_phase():
    def serving(association, iterations):
        limits = {"association": association, "fewest": iterations, "most": iterations}
        return settled("reuse", 1.0, **MICROS, iterations=limits)[2].serving.tolist()

    assert serving(1, 4) != serving(3, 4) == serving(3, 9)


@pytest.mark.parametrize("policy", ["ffr", "coordinated"])
def test_a_map_shows_what_a_ue_at_that_place_gets(policy):
    floorplan, ues, state = settled(policy, 0.7, iterations={})
    assert probe_sinr_db(floorplan, ues, state.air) == pytest.approx(state.sinr_db)


def test_ffr_puts_a_lone_ue_in_the_larger_part_whatever_the_other_cells_hold():
    keys = {"radio": {"rbs": 7}, "reuse_factors": [1], "ues": {"fewest": 1, "most": 1}}
    assert settled("ffr", 100.0, **keys)[2].used_rbs.tolist() == [4] * 9
