"""Constructors show their keys, and type checkers accept the manual's examples but not a misspelt key."""

import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lossgrid
import lossgrid_plugins
from lossgrid.core.parameters.convert import keys_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXPORTED = [getattr(module, name) for module in (lossgrid, lossgrid_plugins) for name in module.__all__]
CLASSES = [each for each in EXPORTED if inspect.isclass(each) and issubclass(each, lossgrid.Terms)]
RIGHT = """
import lossgrid
from lossgrid_plugins import Clayton, Gaussian, Mixture, Tranche

width: float = 0.07 - Tranche(attachment="3%", detachment=0.07, maturity="5Y").attachment
Mixture(weights=[0.5, "50%"], components=[Clayton(tau=0.2), Gaussian(correlation="30%")])
lossgrid.Portfolio(file="names.csv", recovery="40%", spreads={"5Y": "60bp"})
"""
WRONG = """import lossgrid, lossgrid_plugins
lossgrid_plugins.Tranche(atachment=0, detachment=1, maturity=5)
lossgrid_plugins.Clayton(teta=1)
lossgrid.Portfolio(size=2, hazzard=0.01)
"""


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_a_constructor_shows_its_keys(cls):
    assert list(inspect.signature(cls).parameters) == [*keys_of(cls), *cls.extra_keys()]


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """A folder with each page's Python examples as one script."""
    folder = tmp_path_factory.mktemp("examples")
    for page in PAGES:
        if blocks := re.findall(r"^```python\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE):
            (folder / f"{page.stem.replace('-', '_')}_page.py").write_text("\n".join(blocks), encoding="utf-8")
    (folder / "right.py").write_text(RIGHT)
    (folder / "wrong.py").write_text(WRONG)
    return folder


def output_of(module, *arguments, folder, **environment):
    command = [sys.executable, "-m", module, *arguments]
    return subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True).stdout


def assert_only_the_misspelt_keys(faults):
    assert [fault for fault in faults if fault[0] != "wrong.py"] == []
    assert {line for _, line, _ in faults} == {2, 3, 4}


def test_mypy(scripts):
    sources = os.pathsep.join(str(ROOT / each) for each in ("framework", "plugins"))
    options = ["--ignore-missing-imports", "--follow-imports=silent", "--check-untyped-defs"]
    found = output_of("mypy", *options, ".", folder=scripts, MYPYPATH=sources)
    faults = re.findall(r"^(\S+):(\d+): error: (.*)$", found, re.MULTILINE)
    assert_only_the_misspelt_keys([(file, int(line), text) for file, line, text in faults])


def test_pyright(scripts):
    found = output_of("pyright", "--outputjson", "--pythonpath", sys.executable, folder=scripts)
    errors = [
        each for each in json.loads(found[found.index("{") :])["generalDiagnostics"] if each["severity"] == "error"
    ]
    assert_only_the_misspelt_keys(
        [(Path(each["file"]).name, each["range"]["start"]["line"] + 1, each["message"]) for each in errors]
    )
