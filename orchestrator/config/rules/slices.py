"""The slices beside each other."""

from collections.abc import Iterator

from ranloop.base.message_text import quoted
from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    names = [each.name for each in config.slices]
    if twice := next((name for index, name in enumerate(names) if name in names[:index]), None):
        yield "slices", f"slices: two are named {quoted(twice)}; give each its own name"
    if (total := round(sum(each.share for each in config.slices), 9)) > 1:
        yield "slices", f"slices: their shares add up to {total:g}; make that at most 1"


def overview(config: Config) -> Iterator[Line]:
    for index, each in enumerate(config.slices):
        load = "" if each.load_mbps is None else f", offered {each.load_mbps:g} Mbit/s"
        ues = f"{each.ues} UE{'s' * (each.ues > 1)}"
        yield "" if index else "Slices", f"{each.name}: {ues} of each cell, with {100 * each.share:g}% of its RBs{load}"
