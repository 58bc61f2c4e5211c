"""The controllers that a config turns on."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from ranloop.base.classes import find_class
from ranloop.base.errors import InputError
from ranloop.orchestrator.controllers.interface import Controller
from ranloop.orchestrator.controllers.masks import mask_controller
from ranloop.orchestrator.controllers.user import UserController
from ranloop.orchestrator.testbed import Testbed


def enabled_controllers(testbed: Testbed, classes: Mapping[str, type] | None = None) -> list[Controller]:
    """`classes` are those that a program gave, by the names that stand for them in the config."""
    config, scheduler = testbed.config, testbed.config.scheduler

    def user_controller(reference: str, options: Mapping[str, Any], name: str, key: str) -> UserController:
        kind = (classes or {}).get(reference) or find_class(reference, config.python_path, key)
        made = UserController(kind, reference, options, testbed, key)
        made.set_term("name", name)
        return made

    controllers: dict[str, Controller] = {}
    if scheduler.own_policy:
        own = controllers["masks"] = user_controller(scheduler.policy, scheduler.options, "masks", "scheduler.policy")
        own.take_place("scheduler", period_ttis=scheduler.period_ttis, deadline_s=scheduler.deadline)
        own.inline |= scheduler.inline
    else:
        controllers["masks"] = mask_controller(testbed)
    for name in config.enabled_sections:
        controllers[name] = import_module(f"{__package__}.{name}").make(testbed)

    for entry in config.controllers:
        own = user_controller(entry.use, entry.options, entry.shown_name, "controllers")
        if built_in := controllers.pop(own.name, None):
            terms = ("period_ttis", "deadline_s", "observes", "plans", "emulation")
            own.take_place(own.name, **{term: getattr(built_in, term) for term in terms})
        own.set_term("period_ttis", entry.period_ttis or own.period_ttis)
        own.set_term("deadline_s", entry.deadline or own.deadline_s)
        _check_alone(own, controllers)
        controllers[own.name] = own
    return list(controllers.values())


def _check_alone(own: UserController, others: Mapping[str, Controller]) -> None:
    """Two controllers that planned one array would undo each other's plans."""
    for other in others.values():
        for name in sorted({*own.plans} & {*other.plans}):
            fix = "name it in scheduler.policy" if other.name == "masks" else f"give it `name: {other.name}`"
            raise InputError(
                f"controllers: {own.reference} plans {name}, as {other.name} does; to take that one's place, {fix}, "
                "or if it only watches, give its class `plans = ()`"
            )
