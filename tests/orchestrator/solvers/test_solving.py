import json

import pytest

from ranloop.hw.annealers.settings import NealSettings
from ranloop.hw.annealers.simulated import Neal
from ranloop.orchestrator.solvers import solving
from ranloop.orchestrator.solvers.solving import Solving
from tests.needs import ROOT


class SlowToEmbed(Neal):
    """On a clock of its own, each larger size takes it a second."""

    def __init__(self):
        super().__init__(NealSettings(reads=2, sweeps=50))
        self.now_s, self.variables = 0.0, 0

    def prepare(self, variables):
        self.now_s += variables > self.variables
        self.variables = max(self.variables, variables)

    def sample(self, bqm, **options):
        self.prepare(bqm.num_variables)
        return super().sample(bqm, **options)


@pytest.mark.parametrize("kind", ["masks", "uav"])
def test_the_search_for_an_embedding_is_not_timed_as_solving(kind, monkeypatch):
    sampler = SlowToEmbed()
    monkeypatch.setattr(solving, "perf_counter", lambda: sampler.now_s)
    line = (ROOT / f"tests/cases/{kind}.jsonl").read_text().splitlines()[0]
    with Solving(kind, sampler=sampler) as solver:
        answer = solver.answer(solver.check(json.loads(line)))
    assert sampler.variables > 1
    assert answer["solve_ms"] == 0
