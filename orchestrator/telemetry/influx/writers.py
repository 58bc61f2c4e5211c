"""One synchronous write to a 1.x or a 2.x/3.x server, and what the server's answer means."""

import base64
import json
import re
from abc import ABC, abstractmethod
from urllib.parse import urlencode

import urllib3

from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.influx.credentials import ca_file, is_password, read_token

# Longer than the 10 s after which InfluxDB itself gives up on a write.
TIMEOUT_S = 15
MOST_WRITES_AT_ONCE = 3

# A 400 may also be about the request, such as a missing org. Only these words blame the points.
_BLAMES_POINTS = re.compile(
    r"partial write|unable to parse|type conflict"  # 1.x and 2.x
    r"|parsing failed|line protocol|encountered on line|invalid column type|schema would exceed"
    r"|retention (period|policy)",  # 3.x
    re.IGNORECASE,
)
_DROPPED = re.compile(r".*dropped=(\d+)", re.DOTALL)  # the last: a metric's name may stand before it
_SHORTEST_SHARD_NS = 3600 * 10**9


class Unavailable(Exception):
    """The points are still to be sent. `state` tells one trouble from another, whatever the wording."""

    def __init__(self, state: str, message: str, *, needs_fix: bool = False, wait_s: float = 0) -> None:
        super().__init__(message)
        self.state = state
        self.needs_fix = needs_fix
        self.wait_s = wait_s


class Refused(Exception):
    """The server will never take this batch as it is. If it tells how many it `dropped`, it has the rest."""

    def __init__(self, message: str, *, dropped: int | None = None, too_large: bool = False) -> None:
        super().__init__(message)
        self.dropped = dropped
        self.too_large = too_large


Answer = tuple[int, str, str]  # status, the server's reason, Retry-After


class Writer(ABC):
    def __init__(self, settings: Influx) -> None:
        self._settings = settings
        self._token = read_token(settings)
        self._secrets = [self._token] if self._token else []

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _post(self, body: bytes) -> Answer: ...

    @abstractmethod
    def _fix(self, status: int, reason: str) -> str: ...

    def write(self, body: bytes) -> None:
        """Returns once the server has every line, or raises Unavailable or Refused."""
        try:
            status, reason, retry_after = self._post(body)
        except (urllib3.exceptions.HTTPError, OSError, UnicodeError) as error:
            cause = self._printable(str(error.__cause__ or error))
            if fault := tls_fault(error, self._settings):
                raise Unavailable("tls", self._printable("; ".join(fault), 600), needs_fix=True) from None
            raise Unavailable("down", f"does not answer ({cause})") from None
        # Not any 2xx: a web page at a mistaken address answers 200 and keeps nothing.
        if status == 204:
            return
        said = f"{status} {self._printable(reason)}".strip()
        if status == 413:
            raise Refused(said, too_large=True)
        # 2.0 answers a partial write with 500, though no retry can fix it.
        if (status in (400, 422) and _BLAMES_POINTS.search(reason)) or (status == 500 and "partial write" in reason):
            raise Refused(said, dropped=_dropped(reason, body))
        if status >= 500 or status in (408, 429):
            raise Unavailable("down", f"cannot take points now ({said})", wait_s=_wait_s(retry_after))
        fix = self._token_fix() if status in (401, 403) else self._fix(status, reason)
        raise Unavailable(str(status), f"answers {said}; {fix}", needs_fix=True)

    def _token_fix(self) -> str:
        place = self._settings.token_file or f"${self._settings.token_env}"
        what = "user:password of a user" if self._settings.bucket is None else "a token"
        return f"put {what} that may write there in {place}"

    def _printable(self, text: str, longest: int = 300) -> str:
        """Servers and proxies may repeat what they were sent."""
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return "".join(character if character.isprintable() else " " for character in text[:longest]).strip()


class DatabaseWriter(Writer):
    """InfluxDB 1.x, which before 1.8 lacks the only route that influxdb-client uses."""

    def __init__(self, settings: Influx) -> None:
        super().__init__(settings)
        self._database = settings.chosen_database
        headers = {"Content-Type": "text/plain; charset=utf-8"}
        if self._token and is_password(settings, self._token):
            encoded = base64.b64encode(self._token.encode()).decode()
            self._secrets += filter(None, [encoded, self._token.partition(":")[2]])
            headers["Authorization"] = f"Basic {encoded}"
        elif self._token:
            headers["Authorization"] = f"Token {self._token}"
        self._pool = urllib3.PoolManager(
            headers=headers, retries=False, timeout=TIMEOUT_S, ca_certs=ca_file(settings), maxsize=MOST_WRITES_AT_ONCE
        )

    def close(self) -> None:
        self._pool.clear()

    def _post(self, body: bytes) -> Answer:
        answer = self._request("write", body, db=self._database, precision="ns")
        # Creating comes second, so that a user who may only write never needs to.
        if answer[0] == 404 and "database not found" in answer[1]:
            name = self._database.replace('"', '\\"')
            if self._request("query", b"", q=f'CREATE DATABASE "{name}"')[0] == 200:
                return self._request("write", body, db=self._database, precision="ns")
        return answer

    def _request(self, route: str, body: bytes, **parameters: str) -> Answer:
        url = f"{self._settings.url}/{route}?{urlencode(parameters)}"
        response = self._pool.request("POST", url, body=body, redirect=False)
        reason = _reason(response.data.decode(errors="replace"))
        return response.status, reason, response.headers.get("Retry-After", "")

    def _fix(self, status: int, reason: str) -> str:
        if "database not found" in reason:
            return "this user may not create it, so have an admin do so"
        return "check influx.url; for InfluxDB 2.x or 3.x, set influx.bucket instead of influx.database"


class BucketWriter(Writer):
    """InfluxDB 2.x and 3.x. The client's own batching drops points silently, so we use its bare call."""

    def __init__(self, settings: Influx) -> None:
        # Slow to import, and of no use with 1.x.
        from influxdb_client import InfluxDBClient, WriteService
        from influxdb_client.rest import ApiException

        super().__init__(settings)
        self._client = InfluxDBClient(
            settings.url, self._token, timeout=TIMEOUT_S * 1000, ssl_ca_cert=ca_file(settings)
        )
        self._service = WriteService(self._client.api_client)
        self._error_answer = ApiException

    def close(self) -> None:
        self._client.close()

    def _post(self, body: bytes) -> Answer:
        try:
            _, status, _ = self._service.post_write_with_http_info(
                org=self._settings.org or "",
                bucket=self._settings.bucket,
                body=body,
                precision="ns",
                content_type="text/plain; charset=utf-8",
            )
        except self._error_answer as error:
            if not error.status:  # how the client reports a failure of TLS
                raise OSError(error.reason) from None
            return error.status, _reason(error.body or ""), error.retry_after or ""
        return status, "", ""

    def _fix(self, status: int, reason: str) -> str:
        if status == 404 and "page not found" in reason:
            return "it has no buckets, as in InfluxDB 1.x, so set influx.database instead of influx.bucket"
        return "check influx.url and influx.org, and that the bucket exists"


def open_writer(settings: Influx) -> Writer:
    return DatabaseWriter(settings) if settings.bucket is None else BucketWriter(settings)


def tls_fault(error: Exception, settings: Influx) -> tuple[str, str] | None:
    """What is wrong and its fix, if the server answers but TLS cannot be agreed on. Both clients give only text."""
    said = str(error)
    if "mismatch" in said or "doesn't match" in said:
        return "has a certificate for another name", "put the name that it was made for in influx.url"
    if found := re.search(r"certificate verify failed: ([^(]*)", said):
        fix = "name the authority that signed it in influx.ca_file"
        if "expired" in found[1] or "not yet valid" in found[1]:
            fix = "renew it, or set this host's clock"
        elif settings.ca_file:
            fix = f"check that {settings.ca_file} is of the authority that signed it"
        return f"has a certificate that is not trusted ({found[1].strip()})", fix
    if "WRONG_VERSION_NUMBER" in said or "record layer failure" in said:
        return "does not speak TLS", "write http:// in influx.url"
    return None


def _dropped(reason: str, body: bytes) -> int | None:
    """The server's count, where it is whole: it is of one shard alone, and leaves out lines that did not parse."""
    counted = _DROPPED.match(reason)
    if not counted or "unable to parse" in reason:
        return None
    lines = body.split(b"\n")
    one_shard = len({int(line.rpartition(b" ")[2]) // _SHORTEST_SHARD_NS for line in lines}) == 1
    count = int(counted[1])
    return count if count >= len(lines) or (count and one_shard) else None


def _wait_s(retry_after: str) -> float:
    """Retry-After is a number of seconds, or a date."""
    try:
        return urllib3.Retry().parse_retry_after(retry_after)
    except (urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
        return 0


def _reason(body: str) -> str:
    """1.x puts it under `error`, 2.x under `message`, 3.x under either with details in `data`, and a proxy anywhere."""
    try:
        fields = json.loads(body)
        reason = str(fields.get("error") or fields["message"])
    except (ValueError, KeyError, AttributeError):
        return body
    details = fields.get("data")
    first = details[0] if details and isinstance(details, list) else details
    return f"{reason}: {first['error_message']}" if isinstance(first, dict) and "error_message" in first else reason
