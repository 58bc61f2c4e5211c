import pytest

from ranloop.orchestrator.bench import calibration
from tests.needs import missing


@pytest.mark.slow
def test_with_3gpps_scenario_the_drop_has_3gpps_geometry_and_coupling_loss():
    ours_db = calibration.drop_percentiles_db(calibration.AS_3GPP, 3000)
    for figure, reference_db in calibration.REFERENCE_DB.items():
        assert ours_db[figure] == pytest.approx(reference_db, abs=2)


@pytest.mark.slow
def test_the_urban_path_loss_is_that_of_ns3(tmp_path):
    if (probe := calibration.build_probe(tmp_path)) is None:
        missing("needs ns-3: apt-get install g++ libns3-dev")
    assert calibration.path_loss_error_db(probe) < 0.01
