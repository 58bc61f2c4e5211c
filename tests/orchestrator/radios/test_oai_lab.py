import re

import numpy as np
import pytest

from ranloop.agents.oai.traffic_log import BYTES, ROWS, Event, TrafficLog
from ranloop.base.errors import InputError
from ranloop.hw.channel.mixer import Links
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.radios.oai.lab.traffic import Flows
from ranloop.orchestrator.testbed import Testbed
from tests.needs import ROOT

TWO_CELLS = ROOT / "configs/oai-two-cells.yaml"


def planner(*overrides, config=TWO_CELLS):
    return load_config(config, overrides).radio_groups[1]._planner


def snr_db(links: Links):
    return 20 * np.log10(512 * links.gains / links.noise_rms)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("oai=[]", "list from 1 to 64"),
        ("oai=[{name: a, keep: true}, {name: b}]", "remove its keep"),
        ("oai_lab.load_mbps=[1, 2, 3]", "has 3 loads"),
        ("oai_lab.snr_db=[[30, 20]]", "a row for each of the 2 cells"),
        ("oai_lab.delay_us=[[1], [2]]", "a value for each cell"),
        ("oai_lab.ue_places_m=[[0, 0]]", "give each of 2 UEs one"),
        ("oai_lab.link_gains=[{cell: enb-2, gain_db: 3}]", "is no cell"),
        ("oai_lab.link_gains=[{cell: enb-1, gain_db: 3, ue: 1}]", "has no UE 1"),
        ("slices=[{name: a, ues: 2, share: 1}]", "raise oai_lab.ues_per_cell"),
    ],
)
def test_a_lab_that_does_not_fit_together_is_a_config_error(override, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load_config(TWO_CELLS, [override])


def test_a_build_that_is_missing_or_lacks_a_part_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("OAI_BUILD_DIR", raising=False)
    with pytest.raises(InputError, match="set OAI_BUILD_DIR"):
        planner().plan(tmp_path, tmp_path)
    monkeypatch.setenv("OAI_BUILD_DIR", str(tmp_path))
    for lacking in ("lte-softmodem", "lte-uesoftmodem"):
        with pytest.raises(InputError, match=f"holds no {lacking}"):
            planner().plan(tmp_path, tmp_path)
        (tmp_path / lacking).touch()
    with pytest.raises(InputError, match="have no ci-scripts/conf_files/enb"):
        planner().plan(tmp_path, tmp_path)
    (tmp_path / "enb.conf").write_text("# N_RB_DL = 25;\n  N_RB_DL = 50;\n")
    with pytest.raises(InputError, match=re.escape("has 50 RBs, but radio.rbs is 25")):
        planner(f"oai=[{{name: a, config: {tmp_path}/enb.conf}}, {{name: b}}]").plan(tmp_path, tmp_path)


def test_links_have_the_snrs_that_were_set_and_give_the_scheduler_its_matrix():
    keys = ["oai_lab.snr_db=[[30, 21], [12, 25]]", "oai_lab.link_gains=[{cell: enb-0, ues_of: enb-1, gain_db: 3}]"]
    budget = planner(*keys, "oai_lab.uplink_snr_db=20").budget
    downlink, uplink = budget.links()
    assert snr_db(downlink) == pytest.approx(np.array([[30, 15], [21, 25]]))
    assert snr_db(uplink) == pytest.approx(np.array([[20, 11], [10, 20]]))
    assert all(np.array_equal(links.gains, np.eye(2)) for links in budget.links(coupled=False))
    assert Testbed(load_config(TWO_CELLS, keys)).interference == pytest.approx(np.array([[0, 0.1], [10**-0.9, 0]]))


def test_the_geometry_gives_gains_and_delays_and_draws_ues_inside_their_cells():
    placed = planner("oai_lab.snr_db=null", "oai_lab.ue_places_m=[[100, 0], [300, 0]]").budget
    # M.2135's urban macro loses 39.1 dB a decade.
    assert placed.snr_db[:, 0] - placed.snr_db[:, 1] == pytest.approx(39.09 * np.log10([4, 2 / 3]), abs=0.05)
    assert placed.delays_s[0] * 299_792_458 == pytest.approx([100, 400])
    drawn = planner("oai_lab.snr_db=null", "oai_lab.ues_per_cell=16", "oai_lab.shadowing_db=8").budget
    assert drawn.snr_db.argmax(axis=1).tolist() == [0] * 16 + [1] * 16


def test_a_packet_is_delivered_with_its_delay_or_dropped_by_a_gap_or_a_full_queue(tmp_path):
    setup = planner("oai_lab.traffic=constant", "oai_lab.load_mbps=12", "oai_lab.buffer_kb=6").conditions.downlink
    written, sent = TrafficLog(tmp_path / "log", 1), []
    flows, read = Flows(setup, 0, written, uplink=False), TrafficLog(tmp_path / "log")
    for tti in range(6):
        flows.offer(tti, lambda _, payload: sent.append(payload), lambda _, tti=tti: 100 + tti)
    for payload in (sent[0], sent[0], b"stray", sent[3]):
        flows.receive(0, payload, 110)
    rows = read.read(2**62)
    assert [len(payload) + 28 for payload in sent] == [1500] * 4
    assert [rows[rows[:, 1] == event, BYTES].sum() // 1500 for event in Event] == [6, 4, 2]
    assert rows[rows[:, 1] == Event.DELIVERED, -1].tolist() == [10_000, 7000]


def test_a_trace_gives_each_cell_its_load(tmp_path):
    (tmp_path / "load.csv").write_text("time_s,enb-1 (Mbps),enb-0 (Mbps)\n0,12,0\n1,0,6\n2,0,6\n")
    setup = planner(f"oai_lab.trace={tmp_path}/load.csv", "oai_lab.traffic=constant").conditions.downlink
    for cell, expected in enumerate([[0, 500], [1000, 1000]]):
        flows, sent, counts = Flows(setup, cell, TrafficLog(tmp_path / "log", 1), uplink=False), [], []
        for tti in (999, 1999):
            flows._waiting_bits[:] = -(10**9)
            flows.offer(tti, lambda *packet, sent=sent: sent.append(packet), lambda _: 0)
            counts.append(len(sent))
        assert counts == expected


def test_an_agent_that_falls_a_whole_log_behind_counts_what_it_missed(tmp_path):
    written, read = TrafficLog(tmp_path / "log", 1), TrafficLog(tmp_path / "log")
    for number in range(ROWS + 10):
        written.add(Event.OFFERED, False, 0, number)
    assert len(read.read(0)) == 0
    assert read.read(2**62)[:, BYTES].tolist() == list(range(read.missed, ROWS + 10))
    assert 10 <= read.missed <= 11
