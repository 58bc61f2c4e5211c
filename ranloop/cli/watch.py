"""`ranloop watch`"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer


def watch(
    run_dir: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A run folder, which need not exist yet.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 takes any free one.")] = 0,
) -> None:
    """Serve a run's report on loopback, and keep it up to date. Ctrl-C ends it."""
    from ranloop.hw.host import yield_to_everything
    from ranloop.orchestrator.report.watching import Watcher

    yield_to_everything()
    with Watcher(run_dir, port) as server, suppress(KeyboardInterrupt):
        print(server.url, flush=True)
        server.serve_forever()
