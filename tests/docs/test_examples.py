"""Every example in the manual, run as a reader would: page by page, from top to bottom, in an empty folder."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from ranloop.cli.main import app
from ranloop.orchestrator.config.loader import load_config
from tests.needs import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
# These need a device, a server, another host or minutes, and have tests of their own. Here they are only parsed.
ELSEWHERE = re.compile(
    r"^ranloop (agent|bench|doctor|fpga|keys|oai|probe|soak|watch)\b|fpga\.port|\bqpu\b|hybrid|influx\.url"
    r"|--url|--scheduler|^ranloop run configs/[\w/-]+\.yaml$|--resume|-completion"
)
SHORT = " --set duration=250ms --set warmup=0 --set clock=lockstep --set emulated.agents=1"
SMALL_STUDY = " --set network.sites=3 --set snapshots=1 --set 'loads_mbps=[18]' --set maps.pixels=12"
# What the examples call the reader's own files.
BROUGHT = {"lab.yaml": "seed: 2\n"}
BROUGHT["interference.csv"] = ("0.1," * 8 + "0.1\n") * 9  # as `ranloop probe` would have written
FINISHED_RUNS = {"results.md": ("ours", "baseline"), "real-cells.md": ("open", "coordinated")}


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        line = re.sub(r"\s+", " ", re.sub(r"\s+#.*| &(\s.*)?$", "", line)).removeprefix("$ ").strip()
        if re.search(r"(^|\| )ranloop ", line):
            yield line


def parse(line):
    command, words = typer.main.get_command(app), shlex.split(line.rpartition("| ")[2])[1:]
    if "-completion" in words[0]:
        assert any(words[0] in option.opts for option in command.params)
        return
    while hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    given = command.make_context(line, words).params
    if command.name in ("run", "soak") and not given.get("resume"):
        load_config(given["config"] and Path(given["config"]), given["overrides"] or ())


def execute(command):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command], capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"


def shortened(line):
    if line.startswith("ranloop study"):
        return line + SMALL_STUDY
    if line.startswith("ranloop sweep"):
        line = re.sub(r"(--vary \S+?=[^,\s]+)\S*", r"\1", re.sub(r"--seeds \S+", "--seeds 2", line))
        return line + SHORT.replace(" --set clock=lockstep", "")
    return line + SHORT if line.startswith("ranloop run") else line


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: str(page.relative_to(ROOT)))
@pytest.mark.slow
def test_every_example_of_a_page_works(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("configs", "examples", "tests"):
        Path(name).symlink_to(ROOT / name)
    for name, text in BROUGHT.items():
        if f"ranloop init {name}" not in page.read_text("utf-8"):
            Path(name).write_text(text)
    for name in FINISHED_RUNS.get(page.name, ()):
        shutil.copytree(ROOT / "tests/formats/format-2/run", f"runs/{name}")
    for _, title, text in blocks(page):
        if title:
            Path(title).write_text(text, "utf-8")

    scripts = [text for language, title, text in blocks(page) if language == "python" and not title]
    if scripts:
        Path("page.py").write_text("\n".join(scripts), "utf-8")
        execute("python page.py")
    for language, title, text in blocks(page):
        if language == "python" and title.startswith("test_"):
            execute(f"python -m pytest -p no:cacheprovider {title}")
        elif language == "yaml":
            Path("example.yaml").write_text(text, "utf-8")
            load_config(Path("example.yaml"))
        elif language in ("sh", "console"):
            for line in commands(text):
                parse(line)
                if not ELSEWHERE.search(line):
                    execute(shortened(line))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target in re.findall(r"\]\(([^)\s]+)\)", BLOCK.sub("", page.read_text("utf-8"))):
        name, _, anchor = target.partition("#")
        if "://" in name:
            continue
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], target
