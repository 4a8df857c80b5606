"""A factor structure."""

import attrs

import lossgrid


@attrs.frozen(kw_only=True)
class SeparateSectors(lossgrid.FactorStructure):
    """Each sector has a factor of its own, and sectors are independent."""

    copula: lossgrid.Copula = lossgrid.parameter(doc="The link between a name and its sector's factor.")

    def dimension(self, names):
        if (names.sector < 0).any():
            raise lossgrid.LossgridError("some names have no `sector`. Give every name one.")
        if names.links or names.has_loadings:
            raise lossgrid.LossgridError("names cannot have their own copula or loading here. Remove them.")
        return 1

    def blocks(self, names):
        return names.sector

    def conditional(self, u, v, names):
        return self.copula.h(u, v[0])

    def breakpoints(self, u, v, names):
        points = self.copula.breakpoints(u)
        return points[:, None] if points.ndim == 1 else points.reshape(-1, u.shape[1])
