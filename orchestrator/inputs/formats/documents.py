"""A file of JSON: one document, a list of them, or one after another as loggers write them."""

import json
import re
from typing import Any

from ranloop.orchestrator.inputs.table import Table

_START = re.compile(r'\s*(\[\s*)?\{\s*["}]')
_BETWEEN = re.compile(r"[\s,\x1e]*")


def json_documents(table: Table) -> list[dict[str, Any]] | None:
    """None if it is not JSON. A last document that was cut short is left out, as when a logger is killed."""
    text, decoder = table.text, json.JSONDecoder()
    if not _START.match(text):
        return None
    documents: list[object] = []
    position = 0
    while (position := _skip(text, position)) < len(text):
        try:
            document, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            if documents and "\n" not in text[error.pos :].strip():
                break
            raise table.error(error.lineno, f"is not valid JSON: {error.msg}; fix it, or save it again") from None
        except (ValueError, RecursionError):
            raise table.error(None, "is JSON with a number that is too long, or nested too deeply") from None
        documents += document if isinstance(document, list) else [document]
    return [document for document in documents if isinstance(document, dict)]


def _skip(text: str, position: int) -> int:
    between = _BETWEEN.match(text, position)
    return between.end() if between else position


def objects(value: object) -> list[dict[str, Any]]:
    """The objects in `value`, if it is a list."""
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []


def cell_text(value: object) -> str:
    return "" if value is None or isinstance(value, list | dict) else str(value)
