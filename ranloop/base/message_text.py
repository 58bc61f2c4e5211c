"""The pieces that messages about a user's input share."""

import difflib
import logging
import re
from collections.abc import Iterable, Sequence
from functools import cache

_SECRET = re.compile(
    r"token|passw|secret|credential|auth(?!or\b)|api_?key|^influx(\.url)?$|^influx.*=|://.*[@?]", re.IGNORECASE
)


def may_be_secret(text: str) -> bool:
    """Whether a key or an argument is of the kind under which people put a token."""
    return _SECRET.search(text) is not None


@cache
def warn_once(message: str) -> None:
    """A run reads its inputs more than once."""
    logging.getLogger("ranloop").warning("warning: %s", message)


def quoted(text: str) -> str:
    """A user's text, short and on one line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def shown(name: str) -> str:
    """A name, in quotes only if it needs them."""
    return name if re.fullmatch(r"[\w.-]+", name) else quoted(name)


def listed(words: Sequence[str], conjunction: str = "and", most: int = 30) -> str:
    if len(words) > most:
        return f"{', '.join(words[:most])} {conjunction} {len(words) - most} more"
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else "".join(words)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sorted, with ue2 before ue10."""
    return sorted(names, key=lambda name: re.sub("[0-9]+", lambda digits: digits[0].zfill(30), name))


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is probably a slip for."""
    by_folded = {choice.casefold(): choice for choice in choices}
    word = word.casefold()[:100]
    matches = difflib.get_close_matches(word, by_folded, n=1, cutoff=0.7)
    matches = matches or [choice for choice in by_folded if len(word) > 2 and choice.startswith(word)]
    return by_folded[matches[0]] if matches else None
