"""The plug-in's C, compiled without OAI, against the agent's reader and against 3GPP TS 36.213."""

import errno
import itertools
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranloop.base.errors import InputError
from ranloop.hw.oai.order import UES, Opening, Order
from ranloop.hw.oai.ring import SLOTS, find_ring
from tests.enb import Cell
from tests.needs import ROOT

# The RBs in each group of each of LTE's bands.
BANDS = {6: [1] * 6, 15: [2] * 7 + [1], 25: [2] * 12 + [1], 50: [3] * 16 + [2], 75: [4] * 18 + [3], 100: [4] * 25}
FOREVER_NS = 2**63


@st.composite
def masks(draw):
    rbs = draw(st.sampled_from(list(BANDS)))
    return rbs, draw(st.lists(st.integers(0, 1), min_size=len(BANDS[rbs]), max_size=len(BANDS[rbs])))


def bits(flags):
    return sum(flag << group for group, flag in enumerate(flags))


def order_of(rbs, allowed):
    return Order(Opening(np.repeat(allowed, BANDS[rbs]) > 0, group_rbs=BANDS[rbs][0]))


def begin_under(pair, rbs, allowed):
    cell, ring = pair
    cell.describe(rbs)
    ring.order(order_of(rbs, allowed))
    ring.lease(FOREVER_NS)
    cell.begin()


@given(masks(), st.randoms())
def test_the_scheduler_is_offered_the_groups_that_are_both_free_and_allowed(pair, mask, random):
    rbs, allowed = mask
    free = [random.randint(0, 1) for _ in allowed]
    begin_under(pair, rbs, allowed)
    both = [a * b for a, b in zip(free, allowed, strict=True)]
    assert pair[0].restrict(free) == (sum(both), both)


@given(masks())
def test_a_retransmission_is_abandoned_just_when_no_allowed_groups_add_up_to_its_size(pair, mask):
    rbs, allowed = mask

    def sums(sizes):
        totals = {0}
        for size in sizes:
            totals |= {total + size for total in totals}
        return totals

    begin_under(pair, rbs, allowed)
    possible = sums(itertools.compress(BANDS[rbs], allowed))
    for block_rbs in sums(BANDS[rbs]):
        assert pair[0].abandons(block_rbs) == (block_rbs not in possible)


@given(masks())
def test_a_grant_is_read_with_group_0_in_its_highest_bit(pair, mask):
    (cell, ring), (rbs, granted) = pair, mask
    begin_under(pair, rbs, [0] * len(granted))
    cell.note_groups(None, int("".join(map(str, granted)), 2))
    cell.publish(0, 0)
    assert ring.read().used == bits(np.repeat(granted, BANDS[rbs]).tolist())


@given(st.integers(0, 272), st.integers(1, 273))
def test_a_run_of_rbs_is_noted_whole_across_words_and_within_the_band(pair, first_rb, rbs):
    cell, ring = pair
    cell.describe(273, nr=True)
    cell.begin()
    cell.note_run(None, first_rb, rbs)
    cell.publish(0, 0)
    assert ring.read().used == bits([first_rb <= rb < first_rb + rbs for rb in range(273)])


@given(st.sampled_from(list(BANDS)), st.integers(0, 12), st.randoms())
def test_a_group_opens_just_when_the_request_opens_all_its_rbs(pair, rbs, request_rbs, random):
    cell, ring = pair
    mask = np.array([random.random() < 0.4 for _ in range(rbs)])
    overflow = np.array([random.randint(0, 10) for _ in range(rbs)])
    cell.describe(rbs)
    ring.order(Order(Opening(mask, overflow, BANDS[rbs][0])))
    ring.lease(FOREVER_NS)
    cell.begin()
    cell.request(cell.user(0, 1), 15, request_rbs, 0)
    parts = np.split(mask | (overflow > 0) & (overflow <= request_rbs), np.cumsum(BANDS[rbs])[:-1])
    assert cell.restrict([1] * len(parts))[1] == [part.all() for part in parts]


def test_a_block_that_went_out_on_overflow_asks_for_it_again(pair):
    cell, ring = pair
    ring.order(Order(Opening(np.arange(25) < 4, 10 * np.arange(25) * (np.arange(25) < 12), 2)))
    ring.lease(FOREVER_NS)
    cell.begin()
    assert [cell.abandons(rbs) for rbs in (8, 9, 12, 14)] == [False, True, False, True]
    cell.request(cell.user(0, 1), 15, 0, 8)
    assert cell.restrict([1] * 13)[0] == 4
    cell.publish(0, 0)
    assert ring.read().request_rbs == 70


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 6)), min_size=24, max_size=24), st.integers(0, 6))
def test_a_contiguous_cell_gets_one_run_that_is_long_enough_and_inside_the_plan(plan, request_rbs):
    mask, overflow = map(np.array, zip(*plan, strict=True))
    opening = Opening(mask, overflow, least_rbs=5)
    allowed = opening.allowed(request_rbs)
    assert not allowed & ~bits((mask | (overflow > 0) & (overflow <= request_rbs)).tolist())
    assert allowed == 0 or (set(f"{allowed:b}".rstrip("0")) == {"1"} and allowed.bit_count() >= 5)
    longest = max((len(list(run)) for inside, run in itertools.groupby(mask) if inside), default=0)
    assert opening.mask.bit_count() == (longest if longest >= 5 else 0)
    assert opening.trimmed == (opening.mask.bit_count() < mask.sum())


@pytest.mark.parametrize("rbs", [6, 25, 50])
def test_every_contiguous_allocation_gives_its_length(pair, rbs):
    cell, ring = pair
    cell.describe(rbs)
    for start, end in itertools.combinations(range(rbs + 1), 2):
        length = end - start
        cell.begin()
        short = length - 1 <= rbs // 2
        cell.note_common(rbs * (length - 1) + start if short else rbs * (rbs - length + 1) + rbs - 1 - start)
        cell.publish(0, 0)
        assert ring.read().common_rbs == length


@pytest.mark.parametrize(("rbs", "field_bits"), [(6, 5), (25, 9), (50, 11), (100, 13)])
def test_an_order_to_start_random_access_takes_no_rbs(pair, rbs, field_bits):
    cell, ring = pair
    cell.describe(rbs)
    cell.begin()
    cell.note_common(2**field_bits - 1)  # TS 36.212, 5.3.3.1.3
    cell.publish(0, 0)
    assert ring.read().common_rbs == 0


def test_the_band_opens_when_the_lease_runs_out_and_a_mask_never_changes_within_a_tti(pair):
    cell, ring = pair
    cell.begin(1)
    assert cell.restrict([1] * 13)[0] == 13
    serial = ring.order(order_of(25, [1] * 2 + [0] * 11))
    ring.lease(1000)
    cell.begin(999)
    ring.order(order_of(25, [1] * 3 + [0] * 10))
    assert cell.restrict([1] * 13)[0] == 2
    cell.publish(0, 0)
    cell.begin(1000)
    assert cell.restrict([1] * 13)[0] == 13
    cell.publish(1, 0)
    assert [(record.serial, record.mask) for record in iter(ring.read, None)] == [(serial, 0b1111), (0, 2**25 - 1)]


def test_ues_beyond_the_list_still_count_and_totals_do_not_wrap(pair):
    cell, ring = pair
    cell.begin()
    for ue in range(100):
        cell.request(user := cell.user(ue, ue + 1), ue % 16, 700, 0)
        cell.note_queue(user, ue + 1, 1000 + ue, 2)
    cell.publish(10_239, 12)
    record = ring.read()
    assert (record.ue_count, record.backlog_bytes, record.request_rbs) == (100, sum(range(1000, 1100)), 65_535)
    assert (record.subframe, record.sent_bytes, record.spent_ns) == (10_239, 200, 12)
    assert [(ue.backlog_bytes, ue.rnti, ue.cqi) for ue in record.ues] == [(1000 + n, n + 1, n % 16) for n in range(UES)]


@pytest.mark.slow
def test_a_reader_that_is_lapped_by_another_process_gets_whole_ttis_and_counts_the_rest(library, tmp_path):
    count = 6 * SLOTS
    writer = f"""
from tests.enb import Cell
cell = Cell({str(library)!r}, {str(tmp_path / "ring")!r}, 25)
input("open\\n")
for number in range({count}):
    cell.begin(number)
    cell.request(user := cell.user(0, 1), 1, 0, 0)
    cell.note_queue(user, 1, number, 0)
    cell.publish(0, number)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", writer], cwd=ROOT, **pipes) as process:
        process.stdout.readline()
        with closing(find_ring(tmp_path / "ring")) as ring:
            process.stdin.write(b"\n")
            process.stdin.flush()
            while ring.written < 2 * SLOTS:
                pass
            seen = 0
            while seen + ring.missed < count:
                if record := ring.read():
                    assert record.started_ns == record.spent_ns == record.ues[0].backlog_bytes == seen + ring.missed
                    seen += 1
            process.wait()
            assert ring.missed > 0
            assert not ring.alive
    assert find_ring(tmp_path / "ring") is None


def test_a_second_enb_cannot_take_a_ring_in_use(pair, library):
    with pytest.raises(OSError, match="busy") as refusal:
        Cell(library, pair[1].path, 25)
    assert refusal.value.errno == errno.EBUSY


def test_a_ring_of_another_format_is_refused(pair):
    with pair[1].path.open("r+b") as file:
        file.write(b"ranloop0")
    with pytest.raises(InputError, match="ranloop oai build"):
        find_ring(pair[1].path)
