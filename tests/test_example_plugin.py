"""The example plugin, and broken ones, as another process finds them through their entry points."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[1] / "docs" / "example-plugin"
#: The example as each release shipped it, unedited.
RELEASED = sorted(Path(__file__).parent.glob("released/*/example-plugin"))
every_version = pytest.mark.parametrize("example", [EXAMPLE, *RELEASED], ids=lambda path: path.parent.name)
COMMAND = ["-c", "from lossgrid.cli import main; main()"]
PLAIN = {
    "portfolio": {"size": 10, "pd": 0.1, "lgd": 0.5},
    "model": {"copula": {"type": "gaussian", "correlation": 0.3}},
    "analyses": {"loss": {"type": "loss_distribution", "horizon": 1}},
}
RIVAL = """
import lossgrid, lossgrid_example

@lossgrid.hookimpl
def lossgrid_copulas():
    return {"gaussian": lossgrid_example.FGM}
"""


def install(site, name, version, entry_points):
    """Leave in a folder what pip would leave for `importlib.metadata` to find."""
    folder = site / f"{name.replace('-', '_')}-{version}.dist-info"
    folder.mkdir()
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    (folder / "entry_points.txt").write_text("[lossgrid]\n" + "".join(f"{k} = {v}\n" for k, v in entry_points.items()))


@pytest.fixture
def site(tmp_path):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    install(tmp_path, project["name"], project["version"], project["entry-points"]["lossgrid"])
    (tmp_path / "plain.json").write_text(json.dumps(PLAIN))
    return tmp_path


def python(site, *arguments, example=EXAMPLE):
    folders = filter(None, [str(site), str(example), os.environ.get("PYTHONPATH")])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders), "COLUMNS": "200"}
    return subprocess.run([sys.executable, *arguments], env=environment, cwd=site, capture_output=True, text=True)


@every_version
def test_its_own_tests_pass(site, example):
    done = python(site, "-m", "pytest", "-q", "-p", "no:cacheprovider", str(example / "tests"), example=example)
    assert done.returncode == 0, done.stdout


@every_version
def test_its_spec_calibrates_and_prices(site, example):
    done = python(site, *COMMAND, "run", str(example / "deal.toml"), "--format", "json", example=example)
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    assert results["calibration"]["parameters"] == {"model.copula.theta": pytest.approx(0.6, abs=1e-4)}
    assert results["calibration"]["rmse"] < 1e-7
    assert 0 < results["products"]["equity"]["expected_loss"] < 1
    assert not results["diagnostics"]["warnings"]


def test_its_analysis_has_its_own_table_and_plot_in_the_report(site):
    done = python(site, *COMMAND, "run", str(EXAMPLE / "book.toml"), "--report", "page.html")
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    page = (site / "page.html").read_text(encoding="utf-8")
    assert 'alt="Plot of breach: loss above 20%"' in page
    assert ">Probability</th>" in page
    guide = (EXAMPLE.parent / "writing-a-plugin.md").read_text(encoding="utf-8")
    assert done.stdout.partition("\n\n")[0] in guide


def test_its_types_are_listed_and_in_the_schema(site):
    listing, schema = (python(site, *COMMAND, command).stdout for command in ("plugins", "schema"))
    assert "lossgrid-example" in listing
    for name in ("fgm", "separate_sectors", "cyclical", "downturn", "loss_trigger", "limit_breach"):
        assert name in listing
        assert f'"{name}"' in schema


def test_a_plugin_that_fails_to_import_is_named_and_stops_only_its_own_specs(site):
    install(site, "broken-plugin", "2.0", {"broken": "broken_plugin"})
    (site / "broken_plugin.py").write_text("import a_library_that_is_missing")
    done = python(site, *COMMAND, "run", "plain.json", "--format", "json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["analyses"]["loss"]["mean"] == pytest.approx(0.5)

    refused = python(site, *COMMAND, "check", "plain.json", "--set", "model.copula.type=its_copula")
    listed = python(site, *COMMAND, "plugins")
    assert refused.returncode == 2
    for text in (refused.stderr, listed.stdout + listed.stderr):
        assert "broken-plugin 2.0" in text
        assert "a_library_that_is_missing" in text
        assert "Traceback" not in text


def test_a_duplicate_name_is_refused(site):
    install(site, "rival", "1.0", {"rival": "rival"})
    (site / "rival.py").write_text(RIVAL)
    done = python(site, *COMMAND, "run", "plain.json")
    assert done.returncode == 2
    assert "rival 1.0" in done.stderr
    assert "both offer a Copula called 'gaussian'" in done.stderr
