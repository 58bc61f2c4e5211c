"""A run in a process of its own, so that the program that asked for it shares no lock, signal or collector with it."""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import cloudpickle

from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.child import Channel, Child, parent_channel
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.control.live_changes import Request
from ranloop.orchestrator.controllers.user import Given


class Detached:
    def __init__(self, config: Config, folder: Path, classes: Mapping[str, Given], show_progress: bool) -> None:
        order = config, folder, _pickled(classes), show_progress
        self._error: Exception | None = None
        self._asking, self._asked = threading.Lock(), 0
        self._answer: tuple[int, int | Exception] = 0, 0  # the newest, with the number of its request
        self._child = Child(__name__)
        self._child.channel.block()
        self._child.channel.send(sys.path)
        self._child.channel.send(order)

    @property
    def ended(self) -> bool:
        return self._child.process.poll() is not None

    def change(self, values: str, classes: Mapping[str, Given]) -> int:
        """Waits for the answer to a control.live_changes.Request."""
        channel = self._child.channel
        with self._asking:
            self._asked += 1
            channel.send((self._asked, values, _pickled(classes)))
            while not channel.closed and self._answer[0] < self._asked:
                self._take(channel.receive())
            number, answer = self._answer
            if number < self._asked:
                raise RunError("the run ended before the change could take effect")
        if isinstance(answer, Exception):
            raise answer
        return answer

    def interrupt(self) -> None:
        """Once ends the run in good order, and twice at once."""
        self._child.process.terminate()

    def join(self) -> None:
        """Waits for its end, and raises what it raised."""
        code = self._child.process.wait()
        with self._asking:
            self._take(self._child.channel)
            self._child.channel.close()
        if self._error or code:
            raise self._error or RunError(f"the orchestrator's process ended with code {code}")

    def _take(self, messages: Iterable[Any]) -> None:
        for message in messages:
            if isinstance(message, Exception):
                self._error = message
            else:
                self._answer = message


def _pickled(classes: Mapping[str, Given]) -> bytes:
    with ExitStack() as stack:
        # pytest can import a test's module from a place where no other process would look.
        names = {given.__module__ for given in classes.values() if not given.__module__.startswith("ranloop.")}
        for module in filter(None, map(sys.modules.get, names)):
            found = PathFinder.find_spec(module.__name__) if "." not in module.__name__ else None
            if found is None or found.origin != getattr(module, "__file__", None):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(dict(classes)))
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"{', '.join(classes)}: cannot be sent to another process: {error}; "
                "open files and connections in prepare, not beside the class"
            ) from None


def _listen(inbox: Iterator[Any], channel: Channel, requests: SimpleQueue[Request]) -> None:
    """When the program ends, the run is saved as after Ctrl-C."""

    def answer(number: int, outcome: object) -> None:
        channel.send((number, outcome))

    for number, values, classes in inbox:
        requests.put(Request(values, classes, partial(answer, number)))
    os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    from ranloop.orchestrator.run import run_testbed

    # Being stopped just before the run or just after it is no failure.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    channel = parent_channel()
    inbox = iter(channel)
    sys.path[:] = next(inbox)
    config, folder, classes, show_progress = next(inbox)
    requests = SimpleQueue[Request]()
    threading.Thread(target=_listen, args=[inbox, channel, requests], daemon=True).start()
    try:
        run_testbed(config, folder, show_progress, classes=pickle.loads(classes), requests=requests)
    except (InputError, RunError) as error:
        channel.send(error)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


if __name__ == "__main__":
    main()
