"""A quick run of the study. `study.py` makes the long one."""

import pytest

from .families import DETERMINISTIC, SAMPLED, ladders_on_a_long_grid
from .study import compare, stated


@pytest.mark.parametrize("family", DETERMINISTIC)
def test_deterministic_errors_always_cover_the_truth(family):
    models = 3 if family is ladders_on_a_long_grid else 10
    found, refused = compare(family, models)
    assert refused <= 1
    assert len(stated(found)) == len(found) >= 2 * models
    assert [each for each in found if not each.covered] == []


@pytest.mark.parametrize("family", SAMPLED)
def test_sampled_errors_cover_it_97_times_in_100(family):
    found = stated(compare(family, 10)[0])
    assert len(found) >= 25
    assert sum(each.covered for each in found) >= 0.97 * len(found)
