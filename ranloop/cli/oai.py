"""`ranloop oai`"""

import json
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ranloop.base.errors import InputError, RunError

if TYPE_CHECKING:
    from ranloop.hw.oai.ring import Ring

oai = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Work with an OpenAirInterface eNB on this host.")

Cell = Annotated[str, typer.Argument(metavar="NAME", help="The cell's name, or the path of its ring.")]
_POLL_S = 0.02


@oai.command()
def build(
    build_dir: Annotated[Path, typer.Argument(envvar="OAI_BUILD_DIR", help="The folder that holds lte-softmodem.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="BUILD_DIR/libranloop_oai.so if absent.")] = None,
) -> None:
    """Compile the scheduler plug-in against your own build of the eNB, and print its path."""
    from ranloop.hw.oai.compiler import compile_plugin
    from ranloop.hw.oai.ring import ring_path

    plugin = compile_plugin(build_dir, out)
    print(plugin)
    print(
        "ranloop can now start this eNB. To start it yourself, for the cell NAME:\n"
        f"  env LD_PRELOAD={plugin} RANLOOP_RING={ring_path('NAME')} \\\n"
        "    lte-softmodem -O CONFIG '--MACRLCs.[0].default_sched_dl_algo' ranloop_dl",
        file=sys.stderr,
    )


@oai.command()
def trace(
    name: Cell,
    ttis: Annotated[int | None, typer.Option(min=1, help="Stop after so many, and not when the eNB ends.")] = None,
) -> None:
    """Print each TTI of a running eNB as a line of JSON. It disturbs neither the eNB nor its agent."""
    from ranloop.hw.oai.groups import Groups

    with closing(_running(name)) as ring, suppress(KeyboardInterrupt):
        printed, groups = 0, None
        while printed != ttis:
            alive = ring.alive
            if record := ring.read():
                groups = groups or Groups(ring.rbs)
                readable = {"mask": groups.text(record.mask), "used": groups.text(record.used)}
                print(json.dumps(record._asdict() | readable | {"ues": [ue._asdict() for ue in record.ues]}))
                printed += 1
            elif alive:
                sys.stdout.flush()
                time.sleep(_POLL_S)
            else:
                break
    if ring.missed:
        raise RunError(f"{ring.missed} TTIs were overwritten before they could be printed")


@oai.command()
def stop(name: Cell) -> None:
    """End an eNB that was left running."""
    from ranloop.agents.oai.process import stop_enb

    with closing(_running(name)) as ring:
        stop_enb(ring)


def _running(name: str) -> "Ring":
    from ranloop.hw.oai.ring import find_ring, ring_path

    path = Path(name) if "/" in name else ring_path(name)
    if ring := find_ring(path):
        return ring
    raise InputError(f"{path}: no eNB with the plug-in is running as {name} on this host")
