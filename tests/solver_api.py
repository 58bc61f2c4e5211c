"""D-Wave's solver API on loopback, as far as dwave-cloud-client 0.14 uses it. Its solvers are classical.

with solver_api(tmp_path) as api:  # Ocean, here and in child processes, now knows this server and no other
    api.delay_s = 2
    ranloop("solve", "joint", problems, "--sampler", "qpu")
    api.problems  # what was submitted
"""

import base64
import hashlib
import json
import os
import threading
import time
import uuid
import zlib
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import dimod
import numpy as np
import pytest
from dwave.cloud.testing import mocks
from dwave.samplers import SimulatedAnnealingSampler

from tests.loopback_only import sitecustomize

TOKEN = "loopback-token"
PROGRAMMING_US, READOUT_US, DELAY_US = 15_000.0, 60.0, 20.0


@dataclass
class Problem:
    request: dict
    submitted: float
    due: float
    answer: dict
    cost_s: float
    failure: str | None
    cancelled: bool = False
    id: str = field(default_factory=lambda: str(uuid.uuid4()))

    @property
    def status(self):
        if self.cancelled:
            return "CANCELLED"
        return "PENDING" if time.time() < self.due else "FAILED" if self.failure else "COMPLETED"

    def describe(self, with_answer):
        status = self.status
        message = {key: self.request.get(key) for key in ("type", "solver", "label")}
        message |= {"id": self.id, "status": status, "submitted_on": _stamp(self.submitted)}
        if status != "PENDING":
            message["solved_on"] = _stamp(self.due)
        if status == "FAILED":
            message["error_message"] = self.failure
        if status == "COMPLETED" and with_answer:
            message["answer"] = self.answer
        return message


class SolverApi(ThreadingHTTPServer):
    def __init__(self, pegasus_size):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.solvers = {solver["identity"]["name"]: solver for solver in _solvers(pegasus_size)}
        self.requests = []  # (method, path)
        self.problems = []
        self.uploads = {}
        self.stopping = threading.Event()
        # What a test may set:
        self.delay_s = 0.0  # a problem's time in the queue
        self.stall_s = 0.0  # before every response; lowering it frees those that wait
        self.refusals = []  # HTTP statuses for the next submissions
        self.poll_errors = []  # and for the next polls
        self.rejection = None  # the message with which each problem is refused, within a response of 200
        self.failure = None  # the message with which problems fail
        self.honours_cancel = True
        self.tamper = lambda answer: answer

    def handle_error(self, request, client_address):
        if not self.stopping.is_set():
            super().handle_error(request, client_address)

    def route(self, method, path, query, body):
        """The status, the media type's name and the content of the response."""
        match method, path.strip("/").split("/"):
            case "GET", ["metadata", "regions"]:
                return (
                    200,
                    "metadata.regions",
                    [{"code": "loop-back-1", "name": "Loopback", "endpoint": f"{self.url}/sapi/"}],
                )
            case "GET", ["sapi", "solvers", "remote"]:
                return 200, "sapi.solver-definition-list", list(self.solvers.values())
            case "GET", ["sapi", "solvers", "remote", name] if name in self.solvers:
                return 200, "sapi.solver-definition", self.solvers[name]
            case "POST", ["sapi", "problems"]:
                if self.refusals:
                    return _error(self.refusals.pop(0), "The problem was refused")
                if self.rejection:
                    return 200, "sapi.problems", [_error(400, self.rejection)[2] for _ in json.loads(body)]
                return 200, "sapi.problems", [self._submit(request) for request in json.loads(body)]
            case "GET", ["sapi", "problems"]:
                if self.poll_errors:
                    return _error(self.poll_errors.pop(0), "The poll failed")
                problems = self._find(query["id"][0].split(","))
                until = time.time() + float(query.get("timeout", [0])[0])
                while all(problem.status == "PENDING" for problem in problems) and time.time() < until:
                    if self.stopping.wait(0.005):
                        break
                return 200, "sapi.problems", [problem.describe(False) for problem in problems]
            case "GET", ["sapi", "problems", problem_id]:
                return 200, "sapi.problem", self._find([problem_id])[0].describe(True)
            case "DELETE", ["sapi", "problems"]:
                problems = self._find(json.loads(body))
                for problem in problems:
                    problem.cancelled |= self.honours_cancel and problem.status == "PENDING"
                return 200, "sapi.problems", [problem.describe(False) for problem in problems]
            case _, ["sapi", "bqm", "multipart", *rest]:
                return 200, "sapi.upload", self._upload(rest, body)
        return _error(404, "Not found")

    def _find(self, ids):
        return [problem for problem in self.problems if problem.id in ids]

    def _upload(self, path, body):
        match path:
            case []:
                self.uploads[upload_id := str(uuid.uuid4())] = {}
                return {"id": upload_id}
            case [upload_id, "part", number]:
                self.uploads[upload_id][int(number)] = body
            case [upload_id, "status"]:
                parts = self.uploads[upload_id].items()
                sums = [{"part_number": number, "checksum": hashlib.md5(part).hexdigest()} for number, part in parts]
                return {"status": "UPLOAD_IN_PROGRESS", "parts": sums}
        return {}

    def _submit(self, request):
        submitted = time.time()
        solver = self.solvers[request["solver"]["name"]]
        if request["type"] == "ising":
            answer, cost_s = _anneal(request, solver["properties"])
        else:
            parts = self.uploads[request["data"]["data"]]
            answer, cost_s = _solve(request, b"".join(parts[number] for number in sorted(parts)))
        failure = self.failure if solver["status"] == "ONLINE" else "Solver is offline"
        # A hybrid solver is charged its time limit, which no test wants to sit through.
        due = time.time() + self.delay_s + (cost_s if request["type"] == "ising" else 0)
        self.problems.append(problem := Problem(request, submitted, due, self.tamper(answer), cost_s, failure))
        return problem.describe(True)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def respond(self):
        api, url = self.server, urlsplit(self.path)
        api.requests.append((self.command, url.path))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "deflate":
            body = zlib.decompress(body)
        asked = time.time()
        while time.time() < asked + api.stall_s and not api.stopping.wait(0.005):
            pass
        if url.path.startswith("/sapi") and self.headers.get("X-Auth-Token") != TOKEN:
            status, media, content = _error(401, "Invalid token or access denied")
        else:
            status, media, content = api.route(self.command, url.path, parse_qs(url.query), body)
        payload = json.dumps(content).encode()
        version = "1.0.0" if media.startswith("metadata") else "3.0.0"
        self.send_response(status)
        self.send_header("Content-Type", f"application/vnd.dwave.{media}+json; version={version}")
        self.send_header("Content-Length", str(len(payload)))
        self.end_headers()
        self.wfile.write(payload)

    do_GET = do_POST = do_PUT = do_DELETE = respond

    def log_message(self, *arguments):
        pass


def _error(status, message):
    return status, "sapi.error", {"error_code": status, "error_msg": message}


def _stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def _solvers(pegasus_size):
    qpu = mocks.qpu_pegasus_solver_data(
        pegasus_size,
        name="Loopback_qpu",
        graph_id="01abcd1234",
        parameters={"num_reads": "", "annealing_time": ""},
        problem_timing_data=mocks.qpu_problem_timing_data(),
        problem_run_duration_range=[0.0, 1e6],
    )
    # As on a real chip, a qubit is dead, and the others keep their numbers.
    chip = qpu["properties"]
    dead = chip["qubits"].pop(len(chip["qubits"]) // 2)
    chip["couplers"] = [coupler for coupler in chip["couplers"] if dead not in coupler]
    chip["num_qubits"] = 24 * pegasus_size * (pegasus_size - 1)
    return qpu, mocks.hybrid_bqm_solver_data(name="Loopback_bqm"), mocks.hybrid_cqm_solver_data(name="Loopback_cqm")


def _packed(values, dtype):
    return base64.b64encode(np.asarray(values, dtype).tobytes()).decode()


def decode_ising(request, chip):
    """A bias for each qubit, NaN where it is not used, and one for each coupler between used qubits."""
    linear, quadratic = (np.frombuffer(base64.b64decode(request["data"][part]), "<f8") for part in ("lin", "quad"))
    biases = {qubit: bias for qubit, bias in zip(chip["qubits"], linear, strict=True) if not np.isnan(bias)}
    used = [(first, second) for first, second in chip["couplers"] if first in biases and second in biases]
    return dimod.BQM(biases, dict(zip(used, quadratic, strict=True)), 0.0, dimod.SPIN)


def _anneal(request, chip):
    ising = decode_ising(request, chip)
    reads, anneal_us = request["params"].get("num_reads", 1), request["params"].get("annealing_time", 20.0)
    found = SimulatedAnnealingSampler().sample(ising, num_reads=reads, num_sweeps=200, beta_range=(0.1, 50), seed=1)
    found = found.aggregate()
    sampling_us = reads * (anneal_us + READOUT_US + DELAY_US)
    answer = {
        "format": "qp",
        "num_variables": chip["num_qubits"],
        "active_variables": _packed(list(found.variables), "<i4"),
        "solutions": _packed(np.packbits(found.record.sample > 0, axis=1), "u1"),
        "energies": _packed(found.record.energy, "<f8"),
        "num_occurrences": _packed(found.record.num_occurrences, "<i4"),
        "timing": {
            "qpu_access_time": PROGRAMMING_US + sampling_us,
            "qpu_programming_time": PROGRAMMING_US,
            "qpu_sampling_time": sampling_us,
            "qpu_anneal_time_per_sample": anneal_us,
            "qpu_readout_time_per_sample": READOUT_US,
            "qpu_delay_time_per_sample": DELAY_US,
        },
    }
    return answer, (PROGRAMMING_US + sampling_us) / 1e6


def _solve(request, upload):
    if request["type"] == "bqm":
        found = SimulatedAnnealingSampler().sample(dimod.BQM.from_file(upload), num_reads=20, seed=1).truncate(1)
    elif len((cqm := dimod.CQM.from_file(upload)).variables) <= 12:
        found = dimod.ExactCQMSolver().sample_cqm(cqm)
    else:
        bqm, invert = dimod.cqm_to_bqm(cqm)
        samples = SimulatedAnnealingSampler().sample(bqm, num_reads=50, seed=1).samples()
        found = dimod.SampleSet.from_samples_cqm([invert(sample) for sample in samples], cqm)
    limit_s = request["params"]["time_limit"]
    found.info.clear()
    found.info.update(run_time=round(limit_s * 1e6), charge_time=round(limit_s * 1e6), qpu_access_time=30_000)
    return {"format": "bq", "data": found.to_serializable(pack_samples=False)}, limit_s


@contextmanager
def solver_api(folder, pegasus_size=4):
    """Runs the server, with Ocean's config, environment and caches replaced, and every other host refused."""
    (folder / "ocean").mkdir(parents=True, exist_ok=True)
    empty, strays = folder / "ocean" / "dwave.conf", folder / "ocean" / "strays"
    empty.write_text("")
    with SolverApi(pegasus_size) as api, pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("DWAVE_") or name.lower().endswith("_proxy"):
                patch.delenv(name)
        for name, value in {
            "DWAVE_CONFIG_FILE": empty,
            "DWAVE_API_ENDPOINT": f"{api.url}/sapi/",
            "DWAVE_LEAP_API_ENDPOINT": f"{api.url}/leap/",
            "DWAVE_METADATA_API_ENDPOINT": f"{api.url}/metadata/",
            "DWAVE_API_TOKEN": TOKEN,
            "NETRC": empty,
            "XDG_CACHE_HOME": folder / "ocean" / "cache",
            "LOOPBACK_ONLY": strays,
        }.items():
            patch.setenv(name, str(value))
        patch.setenv("PYTHONPATH", str(Path(sitecustomize.__file__).parent), prepend=os.pathsep)
        threading.Thread(target=api.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield api
        finally:
            api.stopping.set()
            api.shutdown()
    assert not strays.exists(), f"something tried to reach {strays.read_text()}"
