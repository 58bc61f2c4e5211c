"""InfluxDB, which is asked, and D-Wave, of which only the local set-up is read."""

import base64
from urllib.parse import urlencode

import urllib3

from ranloop.base.errors import InputError
from ranloop.hw.annealers.settings import LeapSettings
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.config.sections.samplers import Leap
from ranloop.orchestrator.doctor.finding import Finding, failure
from ranloop.orchestrator.telemetry.influx.credentials import is_password, read_token

_TIMEOUT_S = 5


def check_influx(influx: Influx | None) -> Finding:
    """A write of no points tries the address, the token and the target, and changes nothing."""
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
        with urllib3.PoolManager(headers=headers, retries=False, timeout=_TIMEOUT_S) as pool:
            answer = pool.request("POST", f"{influx.url}/{route}", body=b"", redirect=False)
    except urllib3.exceptions.HTTPError:
        fix = "start it, or fix influx.url. A run goes on without it, and `ranloop export` catches up"
        return Finding("warn", "InfluxDB", f"{influx.url} does not answer", fix)

    said = answer.data.lower()
    # 2.x and 3.x complain of the empty body, once the token and the bucket have passed.
    if answer.status == 204 or (answer.status == 400 and (b"requires points" in said or b"empty" in said)):
        return Finding("ok", "InfluxDB", f"{influx.url} takes writes to {target}")
    if answer.status == 404 and b"database not found" in said and influx.bucket is None:
        return Finding("ok", "InfluxDB", f"{influx.url} answers; a run will try to create {target}")
    if answer.status in (401, 403):
        fix = f"put a token, or user:password, that may write there in {influx.token_file or f'${influx.token_env}'}"
    else:
        fix = "check influx.url; InfluxDB 1.x needs influx.database, and later ones influx.bucket and influx.org"
    return Finding("fail", "InfluxDB", f"{influx.url} answers {answer.status} to a write to {target}", fix)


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
