import numpy as np
import pytest
from scipy.special import j0

from ranloop.hw.radio import lte
from ranloop.hw.radio.coefficients import interference_matrix
from ranloop.hw.radio.fading import doppler_hz, fading_loop
from ranloop.hw.radio.layout import WRAPPING_SITES, ListedCell, hexagonal_layout, listed_layout, points_in_hexagons
from ranloop.hw.radio.propagation import Propagation, antenna_loss_db, macro_loss_db


def test_block_sizes_give_the_well_known_peak_rates():
    assert lte.block_bits(100)[28, [25, 50, 100]].tolist() == [18_336, 36_696, 75_376]


def test_block_sizes_never_fall_with_more_rbs_or_a_higher_mcs():
    bits = lte.block_bits(110)
    assert (np.diff(bits, axis=0) >= 0).all()
    assert (np.diff(bits, axis=1) >= 0).all()


def test_a_band_wider_than_the_table_is_split_over_carriers():
    assert lte.block_bits(250)[28, 200] == 2 * 75_376


def test_no_mcs_beats_shannon():
    bits_per_element = lte.block_bits(50)[:, 50] / (50 * 168)
    assert (bits_per_element < np.log2(1 + 10 ** (lte.mcs_sinr_db() / 10))).all()


def test_the_antenna_is_3_db_down_at_35_degrees_and_25_db_behind():
    assert antenna_loss_db(np.array([0.0, 35, -35, 325, 180])) == pytest.approx([0, 3, 3, 3, 25])


def test_macro_loss_matches_the_short_form_of_the_itu_model():
    distance_m = np.array([50.0, 250, 1000])
    assert macro_loss_db(distance_m, 2.0) == pytest.approx(13.54 + 39.08 * np.log10(distance_m) + 6.02, abs=0.05)


def test_cells_tile_the_plane():
    layout = hexagonal_layout(19)
    centres = layout.hexagons()
    distances = np.sort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)
    assert distances[:21, 1:7] == pytest.approx(np.sqrt(3) * layout.radius_m)


def test_points_are_uniform_in_a_hexagon():
    points = points_in_hexagons(np.zeros((50_000, 2)), 1.0, np.random.default_rng(1))
    assert (points**2).sum(axis=1).mean() == pytest.approx(5 / 12, rel=0.01)
    assert points.mean(axis=0) == pytest.approx(0, abs=0.01)


def test_shadowing_has_its_deviation_and_is_half_shared_between_sites():
    shadowing = Propagation(hexagonal_layout(2), 50).shadowing_db(40_000, 6.0, np.random.default_rng(1))
    assert shadowing.std(axis=0) == pytest.approx(6, rel=0.02)
    assert np.corrcoef(shadowing.T)[0, [1, 3]] == pytest.approx([1, 0.5], abs=0.02)


@pytest.mark.parametrize("speed_kmh", [3, 30, 120])
def test_fading_is_rayleigh_with_the_bessel_autocorrelation(speed_kmh):
    doppler = doppler_hz(speed_kmh, 2.0)
    channel = fading_loop(2**14, 50, doppler, np.random.default_rng(1))
    lags = np.unique(np.rint(np.array([0.1, 0.25, 0.5]) * 1000 / doppler).astype(int))
    measured = [np.mean(channel * np.roll(channel, lag, axis=0).conj()).real for lag in lags]
    assert measured == pytest.approx(j0(2 * np.pi * doppler * lags / 1000), abs=0.04)
    assert np.mean(np.abs(channel) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.015)


def test_a_cell_is_disturbed_most_by_the_cells_that_it_borders():
    layout = hexagonal_layout(7)
    matrix = interference_matrix(Propagation(layout, 50))
    bordering = np.linalg.norm(layout.homes() - layout.homes()[0], axis=1).argsort()[1:7]
    assert set(np.argsort(-matrix[:, 0])[:4]) <= set(bordering)
    assert not matrix.diagonal().any()
    assert not np.allclose(matrix, matrix.T)


def test_a_small_cell_in_the_middle_of_a_macro_cell_counts_only_where_the_macro_cell_serves():
    sectors = [ListedCell("", "macro", 0, 0, azimuth_deg, None, None, None) for azimuth_deg in (0, 120, 240)]
    layout = listed_layout([*sectors, ListedCell("", "micro", 167, 0, None, None, None, None)], "5g", 6.0)
    propagation, rng = Propagation(layout, 250), np.random.default_rng(1)
    drawn = rng.integers(4, size=40_000)
    snr_db = propagation.snr_db(points_in_hexagons(layout.hexagons()[drawn], layout.radii_m()[drawn, None], rng))
    snr = 10 ** (snr_db[np.argmax(snr_db + propagation.bias_db, axis=1) == 0] / 10)
    assert interference_matrix(propagation)[3, 0] == pytest.approx(np.mean(snr[:, 3] / snr[:, 0]), rel=0.2)


@pytest.mark.parametrize("sectors", [1, 3])
@pytest.mark.parametrize("sites", WRAPPING_SITES)
def test_with_wrap_around_every_site_has_the_neighbours_of_the_middle_one(sites, sectors):
    layout = hexagonal_layout(sites, sectors=sectors, wrap_around=True)
    masts = np.array([(station.x_m, station.y_m) for station in layout.stations[::sectors]])
    from_the_middle = np.sort(np.linalg.norm(masts, axis=1))
    assert np.sort(layout.distances_m(masts, masts)) == pytest.approx(np.tile(from_the_middle, (sites, 1)))


def test_with_wrap_around_every_site_is_disturbed_alike():
    disturbed = interference_matrix(Propagation(hexagonal_layout(7, wrap_around=True), 50)).sum(axis=0).reshape(7, 3)
    assert disturbed == pytest.approx(np.tile(disturbed[0], (7, 1)), rel=0.02)
