"""A program written against a release keeps working. Each folder here holds what one release offered."""

import json
import re
import runpy
from pathlib import Path

import pytest

import lossgrid

HERE = Path(__file__).parent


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
    current = runpy.run_path(str(HERE / "public_api.py"))["public_api"]()
    assert list(breaks(json.loads(record.read_text()), current)) == []


def test_the_manual_lists_every_public_name():
    page = (HERE.parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in lossgrid.__all__ if not re.search(rf":: lossgrid\.{name}\b", page)] == []


def test_each_kind_of_break_is_noticed():
    released = {"f": {"a": [0, "required"], "b": [1, "1"], "c": [None, "2"]}, "g": {}}
    current = {"f": {"a": [1, "required"], "b": [1, "3"], "d": [None, "required"]}}
    assert len(list(breaks(released, current))) == 5
