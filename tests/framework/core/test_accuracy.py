import math

import pytest

from lossgrid.core.accuracy import Diagnostics, merged


@pytest.mark.parametrize("errors", [(math.nan, 0.1), (0.1, math.nan)])
def test_an_error_that_is_not_a_number_survives_a_merge(errors):
    assert math.isnan(merged([Diagnostics(error=error) for error in errors]).error)
