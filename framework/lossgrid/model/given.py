"""What is known to have happened."""

from collections.abc import Mapping

import attrs

from lossgrid.core.errors import LossgridError, inside
from lossgrid.core.parameters import Number, Terms, When, parameter
from lossgrid.interfaces.names import Names
from lossgrid.interfaces.structure import FactorStructure


@attrs.frozen(kw_only=True)
class Given(Terms):
    """Events on which every distribution and price is conditioned. The defaulted names count in the loss."""

    defaults: Mapping[str, When] | None = parameter(default=None, doc="Default times, by name.")
    others_alive_at: When | None = parameter(default=None, doc="A time that every other name has survived to.")
    factor: Number | None = parameter(
        0, 1, default=None, exclusive="both", doc="A quantile at which the first factor is fixed. Low is bad."
    )
    factors: Mapping[str, Number] | None = parameter(
        0, 1, default=None, exclusive="both", doc="Quantiles at which named factors or sectors are fixed. Low is bad."
    )

    def __attrs_post_init__(self) -> None:
        if self.factor is not None and self.factors:
            raise LossgridError("factor and factors are alternatives. Give only one of them.")

    def structure_of(self, structure: FactorStructure, names: Names) -> FactorStructure:
        """The structure with the named factors fixed."""
        with inside("given.factors"):
            return structure.with_factors_at(self.factors, names) if self.factors else structure
