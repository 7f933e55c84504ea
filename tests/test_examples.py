"""Runs the examples in the manual and in the docstrings."""

import doctest
import importlib
import pkgutil
import re
import shlex
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import tiltcast
from tiltcast._cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```(python|sh)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if re.search(r"```python|^tiltcast \w+ .*(--|>)", page.read_text("utf-8"), re.MULTILINE)
]
MODULES = ["tiltcast", *(module.name for module in pkgutil.walk_packages(tiltcast.__path__, "tiltcast."))]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def run_commands(block, capfd):
    """Only tiltcast's own; the rest install or serve."""
    for line in re.findall(r"^tiltcast .*", block.replace("\\\n", " "), re.MULTILINE):
        words = shlex.split(line, comments=True)[1:]
        is_redirected = words[-2:-1] == [">"]
        capfd.readouterr()
        status = main(words[:-2] if is_redirected else words)
        printed = capfd.readouterr()
        assert status == 0, f"{line}\n{printed.err}"
        if is_redirected:
            Path(words[-1]).write_text(printed.out, "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom(page, capfd):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python") + text.count("```sh"), "a block is not closed"
    for block in blocks:
        code = textwrap.dedent(block[3])
        if block[2] == "sh":
            run_commands(code, capfd)
        else:
            above = "\n" * text.count(
                "\n", 0, block.start(3)
            )  # so that a traceback gives the page's own line
            exec(compile(above + code, str(page), "exec"), namespace)


def test_docstring_examples():
    results = {name: doctest.testmod(importlib.import_module(name), verbose=False) for name in MODULES}
    assert [name for name, result in results.items() if result.failed] == []
    assert sum(result.attempted for result in results.values()) > 0


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"^::: tiltcast\.(\w+)",
        "".join(p.read_text("utf-8") for p in ROOT.glob("docs/reference/*.md")),
        re.MULTILINE,
    )
    assert sorted(listed) == sorted(tiltcast.__all__)
