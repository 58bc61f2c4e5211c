"""The networked air, through a real relay, against the mapped file."""

from contextlib import ExitStack, closing

import numpy as np
import pytest

from ranloop.agents.emulated import mirror
from ranloop.agents.emulated.air import Air
from ranloop.agents.protocol.air import AirAddress
from ranloop.agents.protocol.keys import Credentials, KeyFolder, KeyPair
from ranloop.base.errors import RunError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.testbed import Testbed
from tests.runs import air_of, until

pytestmark = pytest.mark.slow

LANES = {"uplink": 3}


@pytest.fixture(scope="module")
def relayed(tmp_path_factory):
    folder = KeyFolder(tmp_path_factory.mktemp("keys"))
    testbed = Testbed(load_config(None, ["lab.air=network", "control.encryption=curve", f"control.keys={folder.path}"]))
    with air_of(testbed) as provision:
        yield testbed, provision.address_from(None)


@pytest.fixture
def airs(relayed):
    testbed, url = relayed
    with ExitStack() as stack:
        yield lambda path=url: [
            stack.enter_context(closing(Air(testbed.radio_setup(spec, path), LANES))) for spec in testbed.specs
        ]


def send(air, share, tti):
    rng = np.random.default_rng([share, tti])
    for emission in (air.emission(tti), air.emission(tti, "uplink")):
        emission[:] = rng.random(emission.shape)
    air.publish(tti)


def test_every_lane_is_heard_exactly_as_through_the_file(airs, tmp_path):
    (tmp_path / "air").touch()
    networked, mapped = airs(), airs(str(tmp_path / "air"))
    for tti in range(40):
        for share in range(3):
            send(networked[share], share, tti)
            send(mapped[share], share, tti)
        for ours, reference in zip(networked, mapped, strict=True):
            until(lambda air=ours, tti=tti: air.has(tti))
            lanes = np.zeros((2, 9, 3), np.float32)
            for air, lane in zip((ours, reference), lanes, strict=True):
                air.listen(tti)
                air.listen_to("uplink", tti, lane)
            assert np.array_equal(ours.heard, reference.heard) and ours.heard.all()
            assert np.array_equal(*lanes) and lanes.all()
    assert [air.inexact_ttis for air in networked] == [0, 0, 0]


def test_a_lost_tti_fails_lockstep_and_is_counted_in_real_time(airs):
    first, *others = airs()
    for share, air in enumerate([first, *others]):
        for tti in range(3):
            if (share, tti) != (1, 1):
                send(air, share, tti)
    with pytest.raises(RunError, match="lost TTI 1"):
        until(lambda: first.has(2))
    first.listen(1)
    assert first.inexact_ttis == 1


def test_lockstep_does_not_wait_for_ever(airs, monkeypatch):
    monkeypatch.setattr(mirror, "STALL_TIMEOUT_S", 0.05)
    first, *_ = airs()
    with pytest.raises(RunError, match="has not brought TTI 0"):
        until(lambda: first.has(0))


@pytest.mark.parametrize("stranger", [KeyPair(bytes(range(32))), None])
def test_only_the_runs_own_key_joins_and_the_message_has_no_key(relayed, airs, monkeypatch, stranger):
    monkeypatch.setattr(mirror, "JOIN_TIMEOUT_S", 0.5)
    address = AirAddress.decode(relayed[1])
    with pytest.raises(RunError, match=f"the air at {address.url} does not answer"):
        airs(AirAddress(address.url, stranger and Credentials(stranger, address.credentials.server)).encode())
