"""The Farlie-Gumbel-Morgenstern copula, C(u, v) = uv(1 + θ(1 − u)(1 − v))."""

import attrs

import lossgrid


@attrs.frozen(kw_only=True)
class FGM(lossgrid.Copula):
    theta: float = lossgrid.parameter(-1, 1)

    def h(self, u, v):
        return u * (1 + self.theta * (1 - u) * (1 - 2 * v))
