import numpy as np
import pytest
from scipy.spatial.distance import pdist

from ranloop.hw.radio.layout import hexagonal_layout
from ranloop.hw.radio.propagation import Propagation, macro_loss_db
from ranloop.orchestrator.study.config import StudyConfig
from ranloop.orchestrator.study.floorplan import Floorplan, three_point_matrix
from ranloop.orchestrator.study.tiling import TILE_HEXAGONS, tile


@pytest.mark.parametrize("size", TILE_HEXAGONS)
def test_tiles_cover_every_hexagon_once_and_the_inner_ones_have_one_shape(size):
    layout = hexagonal_layout(200)
    tiles, centres = tile(layout, size), layout.hexagons()
    assert sorted(np.concatenate(tiles)) == list(range(600))
    assert 0 in tiles[0]
    assert [len(each) for each in tiles[:7]] == [size] * 7
    for each in tiles[1:7]:
        assert np.sort(pdist(centres[each])) == pytest.approx(np.sort(pdist(centres[tiles[0]])))


def test_the_papers_clusters_are_a_site_a_triangle_of_sites_and_a_site_with_its_ring():
    layout = hexagonal_layout(61)
    masts = np.array([(station.x_m, station.y_m) for station in layout.stations])
    assert tile(layout, 3)[0].tolist() == [0, 1, 2]
    assert pdist(masts[tile(layout, 9)[0][::3]]) == pytest.approx([500] * 3)
    assert tile(layout, 21)[0].tolist() == list(range(21))
    assert [len(each) for each in tile(layout, 21)[:7]] == [21] * 7


def test_each_hexagon_gets_25_to_35_ues_and_each_snapshot_others():
    floorplan = Floorplan(StudyConfig())
    counts = [np.bincount(floorplan.drop(snapshot).hexagon) for snapshot in (0, 0, 1)]
    assert (len(counts[0]), counts[0].min(), counts[0].max()) == (183, 25, 35)
    assert counts[0].tolist() == counts[1].tolist() != counts[2].tolist()


@pytest.mark.parametrize(("kind", "count"), [("micro", 5), ("pico", 15)])
def test_a_hexagon_holds_its_macro_and_the_small_cells_that_stand_in_it(kind, count):
    network = {"sites": 7, "small_cells": {"kind": kind, "per_hexagon": count}}
    floorplan = Floorplan(StudyConfig(network=network, radio={"preset": "5g"}))
    for centre, cells in zip(floorplan.centres_m, floorplan.cells_of, strict=True):
        stations = [floorplan.layout.stations[cell] for cell in cells]
        assert [station.kind for station in stations] == ["macro"] + [kind] * count
        assert max(np.hypot(s.x_m - centre[0], s.y_m - centre[1]) for s in stations) <= 500 / 3 + 1e-6


def test_three_point_coefficients_match_a_link_budget():
    matrix = three_point_matrix(Propagation(hexagonal_layout(1), 50))
    noise_dbm = -174 + 10 * np.log10(180e3) + 9
    on_axis_db = 46 + 18 - 10 * np.log10(50) - macro_loss_db(np.array(100.0), 2.0) - noise_dbm
    # The next sector sees the points 90°, 120° and 150° off its axis.
    expected = np.mean(10 ** ((on_axis_db - np.array([12 * (90 / 70) ** 2, 25, 25])) / 10))
    assert matrix == pytest.approx(expected * (1 - np.eye(3)))
