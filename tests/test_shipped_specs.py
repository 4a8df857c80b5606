"""Every spec under specs/ validates against the schema, and runs from where `lossgrid init` puts it."""

import json
import tomllib
from pathlib import Path

import jsonschema
import pytest
from click.testing import CliRunner

from lossgrid.cli import main

FOLDER = Path(__file__).parents[1] / "specs"
NAMES = sorted(path.relative_to(FOLDER).with_suffix("").as_posix() for path in FOLDER.rglob("*.toml"))


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft7Validator(json.loads(CliRunner().invoke(main, ["schema"]).stdout))


def test_init_lists_them_all():
    listed = CliRunner().invoke(main, ["init", "--list"]).stdout.splitlines()
    assert sorted(line for line in listed if not line.startswith(" ")) == NAMES
    assert "itraxx-s42" in NAMES


@pytest.mark.parametrize("name", NAMES)
def test_it_says_what_it_shows_and_obeys_the_schema(name, validator):
    text = (FOLDER / f"{name}.toml").read_text("utf-8")
    assert text.startswith("# ")
    validator.validate(json.loads(json.dumps(tomllib.loads(text), default=str)))


@pytest.mark.parametrize("name", NAMES)
def test_it_runs_outside_the_checkout(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(main, ["init", name]).exit_code == 0
    done = CliRunner().invoke(main, ["run", f"{Path(name).name}.toml"], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    lines = done.stdout.splitlines()
    assert len(lines) > 2
    assert max(map(len, lines)) <= 80
