"""`ranloop keys`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

keys = typer.Typer(
    no_args_is_help=True, help="Make this machine's CURVE key, and manage the list of keys that may connect."
)

Folder = Annotated[
    Path | None, typer.Option("--keys", metavar="DIR", help="The key folder; if absent, ~/.config/ranloop/keys.")
]
Name = Annotated[str, typer.Argument(metavar="NAME", help="A name for the key, such as its host's.")]


@keys.command()
def new(folder: Folder = None) -> None:
    """Make this machine's key, unless it has one, and print the public half."""
    from ranloop.agents.protocol.keys import KeyFolder

    store = KeyFolder(folder)
    print(f"{'made' if store.create() else 'kept'} {store.secret_file}", file=sys.stderr)
    show(folder)


@keys.command()
def show(folder: Folder = None) -> None:
    """Print this machine's public key."""
    from ranloop.agents.protocol.keys import KeyFolder, public_text

    print(public_text(KeyFolder(folder).own().public))


@keys.command()
def allow(
    name: Name,
    public: Annotated[str, typer.Argument(metavar="PUBLIC", help="What `ranloop keys show` prints on that host.")],
    folder: Folder = None,
) -> None:
    """Let a key connect to orchestrators on this machine, even to one that is running."""
    from ranloop.agents.protocol.keys import KeyFolder, parse_public

    KeyFolder(folder).allow(name, parse_public(public, "PUBLIC"))


@keys.command()
def revoke(name: Name, folder: Folder = None) -> None:
    """Take a key off the allow-list. A connection that it already has stays open."""
    from ranloop.agents.protocol.keys import KeyFolder

    KeyFolder(folder).revoke(name)


@keys.command("list")
def list_allowed(folder: Folder = None) -> None:
    """Print the allow-list."""
    from ranloop.agents.protocol.keys import KeyFolder, public_text

    for name, key in KeyFolder(folder).allowed().items():
        print(name, public_text(key))


@keys.command()
def enrol(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A config with lab.hosts.")],
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key.")] = None,
) -> None:
    """Make a key here and, over SSH, on every host of a config, and allow them all. No secret leaves its host."""
    from ranloop.orchestrator.config.loader import load_config
    from ranloop.orchestrator.launch.enrol import enrol_hosts

    for line in enrol_hosts(load_config(config, overrides or [])):
        print(line)
