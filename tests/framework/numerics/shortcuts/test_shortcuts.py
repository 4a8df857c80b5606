"""The shortcuts against an engine that takes none."""

import numpy as np
import pytest

from lossgrid import Model, Portfolio
from lossgrid.core import accuracy
from lossgrid.numerics.shortcuts import coarse_grid, similar_names
from lossgrid_plugins import DFT, Auto, BetaBinomial, Clayton, Gaussian, Krekel, Mixture, OneFactor

RNG = np.random.default_rng(0)
UNROUND = {"hazard": RNG.uniform(0.005, 0.02, 60), "notional": RNG.uniform(4e6, 12e6, 60)}
# Nearly equal amounts keep the law in lumps, however many names default.
LUMPY = UNROUND | {"notional": RNG.normal(8e6, 1e3, 60)}
LOANS = {"pd": RNG.uniform(0.005, 0.1, 7000), "notional": RNG.integers(1, 3, 7000)}
STEEP = Mixture(weights=[0.999, 0.001], components=[Gaussian(loading=0.5), Gaussian(loading=0.999999)])


@pytest.fixture
def taken(monkeypatch):
    """Whether each shortcut that was tried was taken."""
    found = []
    for module in (coarse_grid, similar_names):

        def spy(*arguments, integrand=module.integrand):
            result = integrand(*arguments)
            found.append(result is not None)
            return result

        monkeypatch.setattr(module, "integrand", spy)
    return found


@pytest.mark.parametrize(
    ("names", "loss", "smooth"),
    [
        (UNROUND, {"lgd": 0.6}, True),
        (UNROUND, {"loss": Krekel()}, True),
        (UNROUND, {"loss": BetaBinomial(n=2, alpha=2, beta=1, beta_slope=2, low=0.1)}, True),
        (LUMPY, {"lgd": 0.6}, False),
    ],
)
def test_a_coarse_grid_is_taken_only_where_its_error_is_small(names, loss, smooth, taken):
    pool, layers = Portfolio(frame=names, loss_unit=2e4, **loss), [(0, 4.8e7), (4.8e7, 6e7), (6e7, 5e8)]
    with accuracy.collecting() as found:
        quick, fine = (
            Model(pool, OneFactor(Gaussian(loading=0.5)), engine).expected_layers([1, 3, 5], layers)
            for engine in (Auto(tolerance=3e-6), DFT(tolerance=1e-8))
        )
    assert taken == [smooth]
    assert np.abs(quick.values - fine.values).max() <= found[0].error <= 3e-6
    # The fine grid's own error is still counted.
    assert (quick.errors >= 0.8 * (fine.errors - 1e-8)).all()


@pytest.mark.parametrize(
    ("link", "smooth"), [(Gaussian(loading=0.5), True), (Clayton(theta=0.3), True), (STEEP, False)]
)
def test_similar_names_are_merged_only_under_a_smooth_link(link, smooth, taken):
    book = Portfolio(frame=LOANS, lgd=1)
    quick, full = (Model(book, OneFactor(link), each(tolerance=1e-6)).loss_distribution(1) for each in (Auto, DFT))
    assert taken == [smooth]
    assert np.abs(np.cumsum(quick.pmf - full.pmf)).max() <= quick.diagnostics.error <= 1e-6
    assert quick.mean == pytest.approx(LOANS["pd"] @ LOANS["notional"], rel=1e-7)
