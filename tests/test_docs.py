"""Runs the Python blocks and the `keras-pae` commands of the README and the docs."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from keras_pae.cli import build_parser
from keras_pae.runs import folder as run_folder
from keras_pae.training import recipe

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture(scope="module")
def examples(wave, trained, tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    wave.save(folder / "wake.npz")
    run_folder.finish_run(folder / "run", trained, *wave.split(90), {}, "wake")
    return folder


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda page: page.name)
def test_python_blocks_run(page, examples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "page"))
    monkeypatch.setattr(recipe, "FAST_EPOCHS", (0, 0, 1))
    names = {"__name__": "docs"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
    assert len(names) > 2


def test_commands_parse():
    shell = "\n".join(block for page in PAGES for block in blocks(page, "(?:sh|bash|console)"))
    commands = re.findall(r"^keras-pae (.*)", shell.replace("\\\n", " "), re.M)
    assert len(commands) > 10
    for command in commands:
        arguments = shlex.split(command, comments=True)
        assert build_parser(arguments[0]).parse_args(arguments).command == arguments[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
