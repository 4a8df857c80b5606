"""A product's expected losses over time, from which its price follows."""

import attrs

from lossgrid.core.arrays import Array


@attrs.frozen(kw_only=True, eq=False)
class Profile:
    """A product's expected loss and write-down at some times, as fractions of its outstanding notional."""

    loss: Array
    written_down: Array
    #: The estimated error of each, at each time.
    error: Array | float = 0.0
    #: Whether that error is three standard errors of sampling.
    sampled: bool = False
    #: The fraction of the original notional that is outstanding today.
    outstanding: float = 1.0
