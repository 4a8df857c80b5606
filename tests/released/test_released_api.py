"""A program written against a release keeps working. Each folder here holds what one release offered."""

import json
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

import lossgrid
import lossgrid_plugins

HERE = Path(__file__).parent
LISTING = runpy.run_path(str(HERE / "public_api.py"))
CURRENT = LISTING["public_api"]()


def breaks(released, current):
    """The ways in which a call that worked against the release could fail or change."""
    for name, arguments in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        for argument, (position, default) in arguments.items():
            now = current[name].get(argument)
            if now is None and not name.startswith("abstract"):
                yield f"{name} has lost {argument}"
            elif now and position is not None and now[0] != position:
                yield f"{name} has moved {argument}"
            elif now and default != "required" and now[1] != default:
                yield f"{name} has changed the default of {argument} from {default} to {now[1]}"
        for argument, (_, default) in current[name].items():
            if argument not in arguments and default == "required":
                yield f"{name} newly requires {argument}"


@pytest.mark.parametrize("record", sorted(HERE.glob("*/api.json")), ids=lambda path: path.parent.name)
def test_every_released_name_argument_flag_and_hook_is_kept(record):
    # A class that users only received may have been exported since.
    exported = {name.replace("lossgrid.", "returned ", 1): entry for name, entry in CURRENT.items()}
    assert list(breaks(json.loads(record.read_text()), exported | CURRENT)) == []


def test_methods_give_the_classes_that_the_manual_lists():
    model = lossgrid.Model(
        lossgrid.Portfolio(size=2, pd=0.1, lgd=1), lossgrid_plugins.OneFactor(lossgrid_plugins.Independence())
    )
    given = {
        "JointDistribution": model.joint_distribution(1),
        "Contributions": model.contributions(1, 0.9),
        "Comparison": model.compare(model, 1, 0.9),
        "Expected": model.expected_layers([1], [(0, 1)]),
        "HazardCurves": model.curves,
        "Quote": lossgrid_plugins.Index(maturity=1, quote={"upfront": 0}).quote,
        "Schedule": model.market.schedule(1),
    }
    paths = {path.rpartition(".")[2]: path for path, _, _ in LISTING["ENTRIES"] if path.startswith("lossgrid.")}
    assert [name for name, value in given.items() if type(value) is not pkgutil.resolve_name(paths[name])] == []


@pytest.mark.parametrize("module", LISTING["MODULES"])
def test_the_manual_lists_exactly_the_exported_names(module):
    listed = {name.rpartition(".")[2] for name, _, _ in LISTING["ENTRIES"] if name.rpartition(".")[0] == module}
    assert listed == set(pkgutil.resolve_name(module).__all__)


def test_the_manual_names_each_public_member_so_that_none_is_frozen_by_accident():
    assert [path for path in re.findall(r":: (\S+)\n +:members:\n", LISTING["PAGE"]) if path != "lossgrid.hooks"] == []


def test_the_manual_teaches_every_name_that_is_new_since_the_first_release():
    """Keys and arguments are left out: the spec reference and the docstrings explain those."""
    pages = [page for page in (HERE.parents[1] / "docs").glob("*.md") if page.name != "api.md"]
    code = [span for page in pages for span in re.findall(r"```.*?```|`[^`]+`", page.read_text("utf-8"), re.DOTALL)]
    taught, first = set(re.findall(r"\w+", " ".join(code))), json.loads((HERE / "0.1.0" / "api.json").read_text())
    untaught = []
    for path in CURRENT.keys() - first.keys():
        owner, name = re.fullmatch(r"(.*)[. ](\S+)", path).groups()
        inherited = any(f"lossgrid.{base}.{name}" in first for base in ("Product", "FactorStructure"))
        if not (name in taught or name in CURRENT.get(owner, ()) or inherited):
            untaught.append(path)
    assert sorted(untaught) == []


def test_each_kind_of_break_is_noticed():
    released = {"f": {"a": [0, "required"], "b": [1, "1"], "c": [None, "2"]}, "g": {}}
    current = {"f": {"a": [1, "required"], "b": [1, "3"], "d": [None, "required"]}}
    assert len(list(breaks(released, current))) == 5
