"""What every section of a config has in common."""

import re
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from ranloop.base.classes import CLASS_PATTERN

# The dotted keys that a fault rests on, with spaces between and the likeliest culprit first; and the message.
Conflict = tuple[str, str]
# A label and a text for `ranloop check`.
Line = tuple[str, str]


class Section(BaseModel):
    """A group of config keys. Each field is a key, and the docstring under it is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
    )
    # The key that a lone value stands for: `trace: drive.csv` is `trace: {file: drive.csv}`.
    short_for: ClassVar[str | None] = None

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, value: object) -> object:
        return {cls.short_for: value} if cls.short_for and isinstance(value, str | Path | list) else value


def _class_name(text: str) -> str:
    if not re.fullmatch(CLASS_PATTERN, text):
        raise ValueError("is not module:Class; for the class Greedy in mine.py, write mine:Greedy")
    return text


ClassName = Annotated[str, AfterValidator(_class_name), Field(json_schema_extra={"pattern": CLASS_PATTERN})]
