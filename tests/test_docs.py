"""The examples of the manual and the README run."""

import re
import sys
import tomllib
import types
import warnings
from pathlib import Path

import matplotlib
import pytest

import lossgrid

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    """Examples read specs/ and write files of their own."""
    (tmp_path / "specs").symlink_to(ROOT / "specs")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run_without_a_warning(page, monkeypatch):
    module = types.ModuleType(f"example_{page.stem}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lossgrid.LossgridWarning)
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), vars(module))
    assert [str(each.message) for each in caught if each.category is lossgrid.LossgridWarning] == []


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.name)
def test_toml_examples_parse_and_whole_specs_run(page):
    for tree in map(tomllib.loads, blocks(page, "toml")):
        assert tree
        if {"portfolio", "model"} <= tree.keys():
            assert lossgrid.load(tree).run().diagnostics.warnings == ()
