"""A quick run of the study. `study.py` makes the long one."""

import pytest

from .families import DETERMINISTIC, SAMPLED
from .study import compare, stated


@pytest.mark.parametrize("family", DETERMINISTIC)
def test_deterministic_errors_always_cover_the_truth(family):
    found, refused = compare(family, 8)
    assert refused <= 1
    assert len(stated(found)) == len(found) >= 4
    assert [each for each in found if not each.covered] == []


def test_sampled_errors_cover_it_97_times_in_100():
    by_family = [stated(compare(family, 8)[0]) for family in SAMPLED]
    assert min(map(len, by_family)) >= 8
    covered = [each.covered for found in by_family for each in found]
    assert sum(covered) >= 0.97 * len(covered)
