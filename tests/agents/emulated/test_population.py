import numpy as np
import pytest

from ranloop.agents.emulated.population import populate


def geometry_db(population):
    return 10 * np.log10(population.signal / (1 + population.interference.sum(axis=2)))


def test_with_wrap_around_the_outer_cells_fare_like_the_middle_ones(setups):
    plain, wrapped = (
        geometry_db(populate(setups(sites=7, ues_per_cell=300, wrap_around=wrap)[0])) for wrap in (False, True)
    )
    assert np.median(plain[3:]) > np.median(plain[:3]) + 2
    assert np.median(wrapped[3:]) == pytest.approx(np.median(wrapped[:3]), abs=0.7)
    assert np.median(wrapped) == pytest.approx(np.median(plain[:3]), abs=0.7)


def test_an_indoor_ue_keeps_its_place_and_loses_as_much_to_every_cell(setups):
    outdoors, mixed = (populate(setups(ues_per_cell=200, indoor_share=share)[0]) for share in (0, 0.8))
    loss_db = 10 * np.log10(outdoors.signal / mixed.signal)
    assert (mixed.places_m == outdoors.places_m).all()
    assert np.mean(loss_db > 0) == pytest.approx(0.8, abs=0.03)
    assert np.percentile(loss_db[loss_db > 0], [0, 50, 100]) == pytest.approx([20, 26.25, 32.5], abs=0.5)
    assert 10 * np.log10(outdoors.interference[..., 0] / mixed.interference[..., 0]) == pytest.approx(loss_db, abs=1e-4)


LAB = {"sites": 2, "sectors": 1, "ues_per_cell": 2}


@pytest.mark.parametrize(
    ("rows", "signal_db", "other_db"),
    [
        ([[30, 21], [10, 25]], [[30, 30], [25, 25]], [[21, 21], [10, 10]]),
        ([[30, 21], [12, 14], [10, 25], [0, 5]], [[30, 12], [25, 5]], [[21, 14], [10, 0]]),
    ],
)
def test_a_matrix_of_snrs_has_a_row_for_each_cell_or_for_each_ue(setups, rows, signal_db, other_db):
    parts = [populate(setup) for setup in setups(**LAB, snr_db=rows, agents=2)]
    assert 10 * np.log10([part.signal[0] for part in parts]) == pytest.approx(np.array(signal_db))
    assert 10 * np.log10([part.interference[0, :, 0] for part in parts]) == pytest.approx(np.array(other_db))


def test_a_link_gain_changes_the_links_that_it_names_and_no_others(setups):
    gains = "[{cell: cell-1, gain_db: -10}, {cell: cell-0, ues_of: cell-0, ue: 1, gain_db: 3}]"
    plain, changed = (populate(setups(**LAB, link_gains=each)[0]) for each in ("[]", gains))
    assert 10 * np.log10(changed.signal / plain.signal) == pytest.approx(np.array([[0, 3], [-10, -10]]), abs=1e-4)
    ratio = changed.interference[..., 0] / plain.interference[..., 0]
    assert 10 * np.log10(ratio) == pytest.approx(np.array([[-10, -10], [0, 0]]), abs=1e-4)
