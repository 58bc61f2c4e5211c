"""A store whose rows are sent to a server, and a server with scripted answers."""

import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.influx.forwarder import Forwarder
from ranloop.orchestrator.telemetry.influx.progress import export_counts
from tests.stores import decision, insert, latency, new_store, sample


class Run:
    def __init__(self, folder):
        self.folder = folder
        self.store = new_store(folder)
        self.warnings = []
        self.periods = 0

    def record(self, count):
        insert(self.store, "latencies", [latency(self.periods + i) for i in range(count)])
        self.periods += count

    def start(self, url, **settings):
        self.settings = Influx(url=url, **settings)
        started = Forwarder(self.folder, self.settings, self.warnings.append)
        started.start()
        return started

    def send(self, url, **settings):
        self.start(url, **settings).finish()
        return self.counts()

    def counts(self):
        counts = export_counts(self.store, self.settings)
        return counts["written"], counts["pending"], counts["rejected"]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def periods(server, **where):
    return [point["period"] for point in server.points("loop_latency", **where)]


@contextmanager
def scripted(answer, retry_after="200"):
    """A stand-in for the answers of 2.x, 3.x and proxies: answer(request, lines) gives status and body."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status, body = answer(self, self.rfile.read(int(self.headers["Content-Length"])).split(b"\n"))
            self.send_response(status)
            if status == 429:
                self.send_header("Retry-After", retry_after)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{http.server_port}"
        finally:
            http.shutdown()


def record_of_every_kind(run):
    run.record(300)
    insert(run.store, "samples", [sample(tti) for tti in range(300)])
    insert(run.store, "decisions", [decision(period) for period in range(300)])
    return 1200  # a sample is two points
