"""The real DWaveSampler and cloud client, against the solver API on loopback."""

import json
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress

import pytest

from ranloop.base.errors import InputError
from ranloop.hw.annealers.calls import anneal, close, prepare
from ranloop.hw.annealers.errors import BudgetSpentError, LateAnswerError, SamplerError
from ranloop.hw.annealers.settings import LeapSettings, QpuSettings, SamplerSettings
from tests.needs import ROOT
from tests.qubos import dense_qubo
from tests.runs import until
from tests.servers import free_port
from tests.solver_api import TOKEN, decode_ising

QUBO = dense_qubo(6)


def abandon_one(qpu):
    """Sends one problem and gives it up. A budget that ran out before it was sent costs nothing, and is doubled."""
    for doublings in range(12):
        with pytest.raises(LateAnswerError) as raised:
            anneal(qpu, QUBO, reads=1, budget_s=0.02 * 2**doublings)
        if "no answer after" in str(raised.value):
            return
    pytest.fail("no problem was sent")


def client_threads():
    return {thread for thread in threading.enumerate() if "(_do_" in thread.name}


def spent_s(tmp_path):
    return json.loads((tmp_path / "ledger").read_text())["qpu_spent_s"]


@pytest.fixture
def qpu(sampler):
    prepare(ready := sampler("qpu"), 6)
    return ready


def test_settings_reach_the_solver_and_its_timing_comes_back_apart_from_the_queue(api, sampler):
    api.delay_s = 0.2
    qpu = sampler("qpu", qpu=QpuSettings(reads=40, annealing_time_us=70, chain_strength=3))
    metrics = anneal(qpu, dense_qubo(10, scale=1e-9), reads=5).metrics
    (problem,) = api.problems
    assert problem.request["params"] == {"num_reads": 40, "annealing_time": 70}
    sent = decode_ising(problem.request, api.solvers["Loopback_qpu"]["properties"])
    assert (sent.quadratic.min(), sent.num_variables) == (-3, metrics["qubits"])
    assert (metrics["reads"], metrics["qpu_anneal_time_per_sample_us"]) == (40, 70)
    assert metrics["qpu_access_time_us"] == 15_000 + 40 * (70 + 60 + 20)
    assert metrics["qpu_spent_s"] == pytest.approx(0.021)
    assert metrics["queue_ms"] == pytest.approx((problem.due - problem.submitted - 0.021) * 1e3, abs=0.01)
    assert metrics["queue_ms"] + 21 + metrics["network_ms"] == pytest.approx(metrics["round_trip_ms"])


def test_one_client_serves_every_problem_and_its_threads_end_with_close(api, sampler):
    before = client_threads()
    prepare(qpu := sampler("qpu"), 6)
    threads, lookups = client_threads() - before, len(api.requests)
    for _ in range(10):
        anneal(qpu, QUBO, reads=1)
    assert client_threads() - before == threads != set()
    assert all("problems" in path for _, path in api.requests[lookups:])
    close(qpu)
    until(lambda: not client_threads() - before)


def test_a_profile_of_oceans_config_file_is_followed(api, sampler, tmp_path, monkeypatch):
    monkeypatch.delenv("DWAVE_API_TOKEN")
    (file := tmp_path / "lab.conf").write_text(f"[old]\ntoken = stale\n[lab]\ntoken = {TOKEN}\nsolver = Loopback_qpu\n")
    prepare(sampler("qpu", leap={"config_file": file, "profile": "lab"}), 2)
    assert ("GET", "/sapi/solvers/remote/Loopback_qpu") in api.requests
    with pytest.raises(InputError, match="refused the API token") as raised:
        prepare(sampler("qpu", leap={"config_file": file}), 2)
    assert "stale" not in str(raised.value)
    with pytest.raises(InputError, match="profile 'lob' not found"):
        prepare(sampler("qpu", leap={"config_file": file, "profile": "lob"}), 2)
    with pytest.raises(InputError, match="Failed to read"):
        prepare(sampler("qpu", leap={"config_file": tmp_path / "absent"}), 2)


@pytest.mark.parametrize("name", ["qpu", "hybrid"])
def test_without_a_token_not_even_the_region_is_looked_up(api, sampler, monkeypatch, name):
    for variable in ("DWAVE_API_TOKEN", "DWAVE_API_ENDPOINT", "DWAVE_LEAP_API_ENDPOINT"):
        monkeypatch.delenv(variable)
    monkeypatch.setenv("DWAVE_API_REGION", "loop-back-1")  # which the loopback metadata API serves
    with pytest.raises(InputError, match="no Leap API token; set DWAVE_API_TOKEN"):
        prepare(sampler(name), 2)
    assert api.requests == []


def test_a_token_pasted_with_a_line_break_is_refused_and_not_shown(api, sampler, monkeypatch):
    monkeypatch.setenv("DWAVE_API_TOKEN", TOKEN + "\n")
    with pytest.raises(InputError, match="copy it again") as raised:
        prepare(sampler("qpu"), 2)
    assert TOKEN not in str(raised.value)


def test_a_percent_sign_in_oceans_config_is_named_and_its_value_is_not_shown(api, sampler, tmp_path):
    (file := tmp_path / "lab.conf").write_text("[lab]\nheaders = X-Lab: 100%secret\n")
    with pytest.raises(InputError, match="has a % in its headers; write it as %%") as raised:
        prepare(sampler("qpu", leap={"config_file": file}), 2)
    assert "secret" not in str(raised.value)


def test_a_solver_that_went_offline_is_named_and_leaves_no_threads(api, sampler, qpu):
    api.solvers["Loopback_qpu"]["status"] = "OFFLINE"
    before = client_threads()
    with pytest.raises(InputError, match="online: none; offline: Loopback_qpu"):
        prepare(sampler("qpu"), 2)
    until(lambda: not client_threads() - before)
    with pytest.raises(SamplerError, match="offline"):
        anneal(qpu, QUBO)


@pytest.mark.parametrize(
    ("settings", "variables", "message"),
    [
        (QpuSettings(solver="Advantage"), 2, "online: Loopback_qpu.*set samplers.qpu.solver"),
        (QpuSettings(), 60, "60 variables is too big to embed"),
        (QpuSettings(reads=20_000), 2, "samplers.qpu.reads is 20000; .* takes 1 to 10000"),
        (QpuSettings(annealing_time_us=0.1), 2, "annealing_time is 0.1 µs"),
        (QpuSettings(reads=5000, annealing_time_us=1000), 2, "for 1 s at most"),
        (QpuSettings(budget_s=0.01), 2, "samplers.qpu.budget is 0.01 s"),
    ],
)
def test_what_cannot_work_is_refused_before_any_problem_is_sent(api, sampler, settings, variables, message):
    with pytest.raises(InputError, match=message):
        prepare(sampler("qpu", qpu=settings), variables)
    assert api.problems == []


def test_a_silent_or_absent_server_is_an_error_before_the_run(api, sampler, monkeypatch, tmp_path):
    api.stall_s = 3600
    with pytest.raises(InputError, match=r"did not answer in 0\.2 s"):
        prepare(sampler("qpu", leap={"timeout_s": 0.2}), 2)
    monkeypatch.setenv("DWAVE_API_ENDPOINT", f"http://127.0.0.1:{free_port()}/sapi/")
    (config := tmp_path / "impatient.conf").write_text("[defaults]\nhttp_retry_total = 1\n")
    monkeypatch.setenv("DWAVE_CONFIG_FILE", str(config))
    with pytest.raises(InputError, match=r"no solver could be had from 127\.0\.0\.1"):
        prepare(sampler("qpu"), 2)


@pytest.mark.parametrize(
    ("fault", "value", "message", "charged"),
    [
        ("refusals", [403], "refused", False),
        ("rejection", "Solver is being recalibrated", "recalibrated", False),
        ("refusals", [500], "refused", True),
        ("poll_errors", [404], "poll failed", True),
        ("failure", "Internal error", "Internal error", True),
        ("tamper", lambda answer: {"format": "qp"}, "energies", True),
    ],
)
def test_a_failed_problem_is_charged_unless_it_was_turned_away_and_the_next_is_answered(
    api, qpu, tmp_path, fault, value, message, charged
):
    sound, api.delay_s = getattr(api, fault), 0.05
    setattr(api, fault, value)
    with pytest.raises(SamplerError, match=message):
        anneal(qpu, QUBO, reads=1)
    assert (spent_s(tmp_path) > 0.015) == charged
    setattr(api, fault, sound)
    assert anneal(qpu, QUBO, reads=1).metrics["reads"] == 1


def test_throttling_and_failing_polls_are_waited_out_and_paid_for_once(api, qpu):
    api.refusals, api.poll_errors, api.delay_s = [429, 429], [503, 502], 0.05
    metrics = anneal(qpu, QUBO, reads=1).metrics
    (problem,) = api.problems
    assert metrics["qpu_spent_s"] == pytest.approx(problem.cost_s)


def test_throttling_that_outlasts_the_time_budget_is_a_fallback_and_is_not_hammered(api, qpu):
    api.refusals = [429] * 100
    with pytest.raises(SamplerError, match=r"throttling|no answer|no time was left"):
        anneal(qpu, QUBO, budget_s=0.6)
    assert api.requests.count(("POST", "/sapi/problems/")) <= 3  # at 0, 0.1 and 0.3 s


@pytest.mark.parametrize("slowness", ["delay_s", "stall_s"])
def test_a_late_problem_is_cancelled_and_stays_charged(api, qpu, tmp_path, slowness):
    api.delay_s = 3600
    setattr(api, slowness, 3600)
    abandon_one(qpu)
    api.stall_s = 0
    until(lambda: api.problems and api.problems[0].cancelled)
    api.delay_s = 0
    anneal(qpu, QUBO, reads=1)
    assert spent_s(tmp_path) >= 2 * api.problems[0].cost_s


def test_late_problems_do_not_pile_up_and_are_charged_their_true_cost_in_the_end(api, qpu, tmp_path):
    api.delay_s, api.honours_cancel = 3600, False
    for _ in range(4):
        abandon_one(qpu)
    with pytest.raises(SamplerError, match="4 late problems are still open"):
        anneal(qpu, QUBO, reads=1)
    until(lambda: len(api.problems) == 4)
    api.delay_s = 0
    for problem in api.problems:
        problem.due = 0

    def settled():
        with suppress(SamplerError):
            anneal(qpu, QUBO, reads=1)
        return spent_s(tmp_path) == pytest.approx(sum(problem.cost_s for problem in api.problems))

    until(settled)


def test_the_budget_is_used_and_never_exceeded_by_samplers_that_share_it(api, sampler):
    samplers = [sampler("qpu", qpu=QpuSettings(budget_s=0.2)) for _ in range(2)]
    with pytest.raises(BudgetSpentError, match=r"raise samplers\.qpu\.budget"):
        for turn in range(100):
            anneal(samplers[turn % 2], QUBO, reads=50)
    assert 0.16 < sum(problem.cost_s for problem in api.problems) <= 0.2


WORKER = """
import pickle, sys
from ranloop.hw.annealers.registry import make_sampler
make_sampler("qpu", pickle.load(sys.stdin.buffer)).sample_qubo({(0, 1): 1}, num_reads=1)
"""


@pytest.mark.slow
def test_the_budget_counts_a_problem_whose_process_was_killed(api, sampler, tmp_path):
    api.delay_s = 3600
    settings = SamplerSettings(qpu=QpuSettings(budget_s=0.03), leap=LeapSettings(ledger=tmp_path / "ledger"))
    with subprocess.Popen([sys.executable, "-c", WORKER], stdin=subprocess.PIPE, cwd=ROOT) as worker:
        try:
            worker.stdin.write(pickle.dumps(settings))
            worker.stdin.close()
            until(lambda: api.problems)
        finally:
            worker.kill()
    prepare(restarted := sampler("qpu", qpu=settings.qpu), 6)
    with pytest.raises(BudgetSpentError):
        anneal(restarted, QUBO, reads=1)
    assert len(api.problems) == 1


SPENDER = """
from ranloop.hw.annealers.dwave.budget import Budget
from ranloop.hw.annealers.settings import LeapSettings
Budget(ledger := LeapSettings().ledger, "qpu", 1).reserve(0.5)
print(ledger.parent, ledger.exists())
"""


@pytest.mark.slow
def test_a_ledger_that_nobody_named_ends_with_its_process(tmp_path):
    said = subprocess.check_output([sys.executable, "-c", SPENDER], cwd=ROOT, env=os.environ | {"TMPDIR": tmp_path})
    assert said.decode() == f"{tmp_path} True\n"
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("text", ["my notes", '{"mine": 1}', "[1]"])
def test_a_file_that_is_no_ledger_is_left_alone(sampler, tmp_path, text):
    (tmp_path / "ledger").write_text(text)
    with pytest.raises(InputError, match="not a ledger"):
        prepare(sampler("qpu"), 2)
    assert (tmp_path / "ledger").read_text() == text
