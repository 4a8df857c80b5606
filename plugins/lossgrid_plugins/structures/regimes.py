"""A draw between whole models."""

from collections.abc import Mapping, Sequence
from typing import NoReturn

import attrs

from lossgrid import Array, FactorStructure, LossgridError, Names, Number, parameter


@attrs.frozen(kw_only=True)
class Regimes(FactorStructure):
    """One draw picks the model for the whole portfolio. In a mixture copula, each name draws its own."""

    weights: Sequence[Number] = parameter(0, 1, shares="models", doc="The probability of each model.")
    models: Sequence[FactorStructure] = parameter(doc="The models to pick from.")

    def branches(self) -> Sequence[tuple[float, FactorStructure]]:
        total = sum(self.weights)
        return [(weight / total, model) for weight, model in zip(self.weights, self.models, strict=True)]

    def with_factors_at(self, quantiles: Mapping[str, float], names: Names) -> FactorStructure:
        """The factors are fixed in each model, and the models keep their probabilities."""
        return attrs.evolve(self, models=[model.with_factors_at(quantiles, names) for model in self.models])

    def dimension(self, names: Names) -> int:
        _refuse()

    def conditional(self, u: Array, v: Sequence[Array], names: Names) -> Array:
        _refuse()


def _refuse() -> NoReturn:
    raise LossgridError("regimes have no factors of their own. Ask each of their branches().")
