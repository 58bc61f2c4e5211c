"""The plug-in for a cell that names none. It is compiled once for each build of OAI and each release of ranloop."""

from contextlib import suppress
from hashlib import blake2b
from pathlib import Path

from ranloop.base.caches import cache_folder
from ranloop.base.errors import InputError
from ranloop.hw.oai.compiler import MODEMS, SOURCES, compile_plugin


def plugin_for(build: Path, standard: str, scratch: Path) -> Path:
    """It goes into `scratch` if the cache cannot hold it."""
    program = build / MODEMS[standard].program
    digest = blake2b(f"{program} {program.stat().st_mtime_ns}".encode(), digest_size=12)
    for source in sorted(SOURCES.glob("*.[ch]")):
        digest.update(source.read_bytes())
    name, cache = f"{digest.hexdigest()}.so", cache_folder("oai")
    if not set(str(cache)) & set(" :"):  # which LD_PRELOAD cannot take
        with suppress(OSError, InputError):
            cache.mkdir(parents=True, exist_ok=True)
            return cache / name if (cache / name).is_file() else compile_plugin(build, cache / name, standard)
    return scratch / name if (scratch / name).is_file() else compile_plugin(build, scratch / name, standard)
