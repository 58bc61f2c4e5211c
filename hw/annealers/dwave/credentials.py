"""The Leap API token, as Ocean will find it. Only files and the environment are read."""

import configparser

from dwave.cloud.config import load_config
from dwave.cloud.exceptions import ConfigFileError

from ranloop.base.errors import InputError
from ranloop.hw.annealers.settings import LeapSettings

SET_TOKEN = "set DWAVE_API_TOKEN, or run `dwave config create`"


def has_token(settings: LeapSettings) -> bool:
    """InputError if Ocean's config or the token cannot be used. No message quotes a value from either."""
    try:
        token = load_config(settings.config_file and str(settings.config_file), settings.profile).get("token", "")
    except configparser.InterpolationError as error:  # Ocean lets this one through
        raise InputError(f"Ocean's config has a % in its {error.option}; write it as %%") from None
    except (ConfigFileError, ValueError) as error:
        raise InputError(f"Ocean's config cannot be read: {error}; see `dwave config ls`, and samplers.leap") from None
    if not (token.isascii() and token.isprintable()) or " " in token:
        raise InputError("the Leap API token has a space or a stray character in it; copy it again")
    return bool(token)
