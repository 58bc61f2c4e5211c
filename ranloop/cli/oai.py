"""`ranloop oai`"""

import json
import shlex
import sys
import time
from contextlib import closing, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ranloop.base.errors import InputError, RunError

if TYPE_CHECKING:
    from ranloop.hw.oai.ring import Ring

oai = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Work with an OAI eNB or gNB on this host.")

Cell = Annotated[str, typer.Argument(metavar="NAME", help="The cell's name, or the path of its shared-memory ring.")]
_POLL_S = 0.02


class Standard(StrEnum):
    LTE = "lte"
    NR = "nr"


@oai.command()
def build(
    build_dir: Annotated[
        Path, typer.Argument(envvar="OAI_BUILD_DIR", help="The folder that holds lte-softmodem or nr-softmodem.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it; beside the base station if absent.")
    ] = None,
    standard: Annotated[
        Standard | None, typer.Option(help="For the eNB or the gNB. If absent, the eNB where both are built.")
    ] = None,
) -> None:
    """Compile the scheduler plug-in against your own build of the eNB or gNB, and print its path."""
    from ranloop.agents.oai.scheduler import HOOK
    from ranloop.hw.oai.compiler import MODEMS, compile_plugin, standards_built
    from ranloop.hw.oai.ring import ring_path

    chosen, *others = [standard.value] if standard else standards_built(build_dir)
    plugin, modem = compile_plugin(build_dir, out, chosen), MODEMS[chosen]
    print(plugin)
    print(
        f"ranloop can now start this {modem.name}. To start it yourself, for the cell NAME:\n"
        f"  env LD_PRELOAD={plugin} RANLOOP_RING={ring_path('NAME')} \\\n"
        f"    {shlex.join([modem.program, '-O', 'CONFIG', *(HOOK if chosen == 'lte' else ())])}",
        *(f"For the {MODEMS[other].name} there, add --standard {other}." for other in others),
        sep="\n",
        file=sys.stderr,
    )


@oai.command()
def trace(
    name: Cell,
    ttis: Annotated[int | None, typer.Option(min=1, help="Stop after this many TTIs, not when the cell ends.")] = None,
) -> None:
    """Print each TTI of a running eNB or gNB as a line of JSON. This does not disturb it or its agent."""
    from ranloop.agents.oai.setup import oai_capabilities

    with closing(_running(name)) as ring, suppress(KeyboardInterrupt):
        printed = 0
        while printed != ttis:
            alive = ring.alive
            if record := ring.read():
                step = oai_capabilities(ring.rbs, ring.standard).group_rbs
                readable = {key: f"{getattr(record, key):0{ring.rbs}b}"[::-step] for key in ("mask", "used")}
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
    """End an eNB or gNB that was left running."""
    from ranloop.agents.oai.process import stop_enb

    with closing(_running(name)) as ring:
        stop_enb(ring)


def _running(name: str) -> "Ring":
    from ranloop.hw.oai.ring import find_ring, ring_path

    path = Path(name) if "/" in name else ring_path(name)
    if ring := find_ring(path):
        return ring
    raise InputError(f"{path}: no eNB or gNB with the plug-in is running as {name} on this host")
