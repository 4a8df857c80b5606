"""Each name's share of expected shortfall, value at risk and the standard deviation."""

import attrs
import numpy as np

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.model.distribution import Distribution
from lossgrid.model.measures import laws
from lossgrid.model.measures.checks import diagnose
from lossgrid.model.measures.layers import known_amounts
from lossgrid.numerics import integration
from lossgrid.numerics.conditional.request import Request

# The atom at VaR is scaled up so that the tolerance applies to it, but not until round-off would.
_RAREST_ATOM = 1e-6


@attrs.frozen(kw_only=True, eq=False)
class Contributions:
    """Shares in currency, one for each row of the portfolio. Each array adds up to the law's own figure."""

    mean: Array
    std: Array
    var: Array
    es: Array
    distribution: Distribution


def contributions(request: Request, level: float) -> Contributions:
    """Euler allocations, for one name of each group."""
    if request.engine.simulated_paths():
        raise LossgridError('contributions need an exact engine. Set engine.type = "auto".')
    law, first_pass = laws.distribution(request)
    steps, place = np.arange(len(law.pmf)), int(np.searchsorted(law.losses, law.var(level)))
    atom, tail = float(law.pmf[place]), 1 - level
    # The part of the atom at VaR that belongs to the tail.
    share = (tail - float(law.pmf[place + 1 :].sum())) / atom
    atom_scale, deviation = max(atom, _RAREST_ATOM), max(law.std / request.unit, 1.0)
    payoffs = np.array(
        [
            ((steps > place) + share * (steps == place)) / tail,
            (steps == place) / atom_scale,
            (steps - law.mean / request.unit) / deviation,
        ]
    )
    found, estimate = integration.by_name(request, payoffs, "contribution", first_pass.points)
    accuracy.report(diagnose(request, estimate, slack=np.inf if any(first_pass.points) else integration.BY_NAME_SLACK))
    es, var, covariance, mean = found[0] * request.unit
    std = covariance * deviation * request.unit / law.std if law.std else np.zeros(len(mean))
    counts = request.grouped.names.counts
    if law.mean and (amounts := known_amounts(request)) is not None:
        # Known shares keep the digits of a very safe name, which an absolute tolerance would not.
        mean = amounts * request.u[:, 0]
        mean *= law.mean / (mean @ counts)
    return Contributions(
        mean=_adding_up(mean, counts, law.mean, "expected loss"),
        std=_adding_up(std, counts, law.std, "the deviation"),
        var=_adding_up(np.maximum(var, 0) * atom_scale / atom, counts, law.var(level), "VaR"),
        es=_adding_up(np.maximum(es, 0), counts, law.es(level), "ES"),
        distribution=law,
    )


def _adding_up(shares: Array, counts: Array, total: float, what: str) -> Array:
    """The two passes use different nodes, so their totals differ by the error of integration: check, then close it."""
    found = float((shares * counts).sum())
    if not total or not found:
        return np.zeros(len(shares))
    if abs(found / total - 1) > 1e-4:
        accuracy.warn(
            f"The contributions to {what} came to {found:.6g}, not {total:.6g}, and were scaled to fit. "
            "Lower engine.tolerance."
        )
    return shares * (total / found)
