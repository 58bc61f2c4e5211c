import os
from contextlib import suppress

import psutil
import pytest

from tests.needs import ranloop
from tests.runs import children, plans_applied, sets, started, summary_of, until

pytestmark = pytest.mark.slow


def affinities(process):
    found = set()
    for thread in psutil.Process(process.pid).threads():
        with suppress(ProcessLookupError):  # a thread may end at any moment
            found.add(frozenset(os.sched_getaffinity(thread.id)))
    return found


def test_every_thread_is_pinned_and_a_worker_started_again_inherits_no_pin(tmp_path):
    first, *_, last = usable = sorted(os.sched_getaffinity(0)) * 2
    keys = {"duration": "1h", "emulated.sites": 1, "emulated.agents": 1}
    keys |= {"control.busy_poll": "true", "control.cores": f"{{orchestrator: [{first}], emu-0: [{last}]}}"}
    with started("run", "--out", tmp_path, *sets(keys)) as run:
        until(lambda: plans_applied(tmp_path))
        assert affinities(run) == {frozenset([first])}
        assert affinities(*children(run, "emu-0")) == {frozenset([last])}
        (worker,) = children(run, "worker")
        worker.kill()
        again = until(lambda: [each for each in children(run, "worker") if each.pid != worker.pid])
        until(lambda: affinities(*again) == {frozenset(usable)})
        run.terminate()
        run.wait(90)
    assert summary_of(tmp_path)["reports"]["lost"] == 0


@pytest.mark.parametrize(
    ("cores", "words"), [("{emu-9: [0]}", "no process emu-9"), ("{masks: [9999]}", "has no core 9999")]
)
def test_a_pin_that_cannot_hold_is_bad_input(tmp_path, cores, words):
    done = ranloop("run", "--out", tmp_path / "run", f"--set=control.cores={cores}")
    assert done.returncode == 2 and words in done.stderr and not (tmp_path / "run").exists()
