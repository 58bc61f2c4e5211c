"""Sphinx's settings for the manual as a website, which scripts/docs builds.

The sources are the repository's own Markdown files, from its root down, so the same links work in both places.
"""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

ROOT = Path(__file__).resolve().parents[2]
# The sidebar. A page of docs/ that is missing here fails the build.
SECTIONS = {
    "Getting started": "install tutorials glossary",
    "Experiments": "configuration files scenarios results latency study soak influxdb",
    "Python": "api arrays learning solvers",
    "Radios and hardware": "emulator calibration real-cells oai lab annealers fpga",
    "Algorithms": "algorithms/README algorithms/scheduler algorithms/masks algorithms/contiguous algorithms/*",
    "Reference": "benchmarks formats wire-protocol serial-protocol",
    "Development": "architecture extending ../CONTRIBUTING",
}

project = html_title = "ranloop"
root_doc = "README"
exclude_patterns = [path.name for path in ROOT.iterdir() if path.name not in ("README.md", "CONTRIBUTING.md", "docs")]
extensions = ["myst_parser"]
myst_heading_anchors = 6
smartquotes = False  # it would turn the -- of a flag into a dash
highlight_language = "text"
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["tables.css"]
html_copy_source = html_show_copyright = html_use_index = False


def _adapt_markdown(app: Sphinx, page: str, source: list[str]) -> None:
    """Adds what only Sphinx understands: the sidebar, and the file name above an example that has a title."""
    source[0] = re.sub(r'(?m)^```(\w+) title="(.+)"$', r"```{code-block} \1\n:caption: \2\n", source[0])
    if page == root_doc:
        for caption, pages in SECTIONS.items():
            entries = "".join(f"docs/{name}\n" for name in pages.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n{entries}```\n"


def _write_index(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _adapt_markdown)
    app.connect("build-finished", _write_index)
