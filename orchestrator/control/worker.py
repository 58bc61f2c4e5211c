"""The process in which one controller decides, so that it can be slow, hang or crash and delay nothing else."""

import gc
import pickle
import select
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ranloop.base.errors import InputError, RunError
from ranloop.hw.host import die_with_parent
from ranloop.orchestrator.child import Channel, parent_channel
from ranloop.orchestrator.control.attempt import Attempts, describe, save
from ranloop.orchestrator.control.handover import observation_from, plain_attempt
from ranloop.orchestrator.controllers.interface import Controller

if TYPE_CHECKING:
    from ranloop.orchestrator.controllers.staged import Staged


def _messages(channel: Channel) -> Iterator[Any]:
    """The orchestrator sends what fits the socket's buffer, and never waits. None asks it for the rest."""
    while not channel.closed:
        if messages := channel.receive():
            yield from messages
        elif not select.select([channel.descriptor], (), (), 0)[0]:
            channel.send(None)


def main() -> None:
    die_with_parent()
    channel = parent_channel()
    inbox = _messages(channel)
    # A user's controller can be unpickled only once its module can be found.
    sys.path[:], pickled = next(inbox)
    try:
        controller: Controller = pickle.loads(pickled)
        controller.prepare()
    except (InputError, RunError) as error:
        channel.send(error)
        return
    except Exception as error:
        channel.send(RunError(describe(error)))
        return
    gc.collect()
    gc.freeze()
    channel.send(dict(controller.labels))
    attempt = Attempts(controller.decide)
    for message in inbox:
        if isinstance(message, tuple):
            channel.send(plain_attempt(attempt(observation_from(message))))
        elif isinstance(message, Path):
            channel.send(save(controller, message))
        else:
            cast("Staged", controller).restage(message)
    controller.close()


if __name__ == "__main__":
    main()
