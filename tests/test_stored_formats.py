"""What users stored with each released format still opens, and gives the same figures."""

import json
from pathlib import Path

import pytest

import lossgrid

FORMATS = sorted((Path(__file__).parent / "stored").iterdir())


def figures(tree, above=()):
    """Every stored value by its path, but for those that describe the numerical method."""
    if isinstance(tree, dict | list):
        for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
            if not str(key).endswith(("error", "diagnostics", "evaluations")):
                yield from figures(value, (*above, key))
    else:
        yield above, tree


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
@pytest.mark.parametrize("spec", ["spec.toml", "fitted.toml"])
def test_a_stored_spec_gives_every_stored_result(folder, spec):
    stored = json.loads((folder / "results.json").read_text())
    if spec == "fitted.toml":
        del stored["calibration"]
    stored, now = dict(figures(stored)), dict(figures(lossgrid.load(folder / spec).run().to_dict()))
    assert len(stored) > 100
    for path, value in stored.items():
        assert now[path] == (pytest.approx(value, rel=1e-5, abs=1e-6) if isinstance(value, float) else value), path
