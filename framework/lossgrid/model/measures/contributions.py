"""Each name's share of expected shortfall, value at risk, the standard deviation and the expected loss."""

import functools

import attrs
import numpy as np
from scipy import sparse

from lossgrid.core import accuracy
from lossgrid.core.arrays import Array
from lossgrid.model.distribution import Distribution
from lossgrid.model.measures import laws, sampled_laws
from lossgrid.model.measures.allocation import MEASURES, Allocation, ShareErrors
from lossgrid.model.measures.checks import diagnose
from lossgrid.model.measures.grid_noise import rounding
from lossgrid.model.measures.simulated_shares import simulated
from lossgrid.numerics import integration
from lossgrid.numerics.conditional.request import Request
from lossgrid.numerics.sampling.share_sums import ShareSums
from lossgrid.numerics.sampling.transform import BLUR_REACH

# A sector's share of ES may be off by this many times the relative aim. One below 2.5% counts as 2.5%.
_SHARE_SLACK, _SMALL_SHARE = 10, 0.025
# On a split grid, payoffs are blurred until a point takes this many frequencies times bands, but by 1% of VaR at most.
# Wide loss laws make the total smooth, and bear more.
_FREQUENCY_WORK, _MOST_BLUR = 1e5, 0.01
# The far ends of the points' laws may misplace this fraction of the error that a share is allowed.
_NEGLIGIBLE = 1e-3
_TITLES = ("expected loss", "the deviation", "VaR", "ES")


@attrs.frozen(kw_only=True, eq=False)
class Contributions:
    """Shares in currency, one for each row of the portfolio. Each array adds up to the law's own figure."""

    mean: Array
    std: Array
    var: Array
    es: Array
    distribution: Distribution
    # The errors of the shares that were computed, and the rows' shares as a matrix of multiples of those.
    _share_errors: ShareErrors = attrs.field(repr=False)
    _rows: sparse.csr_array = attrs.field(repr=False)

    @functools.cached_property
    def errors(self) -> dict[str, Array]:
        """How far each row's share may be off, by measure. It covers integration, sampling and the grid."""
        return dict(zip(MEASURES, self._share_errors.of_sums(self._rows), strict=True))

    def errors_of_sums(self, index: Array, size: int) -> dict[str, Array]:
        """The errors of `size` sums of the shares, where row i goes into the sum ``index[i]``."""
        summing = sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))), shape=(size, len(index)))
        return dict(zip(MEASURES, self._share_errors.of_sums(summing @ self._rows), strict=True))

    def by_row(self, group: Array, counts: Array) -> "Contributions":
        """From the share of one loan of each group to those of rows, each of which has `counts` loans of a `group`."""
        rows = sparse.csr_array(
            (counts.astype(float), group, np.arange(len(group) + 1)), shape=(len(group), len(self.es))
        )
        return attrs.evolve(self, rows=rows @ self._rows, **{key: rows @ getattr(self, key) for key in MEASURES})


def contributions(request: Request, level: float) -> Contributions:
    """The shares of one loan of each group."""
    method = (
        simulated if request.engine.simulated_paths() else _sampled if laws.is_sampled(request, cost=3) else _integrated
    )
    allocation, sums, errors = method(request, level)
    shares = dict(zip(MEASURES, allocation.shares(sums), strict=True))
    rows = sparse.eye_array(request.loan_count, format="csr")
    return Contributions(**shares, distribution=allocation.law, share_errors=errors, rows=rows)


def _integrated(request: Request, level: float) -> tuple[Allocation, Array, ShareErrors]:
    law, first_pass = laws.distribution(request)
    allocation = Allocation(request, law, level)
    found, estimate = integration.by_name(request, allocation.payoffs.dense(), "contribution", first_pass.points)
    accuracy.report(diagnose(request, estimate, slack=np.inf if any(first_pass.points) else integration.BY_NAME_SLACK))
    # The two passes use different nodes, so their totals differ by the error of integration.
    totals = (allocation.unadjusted(found[0]) * request.loan_counts).sum(axis=1)
    for what, total, wanted in zip(_TITLES, totals, allocation.totals, strict=True):
        if total and wanted and abs(total / wanted - 1) > 1e-4 + 3 * law.diagnostics.error * any(first_pass.points):
            accuracy.warn(
                f"The contributions to {what} came to {total:.6g}, not {wanted:.6g}, and were scaled to fit. "
                "Lower engine.tolerance."
            )
    sizes = request.cohort(request.structure, None).loan_sizes
    bounds = float(estimate.errors.max()) * allocation.scales[:, None] * sizes
    bounds[0] *= request.loan_means() is None
    return allocation, found[0], allocation.errors(found[0], bounds=bounds)


def _sampled(request: Request, level: float) -> tuple[Allocation, Array, ShareErrors]:
    law, _, sampling = sampled_laws.distribution(request)
    accuracy.report(law.diagnostics)
    request, aim = sampling.request, _SHARE_SLACK * (request.engine.relative_aim or np.inf)
    allocation = Allocation(request, law, level, _blur(sampling, law.var(level)))
    sums = ShareSums(
        samplers=sampling.samplers, payoffs=allocation.payoffs, negligible=_NEGLIGIBLE * min(aim, 0.01) * (1 - level)
    )
    for count in sampling.rounds(cost=2, least=sampling.used // 2):
        replicates = sums.replicates(count)
        mean = replicates.mean(axis=0)
        errors = allocation.errors(mean, replicates)
        if (worst := _worst_sampling_error(request, allocation.shares(mean)[-1], errors)) <= 0.8 * aim:
            break
    if worst > aim:
        accuracy.warn(
            f"The aim of {aim:.2%} was missed: the error of a sector's share of ES came to {worst:.2%} of it. Raise "
            "engine.max_nodes for more accuracy, or raise engine.relative_tolerance to accept this."
        )
    return allocation, mean, errors


def _blur(sampling: sampled_laws.Sampling, var: float) -> float:
    request, book = sampling.request, sampling.samplers[0].branch.book
    if book is None or rounding(request) is None:
        return 0.0
    affordable = BLUR_REACH / (2 * np.pi) * request.top * len(book.layout.cell) / _FREQUENCY_WORK
    blur = min(affordable, _MOST_BLUR * (2.5 if book.has_wide_laws else 1) * abs(var + request.offset) / request.unit)
    return blur if blur > 2 else 0.0


def _worst_sampling_error(request: Request, es: Array, errors: ShareErrors) -> float:
    """The largest relative error of a sector's share of ES. With no sectors, it is the average over the loans."""
    sampling = attrs.evolve(errors, bounds=0 * errors.bounds, moves=0 * errors.moves)
    sector, counts = request.loan_names.sector, request.loan_counts.astype(float)
    total = max(abs(float((es * counts).sum()) + request.offset), 1e-300)
    if sector.max() < 1:
        return float(sampling.of_sums(sparse.diags_array(counts, format="csr"))[-1].sum()) / total
    summing = sparse.csr_array((counts, (sector + 1, np.arange(len(sector)))))
    return float((sampling.of_sums(summing)[-1] / np.maximum(summing @ es, _SMALL_SHARE * total)).max())
