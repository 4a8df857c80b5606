"""The Beta-binomial shapes that make observed losses most likely."""

import numpy as np

from lossgrid import Array, LossgridError


def beyond(losses: Array, low: float, high: float) -> Array:
    return (losses < low - 1e-12) | (losses > high + 1e-12)


def counted(losses: Array, n: int, low: float, high: float) -> Array:
    """How many losses lie nearest to each of the n + 1 points.

    A tie goes to the even point, since auctions often settle halfway and always rounding up would bias the mean.
    """
    steps = np.rint(np.round((losses - low) / (high - low) * n, 9)).clip(0, n)
    return np.bincount(steps.astype(int), minlength=n + 1)


def likeliest_shapes(counts: Array) -> tuple[float, float]:
    """α and β, sought as the mean α/(α + β) and the dispersion 1/(α + β), in which the likelihood is tame."""
    from scipy import optimize

    n, shares = len(counts) - 1, counts / counts.sum()
    k = np.arange(n + 1)
    mean = shares @ k / n
    if shares @ (k - n * mean) ** 2 <= n * mean * (1 - mean):
        raise LossgridError(
            "the recoveries vary no more than a binomial law's, so no finite alpha and beta are likeliest. "
            "Raise `n`, narrow `low` and `high`, or use a constant recovery."
        )
    if not counts[1:-1].any():
        raise LossgridError("every recovery is at one end or the other. Use a `discrete` loss law.")
    # The log likelihood is Σ above·log(mean + j·d) + below·log(1 − mean + j·d) − log(1 + j·d), over j < n.
    j, above, below = k[:-1], shares[::-1].cumsum()[-2::-1], shares.cumsum()[-2::-1]

    def best_mean(d: float) -> float:
        return optimize.brentq(
            lambda m: np.sum(above / (m + j * d) - below / (1 - m + j * d)), 1e-15, 1 - 1e-15, xtol=1e-16
        )

    def slope(log_d: float) -> float:
        m = best_mean(d := np.exp(log_d))
        return j @ (above / (m + j * d) + below / (1 - m + j * d) - 1 / (1 + j * d))

    if not slope(-30) > 0 > slope(20):
        raise LossgridError("no finite alpha and beta make these recoveries likeliest. Change `n`.")
    dispersion = float(np.exp(optimize.brentq(slope, -30, 20)))
    mean = best_mean(dispersion)
    return mean / dispersion, (1 - mean) / dispersion
