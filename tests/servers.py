"""Real InfluxDB 1.x and VictoriaMetrics servers on loopback, reading points back from them, and a mock of InfluxDB 3.

with influxd(tmp_path) as server:
    ranloop("run", "--set", f"influx.url={server.url}")
    server.points("power")  # [{"time": ns, "run": ..., "cell": ..., "total_w": ...}, ...]
"""

import base64
import json
import socket
import ssl
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.error import HTTPError
from urllib.parse import parse_qs, urlencode, urlsplit
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

from tests.needs import program

INFLUXD_CONFIG = """
reporting-enabled = false
bind-address = "127.0.0.1:{rpc_port}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
query-log-enabled = false
[monitor]
store-enabled = false
[subscriber]
enabled = false
[http]
bind-address = "127.0.0.1:{port}"
log-enabled = false
auth-enabled = {auth}
max-body-size = {max_body_bytes}
{tls}
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Server:
    """`kill` and `start` make an outage: the server comes back at the same address, with its data."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.command = []
        self.headers = {}
        self.process = None
        self.tls = None

    def start(self):
        log = self.folder / "log"
        with log.open("ab") as output:
            self.process = subprocess.Popen(self.command, stdout=output, stderr=output)
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                self.request("/ping")
                return
            except OSError:
                time.sleep(0.03)
        raise RuntimeError(f"{self.command[0]} did not start:\n{log.read_text()[-2000:]}")

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def request(self, path, body=None, **parameters):
        request = Request(f"{self.url}{path}?{urlencode(parameters)}", body, self.headers)
        try:
            with build_opener(ProxyHandler({}), HTTPSHandler(context=self.tls)).open(request, timeout=30) as response:
                return response.read().decode()
        except HTTPError as error:
            raise OSError(f"{error.code}: {error.read().decode()}") from None

    @contextmanager
    def running(self):
        try:
            self.start()
            yield self
        finally:
            self.kill()


class Influxd(Server):
    def query(self, statement, database="ranloop"):
        """The rows of an InfluxQL statement as dicts, without their nulls. Times are in nanoseconds."""
        (result,) = json.loads(self.request("/query", b"", q=statement, db=database, epoch="ns"))["results"]
        assert "error" not in result, result["error"]
        return [
            series.get("tags", {})
            | {name: value for name, value in zip(series["columns"], row, strict=True) if value is not None}
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]

    def points(self, measurement, database="ranloop"):
        """Every point, oldest first: its time in nanoseconds, tags and fields."""
        return self.query(f'SELECT * FROM "{measurement}"', database)


class VictoriaMetrics(Server):
    def points(self, measurement):
        """As Influxd.points, but times are whole milliseconds, and a repeated sample is a further point.

        Call it once the writing has stopped.
        """
        # It answers a write before it has parsed it, and shows points only once they are flushed.
        last, unchanged = None, 0
        while unchanged < (2 if last else 30):  # an empty answer may only be early
            time.sleep(0.1)
            self.request("/internal/force_flush")
            points = self._export(measurement)
            last, unchanged = points, (unchanged + 1) * (points == last)
        return last

    def _export(self, measurement):
        prefix = f"{measurement}_"
        points = {}
        for line in self.request("/api/v1/export", **{"match[]": f'{{__name__=~"{prefix}.+"}}'}).split("\n")[:-1]:
            series = json.loads(line)
            tags = series["metric"]
            field = tags.pop("__name__").removeprefix(prefix)
            for time_ms, value in zip(series["timestamps"], series["values"], strict=True):
                copies = points.setdefault((time_ms, *sorted(tags.items())), [])
                if all(field in copy for copy in copies):
                    copies.append({"time": time_ms * 1_000_000, **tags})
                next(copy for copy in copies if field not in copy)[field] = value
        return [point for key in sorted(points) for point in points[key]]


@contextmanager
def influxd(folder, admin=None, max_body_bytes=25_000_000, https=False):
    """InfluxDB 1.6. With `admin`, a (user, password) pair, it demands authentication.

    With `https` it has a certificate for 127.0.0.1 that it signed itself, in `server.certificate`.
    """
    server, tls = Influxd(folder / "influxd"), ""
    if https:
        server.url, server.certificate = server.url.replace("http", "https"), server.folder / "certificate.pem"
        key = server.folder / "key.pem"
        request = ["req", "-x509", "-nodes", "-subj", "/CN=lab", "-addext", "subjectAltName=IP:127.0.0.1"]
        command = [program("openssl", "openssl"), *request, "-keyout", key, "-out", server.certificate]
        subprocess.run(command, check=True, capture_output=True)
        server.tls = ssl.create_default_context(cafile=server.certificate)
        tls = f'https-enabled = true\nhttps-certificate = "{server.certificate}"\nhttps-private-key = "{key}"'
    config = server.folder / "influxdb.conf"
    config.write_text(
        INFLUXD_CONFIG.format(
            folder=server.folder,
            port=server.port,
            rpc_port=free_port(),
            auth="true" if admin else "false",
            max_body_bytes=max_body_bytes,
            tls=tls,
        )
    )
    server.command = [program("influxd", "influxdb"), "run", "-config", config]
    with server.running():
        if admin:
            server.query("CREATE USER \"{}\" WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*admin))
            server.headers = {"Authorization": "Basic " + base64.b64encode(":".join(admin).encode()).decode()}
        yield server


@contextmanager
def victoria_metrics(folder, *flags):
    """A server for InfluxDB 2.x writes, to any bucket. It reports no usage and opens no other listener."""
    server = VictoriaMetrics(folder / "victoria-metrics")
    server.command = [
        program("victoria-metrics", "victoria-metrics"),
        f"-httpListenAddr=127.0.0.1:{server.port}",
        f"-storageDataPath={server.folder / 'data'}",
        "-retentionPeriod=100y",
        "-memory.allowedBytes=128MB",
        "-search.latencyOffset=0s",
        *flags,
    ]
    with server.running():
        yield server


class MockInflux3(ThreadingHTTPServer):
    """A stand-in for InfluxDB 3. It takes or refuses a request whole, and answers at its next flush."""

    def __init__(self, flush_s, refuses, max_body_bytes):
        super().__init__(("127.0.0.1", 0), _Influx3Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.flush_s, self.refuses, self.max_body_bytes = flush_s, refuses, max_body_bytes
        self.databases = {"_internal"}
        self.requests = 0
        self.flushed = []  # the Unix time and the body of each write that it took

    def lines(self):
        return [line for _, body in self.flushed for line in body.split(b"\n")]


class _Influx3Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/ping":
            self.answer(200, {"version": "3.10.0"}, {"X-Influxdb-Version": "3.10.0"})
        else:
            self.answer(200, [{"iox::database": name} for name in self.server.databases])

    def do_POST(self):
        server, query = self.server, parse_qs(urlsplit(self.path).query)
        body = self.rfile.read(int(self.headers["Content-Length"]))
        server.requests += 1
        server.databases.update(query.get("bucket") or query["db"])
        if len(body) > server.max_body_bytes:
            self.answer(413, {"code": "request too large", "message": "max request size exceeded"})
        elif server.refuses and any(map(server.refuses, body.split(b"\n"))):
            self.answer(400, {"code": "invalid", "message": "parsing failed: older than the retention period"})
        else:
            time.sleep(-time.time() % server.flush_s)
            server.flushed.append((time.time(), body))
            self.answer(204)

    def answer(self, status, content=None, headers=None):
        self.send_response(status)
        for header in (headers or {}).items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(b"" if content is None else json.dumps(content).encode())

    def log_message(self, *_):
        pass


@contextmanager
def mock_influx_3(flush_s=0.001, refuses=None, max_body_bytes=10 * 2**20):
    with MockInflux3(flush_s, refuses, max_body_bytes) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()
