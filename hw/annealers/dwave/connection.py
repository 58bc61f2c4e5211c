"""Opening and closing an Ocean sampler, within a time limit and with errors that say what to fix."""

import ipaddress
from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import Any
from urllib.parse import urlsplit

from dwave.cloud.exceptions import SolverAuthenticationError, SolverNotFoundError

from ranloop.base.errors import InputError
from ranloop.hw.annealers.dwave.credentials import SET_TOKEN, has_token
from ranloop.hw.annealers.settings import LeapSettings

_POLL_WAIT_S = 5  # a poll holds one of the client's five polling threads this long
_POLL_PAUSE_S = 0.02  # without it, the client polls a failing server as fast as it can
_CLOSE_WAIT_S = 0.5


def connect(sampler_class: Any, name: str, solver: str | None, settings: LeapSettings) -> Any:
    """A sampler of this Ocean class. It holds a client with 16 threads, so keep it and `disconnect` it."""
    # The client could look its region up on the network before it missed the token.
    if not has_token(settings):
        raise InputError(f"{name}: there is no Leap API token; {SET_TOKEN}")
    options = {
        "config_file": settings.config_file and str(settings.config_file),
        "profile": settings.profile,
        "solver": solver,
        "cache_enabled": False,  # or a solver that went offline would seem online for 15 minutes
        "polling_timeout": settings.timeout_s,
        "defaults": {
            "poll_wait_time": _POLL_WAIT_S,
            "poll_pause": _POLL_PAUSE_S,
            "request_timeout": settings.timeout_s + _POLL_WAIT_S,
        },
    }
    opening = _in_background(lambda: _open(sampler_class, name, options))
    try:
        return opening.result(settings.timeout_s)
    except TimeoutError:
        opening.add_done_callback(lambda late: None if late.exception() else disconnect(late.result()))
        raise InputError(
            f"{name}: the solver API did not answer in {settings.timeout_s:g} s; "
            "check the network, or raise samplers.leap.timeout"
        ) from None


def disconnect(sampler: Any) -> None:
    """The client's own `close` waits for every open request, so it is left to finish alone."""
    closing = Thread(target=sampler.client.close, kwargs={"wait": False}, daemon=True)
    closing.start()
    closing.join(_CLOSE_WAIT_S)


def is_local(sampler: Any) -> bool:
    """Whether the solver API is on this machine, and so is not D-Wave's."""
    host = urlsplit(sampler.client.config.endpoint).hostname
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return bool(host == "localhost")


def _in_background(work: Callable[[], Any]) -> Future[Any]:
    """Unlike an executor's, this thread does not hold up the end of the process."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    Thread(target=run, daemon=True).start()
    return outcome


def _open(sampler_class: Any, name: str, options: dict[str, Any]) -> Any:
    # In two steps, because a constructor that finds no solver would leave its client's threads running.
    sampler = sampler_class.__new__(sampler_class)
    try:
        sampler.__init__(**{key: value for key, value in options.items() if value is not None})
    except Exception as error:
        if not hasattr(sampler, "client"):
            raise InputError(f"{name}: Ocean's config: {error}; see `dwave config inspect`") from None
        try:
            raise InputError(f"{name}: {_diagnose(error, sampler.client, name)}") from None
        finally:
            disconnect(sampler)
    return sampler


def _diagnose(error: Exception, client: Any, name: str) -> str:
    host = urlsplit(client.config.endpoint).hostname
    if isinstance(error, SolverAuthenticationError):
        return f"{host} refused the API token; set DWAVE_API_TOKEN to a valid one, or run `dwave config create`"
    if isinstance(error, SolverNotFoundError):
        try:
            online, offline = ([solver.name for solver in client.get_solvers(online=state)] for state in (True, False))
        except Exception as second:
            error = second
        else:
            return (
                f"no solver that fits {dict(client.config.solver)} is online (online: {', '.join(online) or 'none'}; "
                f"offline: {', '.join(offline) or 'none'}); set samplers.{name}.solver, or try again later"
            )
    cause = str(error) or type(error).__name__
    return f"no solver could be had from {host}: {cause}; check Ocean's config and the network with `dwave ping`"
