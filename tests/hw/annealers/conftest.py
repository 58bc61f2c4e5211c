from dataclasses import replace

import pytest

from ranloop.hw.annealers.calls import close
from ranloop.hw.annealers.registry import make_sampler
from ranloop.hw.annealers.settings import LeapSettings, SamplerSettings
from tests.solver_api import solver_api


@pytest.fixture
def api(tmp_path):
    with solver_api(tmp_path) as server:
        yield server


@pytest.fixture
def sampler(api, tmp_path):
    """Makes samplers that can reach the loopback solver API only, share a ledger, and are closed afterwards."""
    made = []

    def make(name, leap=None, **settings):
        shared = replace(LeapSettings(ledger=tmp_path / "ledger"), **(leap or {}))
        made.append(make_sampler(name, SamplerSettings(leap=shared, **settings)))
        return made[-1]

    yield make
    for each in made:
        close(each)
