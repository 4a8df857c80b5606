"""A factor structure that reads a column of its own from the portfolio."""

import attrs

import lossgrid


@attrs.frozen(kw_only=True)
class CyclicalKeys(lossgrid.NameKeys):
    cyclicality: lossgrid.Number = lossgrid.parameter(
        0, 1, default=1.0, doc="The probability that the name follows the economy."
    )


@attrs.frozen(kw_only=True)
class Cyclical(lossgrid.FactorStructure):
    """Each name follows the factor with a probability of its own, and is otherwise independent."""

    per_name_keys = CyclicalKeys

    copula: lossgrid.Copula = lossgrid.parameter(doc="The link of a name that follows the factor.")

    def dimension(self, names):
        if names.links or names.has_loadings:
            raise lossgrid.LossgridError("names cannot have their own copula or loading here. Remove them.")
        return 1

    def conditional(self, u, v, names):
        share = names.read(CyclicalKeys)["cyclicality"][:, None, None]
        return share * self.copula.h(u, v[0]) + (1 - share) * u

    def breakpoints(self, u, v, names):
        points = self.copula.breakpoints(u)
        return points[:, None] if points.ndim == 1 else points.reshape(-1, u.shape[1])
