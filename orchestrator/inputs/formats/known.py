"""What a format's reader returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ranloop.orchestrator.inputs.table import Table


@dataclass(frozen=True, slots=True)
class Known:
    table: Table
    defaults: Mapping[str, object] = field(default_factory=dict)  # for the log's keys that the user left out
    uses_step: bool = False  # the log's `step` went into the table's times
