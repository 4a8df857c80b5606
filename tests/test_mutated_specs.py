"""Whatever is done to a valid spec, the outcome is a result or a LossgridError."""

import datetime
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import lossgrid
from lossgrid.spec.report import formats
from lossgrid.studies.paths import value_at, with_value

SPECS = [tomllib.loads(path.read_text()) for path in sorted((Path(__file__).parent / "mutated").glob("*.toml"))]
NUMBERS = [0, 1, -1, 2, 3, 0.5, 0.999999, 1e-300, 5e-324, 1e300, 10**30, 10**400, float("nan"), float("inf"), True]
TEXTS = ["", "fit", "40%", "58bp", "1e999%", "5Y", "0D", "9999Y", "A", "gaussian", "\0", "2030-06-20"]
DATES = [datetime.date(1, 1, 1), datetime.date(2026, 1, 1), datetime.date(9999, 12, 31), datetime.time(9)]
SHAPES = [None, [], {}, [0.5], [[]], [{}], {"type": "independence"}, {"fit": [0, 1]}, {"fit": 1}, {"A": 1}, {1: 2}]
VALUES = NUMBERS + TEXTS + DATES + SHAPES


def places(tree, above=()):
    entries = tree.items() if isinstance(tree, Mapping) else enumerate(tree) if isinstance(tree, list) else ()
    for key, value in entries:
        yield (*above, key)
        yield from places(value, (*above, key))


@st.composite
def mutants(draw):
    """A value replaced or removed, or a branch copied to another place."""
    tree = draw(st.sampled_from(SPECS))
    for _ in range(draw(st.integers(1, 2))):
        where = st.sampled_from(list(places(tree)))
        path, other = draw(where), draw(where)
        if draw(st.integers(0, 5)):
            tree = with_value(tree, path, draw(st.sampled_from(VALUES)))
        else:
            tree = with_value(
                tree, (*path[:-1], other[-1]) if str(path[-1]) == path[-1] else path, value_at(tree, other)
            )
    return tree


def outcome(tree):
    try:
        results = lossgrid.load(tree).run()
    except lossgrid.LossgridError as error:
        return str(error)
    return json.dumps(results.to_dict(), allow_nan=False) + formats.as_text(results)


def test_the_specs_are_valid_to_begin_with():
    assert all(outcome(tree).startswith('{"results_version"') for tree in SPECS)


@settings(max_examples=600, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(mutants())
def test_a_mutated_spec_gives_a_result_or_a_refusal(tree):
    assert outcome(tree)
