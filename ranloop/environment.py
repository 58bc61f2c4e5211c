"""The emulator as a Gymnasium environment, in the caller's own process."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.checks import warn_of_unused_keys
from ranloop.orchestrator.learning.choices import choose
from ranloop.orchestrator.learning.environment import Environment
from ranloop.orchestrator.learning.rewards import RewardChoice
from ranloop.settings import configure


def make_env(
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, object] | None = None,
    *,
    observation: str | Sequence[str] | None = None,
    action: str | None = "mask_sizes",
    reward: RewardChoice | None = None,
    step_ttis: int | None = None,
    plan_delay_ttis: int | None = None,
    flatten: bool = True,
    ues: int | None = None,
) -> Environment:
    """A `gymnasium.Env` whose episodes are lockstep runs of a config. `config` and `settings` are `run`'s.

    `action` is mask_sizes, masks, weights, or None to watch the config's own controllers. `observation` names the
    arrays that the policy sees. `reward` is throughput, delay, efficiency or fairness; or weights for the means of
    observations, like {"carried_mbps": 1, "power_w": -0.01}; or a function of a `ranloop.Observation`.
    A step is `step_ttis`, by default the scheduler's period. Without `flatten`, an observation is a dict of arrays.
    `ues` cuts or pads the UE axis to that length.
    """
    arguments = dict(locals())
    choices = choose(observation, action, flatten, ues)
    if step_ttis is not None and not (isinstance(step_ttis, int) and 1 <= step_ttis <= 10_000):
        raise InputError(f"step_ttis: is {step_ttis!r}; give a whole number from 1 to 10,000")
    # In lockstep, results do not depend on how the cells are spread over agents.
    keys = {**(settings or {}), "clock": "lockstep", "emulated.agents": 1}
    if plan_delay_ttis is not None:
        keys["control.plan_delay_ttis"] = plan_delay_ttis
    if step_ttis and "masks" in choices.plans:
        keys["scheduler.period_ttis"] = step_ttis
    checked, classes = configure(config, keys)
    warn_of_unused_keys(checked, "run")
    environment = Environment(checked, classes, choices, reward, step_ttis or checked.scheduler.period_ttis)
    environment.spec = EnvSpec("ranloop/Testbed-v0", f"{__name__}:make_env", kwargs=arguments)
    return environment


def make_vector_env(
    count: int,
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, object] | None = None,
    *,
    processes: bool = False,
    **options: Any,
) -> VectorEnv[Any, Any, Any]:
    """`count` environments that step together, here or each in a process of its own. The rest is `make_env`'s.

    Unless `reset` is given seeds, their first episodes have the config's seed and those that follow it.
    """
    if not (isinstance(count, int) and count >= 1):
        raise InputError(f"count: is {count!r}; give a whole number from 1")
    first_seed = configure(config, settings)[0].seed
    makers = [partial(make_env, config, {**(settings or {}), "seed": first_seed + k}, **options) for k in range(count)]
    return AsyncVectorEnv(makers) if processes else SyncVectorEnv(makers)
