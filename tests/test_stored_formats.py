"""What users stored with each released format still opens, and gives the same figures."""

import json
from pathlib import Path

import pytest

import lossgrid

SPECS = sorted((Path(__file__).parent / "stored").glob("*/*.toml"))


def figures(tree, above=()):
    """Every stored value by its path, but for those that describe the numerical method."""
    if isinstance(tree, dict | list):
        for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
            is_misfit = (*above, key) == ("calibration", "errors")
            if is_misfit or not str(key).endswith(("error", "errors", "diagnostics", "evaluations")):
                yield from figures(value, (*above, key))
    else:
        yield above, tree


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: f"{spec.parent.name}/{spec.stem}")
def test_a_stored_spec_gives_every_stored_result(spec):
    stored = json.loads((spec.parent / "results.json").read_text())
    if spec.stem == "fitted":
        del stored["calibration"]
    stored, now = dict(figures(stored)), dict(figures(lossgrid.load(spec).run().to_dict()))
    assert len(stored) > 100
    for path, value in stored.items():
        assert now[path] == (pytest.approx(value, rel=1e-5, abs=1e-6) if isinstance(value, float) else value), path
