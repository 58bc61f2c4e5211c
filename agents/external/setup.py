"""What an agent is told about a radio from outside ranloop."""

from typing import Any

from msgspec import Struct

from ranloop.agents.radio import CellSetup


class ExternalSetup(Struct, frozen=True, tag_field="kind", tag="external"):
    use: str  # its RadioKind, as module:Class
    python_path: list[str]
    options: dict[str, Any]  # as the config has them
    cell: CellSetup
