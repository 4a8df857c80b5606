"""What is known to have happened."""

from collections.abc import Mapping

import attrs

from lossgrid.core.parameters import Number, Terms, When, parameter


@attrs.frozen(kw_only=True)
class Given(Terms):
    """Events on which every distribution and price is conditioned. The defaulted names count in the loss."""

    defaults: Mapping[str, When] | None = parameter(default=None, doc="Default times, by name.")
    others_alive_at: When | None = parameter(default=None, doc="A time that every other name has survived to.")
    factor: Number | None = parameter(
        0, 1, default=None, exclusive="both", doc="A quantile at which the first factor is fixed. Low is bad."
    )
