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
from ranloop.hw.oai.groups import Groups
from ranloop.hw.oai.ring import SLOTS, UES, find_ring
from tests.enb import Cell, install
from tests.needs import ROOT

# The RBs in each group of each of LTE's bands.
BANDS = {6: [1] * 6, 15: [2] * 7 + [1], 25: [2] * 12 + [1], 50: [3] * 16 + [2], 75: [4] * 18 + [3], 100: [4] * 25}
FOREVER_NS = 2**63


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return install(tmp_path_factory.mktemp("build"))


@pytest.fixture
def pair(library, tmp_path):
    cell = Cell(library, tmp_path / "ring", 25)
    with closing(find_ring(tmp_path / "ring")) as ring:
        yield cell, ring


@st.composite
def masks(draw):
    rbs = draw(st.sampled_from(list(BANDS)))
    return rbs, draw(st.lists(st.integers(0, 1), min_size=len(BANDS[rbs]), max_size=len(BANDS[rbs])))


def bits(flags):
    return sum(flag << group for group, flag in enumerate(flags))


def begin_under(pair, rbs, allowed):
    cell, ring = pair
    cell.describe(rbs, False)
    ring.order(7, bits(allowed))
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
    cell.note_grant(int("".join(map(str, granted)), 2), False)
    cell.publish(0, 0, 0)
    used = ring.read().used
    assert used == bits(granted)
    assert Groups(rbs).rbs(used) == sum(itertools.compress(BANDS[rbs], granted))


@pytest.mark.parametrize("rbs", [6, 25, 50])
def test_every_contiguous_allocation_gives_its_length(pair, rbs):
    cell, ring = pair
    cell.describe(rbs, False)
    for start, end in itertools.combinations(range(rbs + 1), 2):
        length = end - start
        cell.begin()
        short = length - 1 <= rbs // 2
        cell.note_common(rbs * (length - 1) + start if short else rbs * (rbs - length + 1) + rbs - 1 - start)
        cell.publish(0, 0, 0)
        assert ring.read().common_rbs == length


@pytest.mark.parametrize(("rbs", "field_bits"), [(6, 5), (25, 9), (50, 11), (100, 13)])
def test_an_order_to_start_random_access_takes_no_rbs(pair, rbs, field_bits):
    cell, ring = pair
    cell.describe(rbs, False)
    cell.begin()
    cell.note_common(2**field_bits - 1)  # TS 36.212, 5.3.3.1.3
    cell.publish(0, 0, 0)
    assert ring.read().common_rbs == 0


@given(st.sampled_from(list(BANDS)), st.randoms())
def test_a_group_is_allowed_only_if_all_its_rbs_are(rbs, random):
    mask = np.array([random.random() < 0.8 for _ in range(rbs)])
    parts = np.split(mask, np.cumsum(BANDS[rbs])[:-1])
    assert Groups(rbs).within(mask) == bits([int(part.all()) for part in parts])


def test_the_band_opens_when_the_lease_runs_out_and_a_mask_never_changes_within_a_tti(pair):
    cell, ring = pair
    cell.begin(1)
    assert cell.restrict([1] * 13)[0] == 13
    ring.order(5, 0b11)
    ring.lease(1000)
    cell.begin(999)
    ring.order(6, 0b111)
    assert cell.restrict([1] * 13)[0] == 2
    cell.publish(0, 0, 0)
    cell.begin(1000)
    assert cell.restrict([1] * 13)[0] == 13
    cell.publish(1, 0, 0)
    assert [(record.serial, record.mask) for record in iter(ring.read, None)] == [(5, 0b11), (0, 2**13 - 1)]


def test_ues_beyond_the_list_still_count_and_totals_do_not_wrap(pair):
    cell, ring = pair
    cell.begin()
    for ue in range(100):
        cell.note_ue(ue, ue % 16, 1000 + ue, 700)
    cell.publish(10_239, 11, 12)
    record = ring.read()
    assert (record.ue_count, record.backlog_bytes, record.request_rbs) == (100, sum(range(1000, 1100)), 65_535)
    assert (record.subframe, record.sent_bytes, record.spent_ns) == (10_239, 11, 12)
    assert record.ues == [(1000 + ue, ue, ue % 16) for ue in range(UES)]


@pytest.mark.slow
def test_a_reader_that_is_lapped_by_another_process_gets_whole_ttis_and_counts_the_rest(library, tmp_path):
    count = 6 * SLOTS
    writer = f"""
from tests.enb import Cell
cell = Cell({str(library)!r}, {str(tmp_path / "ring")!r}, 25)
input("open\\n")
for number in range({count}):
    cell.begin(number)
    cell.note_ue(1, 1, number, 0)
    cell.publish(0, number, 0)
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
                    assert record.started_ns == record.sent_bytes == record.ues[0].backlog_bytes == seen + ring.missed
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
