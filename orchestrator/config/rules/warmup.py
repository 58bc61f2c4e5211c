"""The warm-up beside the length of the run."""

from collections.abc import Iterator

from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    if config.warmup and config.ttis_in(config.warmup) >= config.ttis:
        yield (
            "warmup duration",
            f"warmup is {config.warmup:g} s, which leaves nothing of a run of {config.duration:g} s to measure; "
            "shorten it, or raise duration",
        )


def overview(config: Config) -> Iterator[Line]:
    if config.warmup:
        yield "Warm-up", f"the radio figures leave out the first {config.warmup:g} s"
