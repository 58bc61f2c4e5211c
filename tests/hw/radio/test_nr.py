import numpy as np
import pytest
from py3gpp import nrPDSCHMCSTables

from ranloop.hw.radio import lte, nr
from ranloop.hw.radio.link import nr_link, shannon_sinr_db
from ranloop.hw.radio.numerology import Numerology
from ranloop.orchestrator.bench.nr import differing_block_sizes


@pytest.mark.parametrize("table", ["qam64", "qam256"])
@pytest.mark.parametrize("elements", [48, 138, 144, 168])
def test_block_sizes_equal_those_of_py3gpp(table, elements):
    assert differing_block_sizes(table, elements) == 0


def test_the_64_qam_tables_are_those_of_py3gpp_and_of_lte():
    theirs, mcs = nrPDSCHMCSTables().QAM64Table, np.arange(29)
    assert np.array_equal(nr.modulation_and_rate("qam64"), [theirs.Qm(mcs), theirs.Rate(mcs)])
    assert nr.cqi_efficiency("qam64") == pytest.approx(lte.CQI_EFFICIENCY, abs=1e-4)


def test_the_256_qam_cqis_are_every_other_mcs():
    assert nr.cqi_efficiency("qam256")[1:].tolist() == nr.mcs_efficiency("qam256")[1::2].tolist()
    assert nr.cqi_efficiency("qam256")[-1] == pytest.approx(7.4063, abs=1e-4)


@pytest.mark.parametrize("table", ["qam64", "qam256"])
def test_no_mcs_beats_shannon_and_the_best_cqi_reaches_the_best_mcs(table):
    link = nr_link(273, nr.Pdsch(table))
    assert (link.mcs_db > shannon_sinr_db(link.block_bits[:, -1] / (273 * 144)) + 2).all()
    assert link.mcs_db[-1] == pytest.approx(link.cqi_db[-1])
    assert link.saturation_db > link.mcs_db[-1] + 6
    assert (np.diff(link.block_bits, axis=1) >= 0).all()


def test_a_special_slot_carries_its_symbols_share_and_an_uplink_slot_nothing():
    link = nr_link(106, nr.Pdsch(), "DSU")
    whole, special, uplink = map(link.block_bits_at, (3, 4, 5))
    assert special[-1, -1] / whole[-1, -1] == pytest.approx((5 * 12 - 12) / (13 * 12 - 12), rel=0.03)
    assert uplink is None


@pytest.mark.parametrize("tdd", ["", "DDDSU", "UDSUU"])
def test_uplink_slots_are_counted(tdd):
    numerology = Numerology("nr", 30, tdd)
    counts = [numerology.uplink_slots_before(tti) for tti in range(-7, 24)]
    assert np.diff(counts).tolist() == [numerology.has_uplink(tti) for tti in range(-7, 23)]
