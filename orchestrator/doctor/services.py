"""InfluxDB, which is asked, and D-Wave, of which only the local set-up is read."""

import base64
import json
from urllib.parse import urlencode

import urllib3

from ranloop.base.errors import InputError
from ranloop.base.message_text import closest
from ranloop.hw.annealers.settings import LeapSettings
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.config.sections.samplers import Leap
from ranloop.orchestrator.doctor.finding import Finding, failure
from ranloop.orchestrator.telemetry.influx.credentials import ca_file, is_password, read_token
from ranloop.orchestrator.telemetry.influx.writers import tls_fault

_TIMEOUT_S = 5


def check_influx(influx: Influx | None) -> Finding:
    """A write of no points tries the address, the token and the target, and changes nothing in 1.x or 2.x."""
    if influx is None:
        return Finding("note", "InfluxDB", "the config has no export")
    try:
        token = read_token(influx)
    except InputError as error:
        return failure("InfluxDB", error)
    headers = {"Authorization": f"Token {token}"} if token else {}
    if token and is_password(influx, token):
        headers = {"Authorization": f"Basic {base64.b64encode(token.encode()).decode()}"}
    if influx.bucket is None:
        database = influx.chosen_database
        target, route = f"database {database}", f"write?{urlencode({'db': database})}"
    else:
        where = {"bucket": influx.bucket, "org": influx.org or ""}
        target, route = f"bucket {influx.bucket}", f"api/v2/write?{urlencode(where)}"
    try:
        with urllib3.PoolManager(headers=headers, retries=False, timeout=_TIMEOUT_S, ca_certs=ca_file(influx)) as pool:
            answer = pool.request("GET", f"{influx.url}/ping", redirect=False)
            if answer.headers.get("X-Influxdb-Version", "").lstrip("v").startswith("3"):
                listing = pool.request("GET", f"{influx.url}/api/v3/configure/database?format=json", redirect=False)
                return _influx_3(influx, listing)
            answer = pool.request("POST", f"{influx.url}/{route}", body=b"", redirect=False)
    except urllib3.exceptions.HTTPError as error:
        if fault := tls_fault(error, influx):
            return Finding("fail", "InfluxDB", f"{influx.url} {fault[0]}", fault[1])
        fix = "start it, or fix influx.url. A run goes on without it, and `ranloop export` catches up"
        return Finding("warn", "InfluxDB", f"{influx.url} does not answer", fix)

    said = answer.data.lower()
    # 2.x complains of the empty body, once the token and the bucket have passed.
    if answer.status == 204 or (answer.status == 400 and (b"requires points" in said or b"empty" in said)):
        return Finding("ok", "InfluxDB", f"{influx.url} takes writes to {target}")
    if answer.status == 404 and b"database not found" in said and influx.bucket is None:
        return Finding("ok", "InfluxDB", f"{influx.url} answers; a run will try to create {target}")
    if answer.status in (401, 403):
        fix = f"put a token, or user:password, that may write there in {influx.token_file or f'${influx.token_env}'}"
    else:
        fix = "check influx.url; InfluxDB 1.x needs influx.database, and later ones influx.bucket and influx.org"
    return Finding("fail", "InfluxDB", f"{influx.url} answers {answer.status} to a write to {target}", fix)


def _influx_3(influx: Influx, listing: urllib3.BaseHTTPResponse) -> Finding:
    """Any write to it makes the database, even a mistyped one, so it is only asked which it has."""
    name, server = influx.bucket or influx.chosen_database, f"{influx.url} is InfluxDB 3"
    if listing.status == 401:
        fix = f"put a token that may write there in {influx.token_file or f'${influx.token_env}'}"
        return Finding("fail", "InfluxDB", f"{server}, and answers 401", fix)
    try:
        names = [str(row["iox::database"]) for row in json.loads(listing.data)]
    except (ValueError, KeyError, TypeError):
        return Finding(
            "note", "InfluxDB", f"{server}, and does not list its databases ({listing.status}); {name} was not tried"
        )
    if name in names:
        return Finding("ok", "InfluxDB", f"{server}, and has database {name}")
    near = closest(name, names)
    fix = f"did you mean {near}?" if near else "check the name, if the database should be there already"
    return Finding("warn", "InfluxDB", f"{server}, and has no database {name}; a run would create it", fix)


def check_dwave(leap: Leap, needed: bool) -> Finding:
    from ranloop.hw.annealers.dwave.credentials import SET_TOKEN, has_token

    try:
        if has_token(LeapSettings(leap.profile, leap.config_file)):
            return Finding("ok", "D-Wave", "a token is set (not tried; `dwave ping` does that)")
    except InputError as error:
        return failure("D-Wave", error, "fail" if needed else "warn")
    if needed:
        return Finding("fail", "D-Wave", "the config's sampler needs a token, and none is set", SET_TOKEN)
    return Finding("note", "D-Wave", "no token is set, and this config needs none")
