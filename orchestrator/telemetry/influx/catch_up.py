"""Sending a run after it has ended."""

import json
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from ranloop.base.errors import InputError
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.config.sections.influx import Influx
from ranloop.orchestrator.telemetry.influx.forwarder import Forwarder
from ranloop.orchestrator.telemetry.influx.progress import export_counts, rewind
from ranloop.orchestrator.telemetry.store import may_write, open_store


def export_target(folder: Path, overrides: Sequence[str] = (), **flags: str) -> Influx:
    """Where to send a run: its own server, changed by `url`, `database`, `bucket`, `org` and KEY=VALUE overrides."""
    # Naming a database or a bucket replaces whichever of the two the run had.
    unset = {"database": ["bucket", "org"], "bucket": ["database"]}
    changes = [f"influx.{other}=null" for key in flags for other in unset.get(key, [])]
    changes += [f"influx.{key}={json.dumps(value, ensure_ascii=False)}" for key, value in flags.items()]
    # Another server must not get the token file of the run's own.
    config = None if "url" in flags else folder / "config.yaml"
    try:
        settings = load_config(config, [*changes, *overrides]).influx
    except InputError as error:
        if config is None or str(config) not in str(error):
            raise
        raise InputError(f"{error}\nTo do without the run's config, name the server with --url") from None
    if settings is None:
        raise InputError(f"{config}: names no InfluxDB; give one with --url, or write files with --to csv")
    return settings


def catch_up(folder: Path, settings: Influx, warn: Callable[[str], None], *, again: bool) -> dict[str, int]:
    """Sends what the target lacks, or everything `again`, and returns the run's counts for that target."""
    with closing(open_store(folder)) as store:
        forwarder = Forwarder(folder, settings, warn, again)
        if again and may_write(folder):
            rewind(store, settings)
        forwarder.start()
        forwarder.finish()
        return export_counts(store, settings, forwarder.cursors)
