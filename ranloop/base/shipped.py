"""The configs and examples that come with every install."""

import re
from pathlib import Path

from ranloop.base.errors import InputError
from ranloop.base.message_text import closest, quoted

# It holds links to the checkout's folders. With the hyphen, no tool takes the examples for modules of ranloop.
_FOLDER = Path(__file__).parent.parent / "shipped-files"
_OTHER_NAMES = {"configs/grafana.json": "dashboard", "configs/lab/ranloop-agent@.service": "systemd"}
_UNLISTED = {"configs/ranloop.schema.json"}  # `ranloop init --schema` makes it afresh


def shipped() -> dict[str, list[Path]]:
    """The files of each name. An example's config and its code have one name, and the config comes first."""
    by_name: dict[str, list[Path]] = {}
    for top in ("configs", "examples"):
        for file in sorted((_FOLDER / top).rglob("*"), key=lambda file: (file.with_suffix(""), file.suffix != ".yaml")):
            place = file.relative_to(_FOLDER).as_posix()
            if file.is_file() and place not in _UNLISTED and not re.search(r"/(\.|__pycache__)", place):
                name = _OTHER_NAMES.get(place) or place.removeprefix("configs/").removesuffix(file.suffix)
                by_name.setdefault(name, []).append(file)
    return by_name


def find_shipped(asked: str) -> list[Path]:
    """The files of a name, or of a path in the checkout, followed by those beside them that they need."""
    by_name = shipped()
    matches = [
        name
        for name, files in by_name.items()
        if any(f"/{end}".endswith(f"/{asked}") for file in files for end in (file, file.with_suffix("")))
    ]
    if asked not in by_name and len(matches) != 1:
        near = " or ".join(matches) or closest(asked, by_name)
        fix = f"did you mean {near}?" if near else "`ranloop init --list` names them"
        raise InputError(f"--from {quoted(asked)} is no config or example of ranloop; {fix}")
    files = by_name[asked if asked in by_name else matches[0]]
    for file in files:  # grows as it is read
        files += [other for other in sorted(file.parent.iterdir()) if other not in files and _needs(file, other)]
    return files


def summary(file: Path) -> str:
    """The first sentence of the comment or the docstring that it starts with."""
    if file.suffix == ".json":
        return "The Grafana dashboard."
    head = re.match(r'(?:#.*\n)+|"""(?:.+\n)+', file.read_text("utf-8"))
    text = " ".join(re.sub(r'(?m)^#|"""', " ", head[0]).split()) if head else ""
    return re.split(r"(?<=[.?]) ", text)[0]


def _needs(file: Path, other: Path) -> bool:
    if file.suffix not in (".yaml", ".py") or not other.is_file():
        return False
    text, module = re.sub(r"(?m)(^|\s)#.*", "", file.read_text("utf-8")), re.escape(other.stem)
    uses = [rf"(?<![\w./-]){re.escape(other.name)}"]
    if other.suffix == ".py":
        uses += [rf"\b{module}:\w", rf"^(from|import) {module}\b"]
    return re.search("|".join(uses), text, re.MULTILINE) is not None
