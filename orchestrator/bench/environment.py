"""Steps a second of the Gymnasium environment, by processor time."""

import time
from collections.abc import Iterator
from pathlib import Path

from ranloop.orchestrator.bench.row import Row, at_least
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.learning.choices import choose
from ranloop.orchestrator.learning.environment import Environment

_ONE_CELL = ["emulated.sites=1", "emulated.sectors=1", "scheduler.period_ttis=1", "scheduler.policy=first_fit"]
_STEPS = 10_000


def run(cases: Path | None) -> Iterator[Row]:
    for action in ("mask_sizes", "masks", "weights"):
        rate = _steps_a_second(_ONE_CELL, action, 1, _STEPS)
        yield at_least(f"1 cell with 30 UEs, a step of 1 TTI, {action}", rate, 10_000, "steps/s")
    yield Row("9 cells, a step of 10 TTIs, mask_sizes", _steps_a_second([], "mask_sizes", 10, 500), "steps/s")


def _steps_a_second(keys: list[str], action: str, step_ttis: int, steps: int) -> float:
    """With a new action in every step, and the action's own default observation and reward."""
    if action == "weights":
        keys = [*keys, "scheduler.period_ttis=100"]  # the masks are no part of the policy's work
    else:
        keys = [*keys, f"scheduler.period_ttis={step_ttis}"]
    config = load_config(None, [*keys, "clock=lockstep", "emulated.agents=1", "duration=1h"])
    with Environment(config, {}, choose(None, action, True, None), None, step_ttis) as environment:
        environment.action_space.seed(1)
        actions = [environment.action_space.sample() for _ in range(steps)]
        environment.reset()
        environment.step(actions[0])  # the first step loads or compiles kernels
        started_s = time.process_time()
        for each in actions:
            environment.step(each)
        taken_s = time.process_time() - started_s
    return steps / taken_s
