"""Draws the first example of copulas.md: four families of equal strength, and the tails that they give."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lossgrid
from lossgrid_plugins import Clayton, Gaussian, Gumbel, OneFactor, StudentT

_PD, _TAU = 0.02, 0.3


def write(folder: Path) -> None:
    families = {
        "Clayton": (Clayton(tau=_TAU), "#d55e00"),
        "t, 4 degrees of freedom": (StudentT(tau=_TAU, dof=4), "#cc79a7"),
        "Gaussian": (Gaussian(tau=_TAU), "#0072b2"),
        "Gumbel": (Gumbel(tau=_TAU), "#009e73"),
    }
    pool, states = lossgrid.Portfolio(size=125, pd=_PD, lgd=0.6), np.geomspace(1e-4, 0.99, 200)
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    one_name, tail = figure.subplots(1, 2)
    for label, (copula, colour) in families.items():
        one_name.plot(100 * states, 100 * copula.h(np.array(_PD), states), color=colour, label=label)
        defaults = lossgrid.Model(pool, OneFactor(copula)).default_count(1)
        tail.plot(defaults.losses, 100 * (1 - defaults.pmf.cumsum()), color=colour)
    tail.axhline(0.1, color="grey", linestyle=":")
    tail.annotate("99.9% VaR", (74, 0.11), color="dimgrey")
    one_name.set(
        xscale="log", xlabel="Quantile of the factor (%); low is bad", ylabel="A name's default probability (%)"
    )
    tail.set(yscale="log", ylim=(0.01, 100), xlabel="Defaults among 125 names", ylabel="Probability of more (%)")
    one_name.xaxis.set_major_formatter("{x:g}")
    tail.yaxis.set_major_formatter("{x:g}")
    for axes in (one_name, tail):
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "copulas.png", dpi=110)
