import dwave.graphs
import networkx as nx
import pytest
from dwave.embedding import verify_embedding

from ranloop.base.errors import InputError
from ranloop.hw.annealers.calls import anneal, prepare
from ranloop.hw.annealers.dwave import cliques
from ranloop.hw.annealers.errors import LateAnswerError, SamplerError
from ranloop.hw.annealers.settings import MockQpuSettings, QpuSettings
from tests.qubos import dense_qubo


@pytest.mark.parametrize(("topology", "largest"), [("pegasus", 180), ("zephyr", 184)])
@pytest.mark.slow
def test_a_whole_chip_holds_its_known_largest_clique_and_no_more(sampler, topology, largest):
    # K(12m - 12) on Pegasus 16, and K(16m - 8) on Zephyr 12.
    mock = sampler("mock-qpu", mock_qpu=MockQpuSettings(topology, sweeps=2))
    with pytest.raises(InputError, match=f"300 variables is too big to embed.* has {largest};"):
        prepare(mock, 300)
    assert anneal(mock, dense_qubo(largest), reads=1).samples.shape == (1, largest)
    with pytest.raises(SamplerError, match="too big to embed"):
        anneal(mock, dense_qubo(largest + 1))


@pytest.mark.parametrize("graph", [dwave.graphs.pegasus_graph(3), dwave.graphs.zephyr_graph(2)])
def test_every_size_gets_a_true_clique_on_a_chip_with_dead_qubits(api, graph):
    graph.remove_nodes_from(sorted(graph)[::37])
    for size in range(1, 15):
        verify_embedding(cliques.Cliques(graph).fitting(size), nx.complete_graph(size), graph)


def test_cliques_are_found_once_and_again_only_for_a_damaged_file_or_another_graph(api, tmp_path, monkeypatch):
    searched, find = [], cliques.find_clique_embedding
    monkeypatch.setattr(
        cliques, "find_clique_embedding", lambda size, *rest, **more: searched.append(size) or find(size, *rest, **more)
    )
    graph = dwave.graphs.pegasus_graph(4)
    for _ in range(2):
        ready = cliques.Cliques(graph)
        assert ready.prepare(18)
        assert [len(ready.fitting(size)) for size in (2, 5, 13)] == [4, 12, 18]
    assert searched == [18, 4, 12]

    (file,) = tmp_path.rglob("4.json")
    apart = [[qubit] for qubit in nx.maximal_independent_set(graph, seed=1)[:4]]
    for damage in ("[[1", "7", "[[], [], [], []]", str(apart)):
        file.write_text(damage)
        verify_embedding(cliques.Cliques(graph).fitting(4), nx.complete_graph(4), graph)
    graph.remove_node(ready.fitting(18)[0][0])
    verify_embedding(cliques.Cliques(graph).fitting(18), nx.complete_graph(18), graph)
    assert searched[3:] == [4, 4, 4, 4, 18]


def test_weak_chains_break_and_strong_ones_hold(sampler):
    broken = {}
    for strength in (0.01, 20):
        mock = sampler("mock-qpu", mock_qpu=MockQpuSettings(size=4), qpu=QpuSettings(chain_strength=strength))
        broken[strength] = anneal(mock, dense_qubo(20, vartype="SPIN"), reads=20, seed=1).metrics[
            "chain_break_fraction"
        ]
    assert broken[0.01] > 0.3
    assert broken[20] == 0


def test_a_delay_beyond_the_time_budget_is_a_late_answer_and_made_up_timing_is_left_out(sampler):
    with pytest.raises(LateAnswerError):
        anneal(sampler("mock-qpu", mock_qpu=MockQpuSettings(size=2, delay_s=3600)), dense_qubo(3), budget_s=0.01)
    metrics = anneal(sampler("mock-qpu", mock_qpu=MockQpuSettings(size=2, delay_s=0.02)), dense_qubo(3)).metrics
    assert metrics["sample_ms"] >= metrics["queue_ms"] == 20
    assert not [name for name in metrics if name.startswith("qpu_")]
