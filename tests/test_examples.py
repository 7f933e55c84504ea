"""Runs the examples in the manual and in the docstrings."""

import doctest
import importlib
import pkgutil
import re
import textwrap
from pathlib import Path

import pytest
import tiltcast

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]
MODULES = ["tiltcast", *(module.name for module in pkgutil.walk_packages(tiltcast.__path__, "tiltcast."))]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom(page):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a block is not closed"
    for block in blocks:
        above = "\n" * text.count("\n", 0, block.start(2))  # so that a traceback gives the page's own line
        exec(compile(above + textwrap.dedent(block[2]), str(page), "exec"), namespace)


def test_docstring_examples():
    results = {name: doctest.testmod(importlib.import_module(name), verbose=False) for name in MODULES}
    assert [name for name, result in results.items() if result.failed] == []
    assert sum(result.attempted for result in results.values()) > 0
