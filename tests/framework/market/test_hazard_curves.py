import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lossgrid.core.errors import LossgridError
from lossgrid.market import HazardCurves

INF = np.inf
CURVES = HazardCurves([1, 3, 5], [[0.1, 0.2, 0.3], [0, 0.5, 0], [0.1, INF, 0], [INF, 0, INF]])
TIMES = [0, 0.5, 1, 2, 3, 7]


def test_cumulative_hazard_adds_the_segments_and_runs_on():
    expected = [
        [0, 0.05, 0.1, 0.3, 0.5, 1.7],
        [0, 0, 0, 0.5, 1, 1],
        [0, 0.05, 0.1, INF, INF, INF],
        [0, INF, INF, INF, INF, INF],
    ]
    assert_allclose(CURVES.cumulative_hazard(TIMES), expected)
    assert_allclose(CURVES.default_probability(TIMES), -np.expm1(-np.array(expected)))
    assert_array_equal(CURVES.hazard(TIMES)[0], [0.1, 0.1, 0.1, 0.2, 0.2, 0.3])


def test_each_name_may_have_its_own_times():
    assert_allclose(CURVES.cumulative_hazard([[7], [2], [1], [0]]), [[1.7], [0.5], [0.1], [0]])
    assert_allclose(HazardCurves.flat([1, INF]).cumulative_hazard([[2, 3], [0, 1]]), [[2, 3], [0, INF]])


def test_extreme_flat_hazards():
    probabilities = HazardCurves.flat([1e-250, 0, INF, 1e308]).default_probability([0, 2])
    assert_array_equal(probabilities, [[0, 2e-250], [0, 0], [0, 1], [0, 1]])


def test_default_time_inverts_the_default_probability():
    u = np.tile([0, -np.expm1(-0.05), -np.expm1(-1.7), 1], (4, 1))
    expected = [[0, 0.5, 7, INF], [0, 1.1, INF, INF], [0, 0.5, 1, 1], [0, 0, 0, 0]]
    assert_allclose(CURVES.default_time(u), expected)


@pytest.mark.parametrize("knots", [[], [0.5], [3], [2, 4], [4, 9]])
def test_refining_changes_nothing(knots):
    refined = CURVES.on_knots(knots)
    assert set(knots) <= set(refined.knots)
    assert_allclose(refined.cumulative_hazard(TIMES), CURVES.cumulative_hazard(TIMES))


def test_stacking_keeps_every_curve():
    parts = [HazardCurves([2, 4], [[0.3, 0.1]]), HazardCurves.flat([0.07]), CURVES.take([2, 0])]
    expected = np.vstack([part.cumulative_hazard(TIMES) for part in parts])
    assert_allclose(HazardCurves.stack(parts).cumulative_hazard(TIMES), expected)


def test_curves_stay_frozen_through_a_pickle():
    copy = pickle.loads(pickle.dumps(CURVES))
    assert copy == CURVES != CURVES.take([0])
    assert not copy.rates.flags.writeable


@pytest.mark.parametrize(
    ("call", "path"),
    [
        (lambda: HazardCurves([2, 1], [[0, 0]]), "knots"),
        (lambda: HazardCurves([1, 2], [[0.1]]), "rates"),
        (lambda: HazardCurves.flat([np.nan]), "rates"),
        (lambda: HazardCurves.flat([-0.1]), "rates"),
        (lambda: CURVES.default_probability([-1]), "times"),
        (lambda: CURVES.default_time(np.full((4, 1), 1.5)), "u"),
    ],
)
def test_bad_input_is_refused(call, path):
    with pytest.raises(LossgridError) as refusal:
        call()
    assert refusal.value.path == path
