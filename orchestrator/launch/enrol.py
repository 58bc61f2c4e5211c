"""Gives every host of an inventory a key, and puts it on the allow-list."""

from collections.abc import Iterator

from ranloop.agents.protocol.keys import KeyFolder, parse_public, public_text
from ranloop.base.errors import InputError, RunError
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.launch.ssh import ask_host


def enrol_hosts(config: Config) -> Iterator[str]:
    """A line for each key. A host that fails does not stop the others."""
    folder = KeyFolder(config.control.key_folder)
    folder.create()
    yield f"this machine {public_text(folder.own().public)}"
    problems = []
    for name, host in config.lab.hosts.items():
        if not host.over_ssh:
            yield f"{name} has no `ssh`: run `ranloop keys new` there, then `ranloop keys allow {name} PUBLIC` here"
            continue
        try:
            key = parse_public(ask_host(config.lab, name, ["keys", "new"]), f"the answer of {name}")
        except (InputError, RunError) as error:
            problems.append(str(error))
        else:
            replaces = folder.allowed().get(name, key) != key
            folder.allow(name, key)
            yield f"{name} {public_text(key)}" + " (in place of another key)" * replaces
    if problems:
        raise RunError("\n".join(problems))
