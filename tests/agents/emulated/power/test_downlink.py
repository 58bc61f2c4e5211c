import numpy as np
import pytest
from msgspec.structs import replace

from ranloop.agents.emulated.enb import open_emulated
from ranloop.agents.emulated.population import populate
from tests.loops import Loop

UES = 6


def loop_of(fall_time=0, **keys):
    keys = {"agents": 3, "ues_per_cell": UES, "load_mbps": 3} | keys
    power = {"power.enabled": True, "power.guests": 2, "power.fall_time": fall_time}
    return Loop({**power, **{f"emulated.{key}": value for key, value in keys.items()}})


def plan_of(loop, level=1.0):
    homes = loop.observe("power_stations")[..., 0]
    return {"power_levels": np.full(len(homes), level), "power_serving": homes, "power_shares": np.zeros(homes.shape)}


def border_ue(loop):
    """The cell, UE and station of the best link to a station in another agent."""
    stations, snr_db = loop.observe("power_stations"), loop.observe("power_snr_db")
    lead_db = np.where(stations // 3 != stations[..., :1] // 3, snr_db[..., :-1] - snr_db[..., :1], -99)
    cell, ue, rank = np.unravel_index(lead_db.argmax(), lead_db.shape)
    return cell, ue, stations[cell, ue, rank]


def random_plans(loop, rng, count):
    """Runs through plans that follow each other faster than a handover ends, and ask for more places than there are."""
    stations, samples = loop.observe("power_stations"), []
    for _ in range(count):
        ranks = rng.choice(3, (*stations.shape[:2], 1), p=[0.6, 0.3, 0.1])
        loop.apply(plan_of(loop) | {"power_serving": np.take_along_axis(stations, ranks, axis=2)[..., 0]})
        ttis = int(rng.integers(1, 60))
        samples.append((ttis, loop.run(ttis, decide=False)))
    return samples


def test_without_a_plan_the_downlink_is_that_of_a_run_without_power_planning():
    plain = Loop({"emulated.ues_per_cell": UES, "emulated.load_mbps": 3}).run(500, decide=False)
    planned = loop_of().run(500, decide=False)
    del plain["ue_used_rbs"]  # a guest's RBs are not known at its home, so a run with handovers has none
    for name, column in plain.items():
        assert planned[name] == pytest.approx(column, rel=1e-6), name
    assert planned["power.radiated_w"] == pytest.approx(plain["used_rbs"] * 39.81 / 50, rel=1e-3)


def test_a_lone_cell_at_a_hundredth_of_its_power_loses_20_db():
    sinr_db = []
    for level in (1, 0.01):
        loop = loop_of(sites=1, sectors=1, agents=1, fading=False)
        loop.apply(plan_of(loop, level))
        sinr_db += loop.run(500, decide=False)["sinr_db"].tolist()
    assert sinr_db[0] - sinr_db[1] == pytest.approx(20, abs=0.01)


def test_a_level_falls_evenly_in_decibels_and_rises_at_once():
    loop = loop_of("100ms", sites=1, sectors=1, agents=1)
    loop.apply(plan_of(loop, 1e-4))
    levels = [loop.run(1, decide=False)["power.level"][0] for _ in range(151)]
    assert levels[::50] == pytest.approx([1, 1e-2, 1e-4, 1e-4], rel=1e-4)
    loop.apply(plan_of(loop, 0.5))
    assert loop.run(1, decide=False)["power.level"][0] == 0.5


def test_a_ue_that_is_handed_to_another_agent_is_served_there_over_its_own_link():
    loop = loop_of(ues_per_cell=1, load_mbps=0.5, traffic="constant", fading=False, packet_bytes=100)
    (cell, ue, station), plan = border_ue(loop), plan_of(loop, 1e-20)
    # All others fall silent, so the host's SINR is the mean of its two UEs' SNR on two antennas.
    plan["power_levels"][station] = 1
    plan["power_serving"][cell, ue] = station
    loop.apply(plan)
    loop.run(100, decide=False)
    sample = loop.run(1000, decide=False)
    assert sample["carried_mbps"] == pytest.approx(np.eye(9)[station], abs=0.02)
    assert (sample["power.away_ues"][cell], sample["power.guest_ues"][station]) == (1, 1)
    assert sample["ue_carried_bits"][[cell, station], 0] == pytest.approx([5e5, 5e5], rel=0.03)
    # Each packet is sent in the TTI in which it reaches its station, and a few fail. Forwarding takes 4 TTIs.
    delays = sample["packet_delays"]
    assert [delays[delays[:, 0] == each, 1].min() for each in (station, cell)] == [1000, 5000]
    guests, hosts = populate(loop.setups[cell // 3]), populate(loop.setups[station // 3])
    (guest_snr,) = guests.interference[cell % 3, ue][guests.interferer[cell % 3, ue] == station]
    expected_db = 10 * np.log10(2 * np.array([guest_snr, hosts.signal[station % 3, 0]]))
    assert sample["sinr_db"][station] == pytest.approx(expected_db.mean(), abs=0.05)

    for radio in loop.radios:
        radio.release(plan)
    loop.run(1000, decide=False)
    assert loop.run(1000, decide=False)["carried_mbps"] == pytest.approx(np.full(9, 0.5), abs=0.02)


@pytest.mark.slow
def test_no_bit_is_lost_or_doubled_in_a_storm_of_handovers_however_many_agents_there_are():
    results = []
    for agents in (1, 3, 9):
        loop = loop_of(agents=agents, retransmission_ttis=8)
        samples = random_plans(loop, np.random.default_rng(5), 40)
        loop.apply(plan_of(loop))
        samples.append((100, loop.run(100, decide=False)))
        # Without power nothing more is sent, so each bit ends up carried or in a queue.
        loop.apply(plan_of(loop, 1e-20))
        samples.append((300, loop.run(300, decide=False)))
        carried, dropped, handovers = (
            sum(1000 * ttis * sample[name].sum() for ttis, sample in samples)
            for name in ("carried_mbps", "dropped_mbps", "power.handovers_per_s")
        )
        offered, queued = (loop.observe(name).sum() for name in ("power_offered_bits", "power_queued_bits"))
        assert handovers / 1e6 > 200
        assert max(sample["power.guest_ues"].max() for _, sample in samples) == 2
        assert round(carried + dropped) + queued == offered
        delivered, packets = (sum(sample[name] for _, sample in samples) for name in ("ue_carried_bits", "ue_packets"))
        assert (delivered + loop.observe("power_queued_bits")).tolist() == loop.observe("power_offered_bits").tolist()
        assert packets.tolist() == (delivered // 12_000).tolist()
        results.append([{name: column.tobytes() for name, column in sample.items()} for _, sample in samples])
    assert results[0] == results[1] == results[2]


def test_a_ue_finds_its_host_again_after_that_agent_was_started_anew(tmp_path):
    loop = loop_of()
    (cell, ue, station), plan = border_ue(loop), plan_of(loop)
    plan["power_serving"][cell, ue] = station
    (tmp_path / "air").touch()
    setups = [replace(setup, air_path=str(tmp_path / "air")) for setup in loop.setups]
    radios = [open_emulated(setup, lockstep=False) for setup in setups]
    for radio, setup in zip(radios, setups, strict=True):
        radio.apply(1, {name: array[setup.cells] for name, array in plan.items()})

    def run(ttis):
        for tti in ttis:
            for radio in radios:
                radio.step(tti)
        parts = [radio.sample(len(ttis))[0] for radio in radios]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    run(range(100))
    radios[station // 3] = open_emulated(setups[station // 3], lockstep=False)
    sample = run(range(100, 200))
    assert sample["power.guest_ues"][station] == 1
    assert sample["power.handovers_per_s"][cell] == 20
    # What the host had is sent again, or every later packet would seem to wait for it.
    assert run(range(200, 500))["ue_delay_ms"][cell, ue] < 15


def test_a_ue_at_another_station_has_one_buffer_and_not_two():
    loop = loop_of(ues_per_cell=1, load_mbps=100, buffer_kb=30)
    (cell, ue, station), plan = border_ue(loop), plan_of(loop, 1e-20)
    plan["power_serving"][cell, ue] = station
    loop.apply(plan)
    assert loop.run(200, decide=False)["power.away_ues"][cell] == 1
    assert loop.observe("power_queued_bits")[cell, ue] == 240_000


@pytest.mark.parametrize(("mac", "tolerance"), [("proportional_fair", 0.01), ("round_robin", 0.06)])
def test_full_queues_get_the_band_in_their_shares(mac, tolerance):
    loop = loop_of(sites=1, sectors=1, agents=1, ues_per_cell=3, load_mbps=300, buffer_kb=10**6, fading=False, mac=mac)
    assert loop.observe("power_snr_db")[..., 0].min() > 22  # so every UE has the highest MCS
    loop.apply(plan_of(loop) | {"power_shares": np.array([[0.5, 0.3, 0.2]])})
    loop.run(3000, decide=False)
    sent = (loop.observe("power_offered_bits") - loop.observe("power_queued_bits"))[0]
    assert sent / sent.sum() == pytest.approx([0.5, 0.3, 0.2], abs=tolerance)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("power_levels", 1.5),
        ("power_levels", np.nan),
        ("power_shares", -1),
        ("power_serving", 9),
        ("power_shares", None),
    ],
)
def test_a_plan_that_does_not_fit_is_refused_and_changes_nothing(name, value):
    loop = loop_of(agents=1)
    plan = plan_of(loop, 0.5)
    plan[name] = plan[name][:, :1] if value is None else np.full(plan[name].shape, value)
    with pytest.raises(ValueError, match=name):
        loop.apply(plan)
    assert loop.run(10, decide=False)["power.level"].tolist() == [1] * 9
