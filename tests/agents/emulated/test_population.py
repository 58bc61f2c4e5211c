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
