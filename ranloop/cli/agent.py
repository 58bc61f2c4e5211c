"""`ranloop agent`"""

import logging
import signal
import sys
from contextlib import closing, suppress
from typing import Annotated

import typer

from ranloop.cli.keys import Folder


def agent(
    connect: Annotated[str, typer.Option(metavar="URL", help="The orchestrator, such as tcp://127.0.0.1:5555.")],
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="This agent's name in the testbed, such as emu-0.")
    ],
    orchestrator_key: Annotated[
        str | None,
        typer.Option(metavar="PUBLIC", help="Use CURVE, with what `ranloop keys show` prints on the orchestrator."),
    ] = None,
    folder: Folder = None,
    stay: Annotated[bool, typer.Option("--stay", help="When a run finishes, wait for the next.")] = False,
    lifeline: Annotated[bool, typer.Option("--lifeline", help="End when standard input closes.")] = False,
    trust_user: Annotated[
        list[str] | None,
        typer.Option(metavar="USER", help="Also obey this user's orchestrator, in plain text on loopback. Repeatable."),
    ] = None,
) -> None:
    """Run one agent. It gets the rest of its set-up from the orchestrator, and may start first."""
    from ranloop.agents.agent import Agent
    from ranloop.agents.connection import Connection, LifelineCut
    from ranloop.agents.protocol.keys import KeyFolder
    from ranloop.hw.host import sharpen_timers

    credentials = KeyFolder(folder).credentials(orchestrator_key)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    sharpen_timers()
    descriptor = sys.stdin.fileno() if lifeline else None
    with closing(Connection(connect, descriptor, credentials, trust_user or ())) as connection:
        serving = Agent(connection, name, stay)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: serving.leave())
        logging.info("%s is calling %s %s", name, connect, "under CURVE" if credentials else "in plain text")
        with suppress(LifelineCut):
            serving.serve()
