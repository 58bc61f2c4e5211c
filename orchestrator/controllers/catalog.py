"""The controllers that a config turns on."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from ranloop.agents.protocol.messages import Capabilities
from ranloop.agents.protocol.vocabulary import not_offered, offered_observations
from ranloop.base.classes import find_class
from ranloop.base.errors import InputError
from ranloop.base.message_text import closest, listed
from ranloop.orchestrator.config.scenario import CONTROLLERS_KEYS, walk
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.controllers.interface import Controller, defines
from ranloop.orchestrator.controllers.policies import mask_controller, share_controllers
from ranloop.orchestrator.controllers.staged import Stage, Staged
from ranloop.orchestrator.controllers.user import Given, UserController
from ranloop.orchestrator.radios.group import Features
from ranloop.orchestrator.testbed import Testbed


def enabled_controllers(testbed: Testbed, classes: Mapping[str, Given] | None = None) -> list[Controller]:
    """`classes` are the classes and objects that a program gave, by the names that stand for them in the config."""
    controllers = controllers_at_start(testbed, classes)
    stages = later_stages(testbed.config, controllers, classes)
    # One that can take new options may be given them at any time.
    return [
        Staged(each, stages[name]) if stages[name] or defines(each, "change") else each
        for name, each in controllers.items()
    ]


def features_of(controllers: Iterable[Controller]) -> Features:
    return {each.name: dict(each.emulation) for each in controllers if each.emulation is not None}


def later_stages(
    config: Config, controllers: Mapping[str, Controller], classes: Mapping[str, Given] | None
) -> dict[str, list[Stage]]:
    """What the scenario does to each of the config's `controllers`. Raises InputError if the loop would differ."""
    stages: dict[str, list[Stage]] = {name: [] for name in controllers}
    for step, staged in walk(config):
        if not step.touches(CONTROLLERS_KEYS):
            continue
        try:
            remade = controllers_at_start(Testbed(staged), classes)
            if differing := sorted(remade.keys() ^ controllers.keys()):
                raise InputError(f"{differing[0]} cannot be turned on or off during a run; give it another policy")
            for name, new in remade.items():
                if (stage := _stage(controllers[name], config, new, staged)) is not None:
                    stages[name].append((step.tti, stage))
        except InputError as error:
            raise InputError(f"scenario[{step.entry}]: {error}") from None
        config, controllers = staged, remade
    return stages


def _stage(old: Controller, before: Config, new: Controller, after: Config) -> Controller | Mapping[str, Any] | None:
    """None if the old one goes on as it is, with all that it has learned."""
    if (new.period_ttis, new.deadline_s) != (old.period_ttis, old.deadline_s):
        raise InputError(f"this would change the period or deadline of {new.name}, which last for the whole run")
    if new.emulation != old.emulation:
        raise InputError(f"this would change the radios' part of {new.name}, which is set up once for the whole run")
    if isinstance(old, UserController) and isinstance(new, UserController) and old.reference == new.reference:
        if old.options == new.options:
            return None
        if defines(old, "change") and old.options.keys() <= new.options.keys():
            old.check_options(new.options)
            return new.options
        return new
    return None if _own_keys(before, old.name) == _own_keys(after, new.name) else new


def _own_keys(config: Config, name: str) -> object:
    """What the built-in controller of this name is made from."""
    scheduler = config.scheduler.model_dump()
    weights = {key: scheduler.pop(key) for key in list(scheduler) if key.startswith("weights")}
    keys = {"masks": scheduler, "weights": weights, "slices": [each.share for each in config.slices]}
    return keys[name] if name in keys else getattr(config, name)


def controllers_at_start(testbed: Testbed, classes: Mapping[str, Given] | None) -> dict[str, Controller]:
    config, scheduler = testbed.config, testbed.config.scheduler

    def user_controller(reference: str, options: Mapping[str, Any], name: str, key: str) -> UserController:
        given = (
            classes[reference] if classes and reference in classes else find_class(reference, config.python_path, key)
        )
        made = UserController(given, reference, options, testbed, key)
        made.set_term("name", name)
        return made

    controllers: dict[str, Controller] = {}
    if scheduler.own_policy:
        own = controllers["masks"] = user_controller(scheduler.policy, scheduler.options, "masks", "scheduler.policy")
        own.take_place("scheduler", period_ttis=scheduler.period_ttis, deadline_s=scheduler.deadline)
        own.inline |= scheduler.solves_inline
    else:
        controllers["masks"] = mask_controller(testbed)
    for name in config.enabled_sections:
        controllers[name] = import_module(f"{__package__}.{name}").make(testbed)
    controllers |= {each.name: each for each in share_controllers(testbed)}

    for entry in config.controllers:
        own = user_controller(entry.use, entry.options, entry.shown_name, "controllers")
        if built_in := controllers.pop(own.name, None):
            terms = ("period_ttis", "deadline_s", "observes", "plans", "emulation")
            own.take_place(own.name, **{term: getattr(built_in, term) for term in terms})
        own.set_term("period_ttis", entry.period_ttis or own.period_ttis)
        own.set_term("deadline_s", entry.deadline or own.deadline_s)
        _check_alone(own, controllers)
        controllers[own.name] = own
    for spec in testbed.specs:
        for controller in controllers.values():
            check_offered(controller, spec.name, spec.capabilities)
    return controllers


def check_offered(controller: Controller, agent: str, can: Capabilities) -> None:
    """Raises InputError if the agent's radio lacks an array that the controller needs."""
    if missing := not_offered(can, controller.observes, controller.plans):
        planned = missing[0] in controller.plans
        offered = [name for name in can.obeys if name != "ue_rnti"] if planned else offered_observations(can)
        near = closest(missing[0], offered)
        fix = (
            f"did you mean {near}?"
            if near
            else f"it {'obeys' if planned else 'observes'} {listed(offered, 'and', 20) or 'nothing'}"
        )
        raise InputError(
            f"{controller.name} needs {', '.join(missing)}, which {agent} ({can.radio}) does not offer; {fix}"
        )


def _check_alone(own: UserController, others: Mapping[str, Controller]) -> None:
    """Two controllers that planned one array would undo each other's plans."""
    for other in others.values():
        for name in sorted({*own.plans} & {*other.plans}):
            fix = "name it in scheduler.policy" if other.name == "masks" else f"give it `name: {other.name}`"
            raise InputError(
                f"controllers: {own.reference} plans {name}, as {other.name} does; to take that one's place, {fix}, "
                "or if it only watches, give its class `plans = ()`"
            )
