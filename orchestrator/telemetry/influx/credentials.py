"""The token, from the environment or a file, and the authority to trust. No message here repeats the token."""

import os
import ssl

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.sections.influx import Influx

_TOKEN_CHARACTERS = 8192


def read_token(settings: Influx) -> str | None:
    """Raises InputError if it, or the authority's file, cannot be used."""
    ca_file(settings)
    if settings.token_file is not None:
        place = f"influx.token_file: {settings.token_file}"
        try:
            with settings.token_file.open(encoding="utf-8-sig") as file:
                token = file.read(_TOKEN_CHARACTERS + 1).strip()
        except OSError as error:
            raise InputError(f"{place} cannot be read: {error.strerror}; name the token's file") from None
        except UnicodeError:
            raise InputError(f"{place} is not UTF-8 text; save the token in it as plain text") from None
    else:
        place = f"influx.token_env: ${settings.token_env}"
        token = os.environ.get(settings.token_env, "").strip()
        if not token and settings.token_env == Influx().token_env:
            return None  # many lab servers ask for none
    if not token:
        raise InputError(f"{place} is empty; put the token in it")
    # An HTTP library that refuses a header quotes it, so a bad token must not get that far.
    fits_header = token.isascii() or is_password(settings, token)
    if not (fits_header and token.isprintable() and len(token) <= _TOKEN_CHARACTERS):
        raise InputError(f"{place} is not a token; it should hold the token alone, on one line")
    return token


def ca_file(settings: Influx) -> str | None:
    """Raises InputError if it holds no certificate."""
    if settings.ca_file is None:
        return None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(settings.ca_file)
    except OSError as error:
        cause = "holds no certificate" if isinstance(error, ssl.SSLError) else f"cannot be read: {error.strerror}"
        raise InputError(f"influx.ca_file: {settings.ca_file} {cause}; name your authority's PEM file") from None
    return str(settings.ca_file)


def is_password(settings: Influx, token: str) -> bool:
    return settings.bucket is None and ":" in token
