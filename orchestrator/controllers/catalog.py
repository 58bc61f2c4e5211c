"""The controllers that a config turns on."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from ranloop.agents.protocol.messages import Capabilities
from ranloop.agents.protocol.vocabulary import not_offered, offered_observations
from ranloop.base.classes import find_class
from ranloop.base.errors import InputError
from ranloop.base.message_text import closest, listed
from ranloop.orchestrator.controllers.interface import Controller
from ranloop.orchestrator.controllers.policies import mask_controller, share_controllers
from ranloop.orchestrator.controllers.user import Given, UserController
from ranloop.orchestrator.testbed import Testbed


def enabled_controllers(testbed: Testbed, classes: Mapping[str, Given] | None = None) -> list[Controller]:
    """`classes` are the classes and objects that a program gave, by the names that stand for them in the config."""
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
        own.inline |= scheduler.inline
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
    return list(controllers.values())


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
