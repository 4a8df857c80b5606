"""A coarser loss grid, for work that the exact one would make too slow."""

import numpy as np

from lossgrid import Model


def on_coarser_grid(model: Model, most_steps: float, steps: int) -> Model:
    """The model, if its grid has at most `most_steps` for each name or the user chose it.

    Otherwise the commonest loss gets this many `steps`. Other losses are split, and prices state what that costs.
    """
    names = model.names
    if model.portfolio.loss_unit or _grid_points(model) <= most_steps * names.counts.sum():
        return model
    amounts, kinds = np.unique(names.notionals * names.lgds, return_inverse=True)
    counts = np.bincount(kinds, names.counts) * (amounts > 0)
    common = amounts[np.argmax(counts)] if counts.max() > 1 else np.median(amounts[amounts > 0])
    return model.replace(portfolio=model.portfolio.with_loss_unit(float(common / steps)))


def _grid_points(model: Model) -> float:
    """The size of the exact grid, or infinity if the losses share no unit of up to six decimals of the largest."""
    names = model.names
    fractions = [names.laws[law].support() if law >= 0 else lgd for law, lgd in zip(names.law, names.lgds, strict=True)]
    sizes = names.notionals if np.ptp(names.notionals) else np.ones(len(names))
    amounts = np.hstack([size * np.asarray(each) for size, each in zip(sizes, fractions, strict=True)])
    if not amounts.any():
        return 0.0
    scale = 10.0 ** (6 - np.floor(np.log10(amounts.max())))
    whole = np.rint(amounts * scale)
    if np.ptp(amounts[amounts > 0]) and not np.allclose(whole, amounts * scale, rtol=1e-12, atol=0):
        return np.inf
    return float(names.counts @ (sizes * names.lgds)) * scale / np.gcd.reduce(whole.astype(np.int64))
