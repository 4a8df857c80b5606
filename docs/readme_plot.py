"""Draws the README's plot, which is committed so that it shows without a build: python docs/readme_plot.py"""

from pathlib import Path

from matplotlib.figure import Figure

import lossgrid
from lossgrid_plugins import Clayton, Gaussian, OneFactor, StudentT

COPULAS = {
    "Gaussian": Gaussian(tau=0.3),
    "t, 4 degrees of freedom": StudentT(tau=0.3, dof=4),
    "Clayton": Clayton(tau=0.3),
}

if __name__ == "__main__":
    pool = lossgrid.Portfolio(size=1000, notional=0.1, pd=0.02, lgd=0.6)
    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    ax = figure.add_subplot()
    for (label, copula), colour in zip(COPULAS.items(), ("#0072b2", "#d55e00", "#009e73"), strict=True):
        law = lossgrid.Model(pool, OneFactor(copula)).loss_distribution(1)
        beyond = 1 - law.to_columns()["cumulative"]
        ax.semilogy(law.losses, beyond, color=colour, label=f"{label}: 99.9% ES of {law.es(0.999):.1f}%")
    ax.set(xlabel="Loss (% of notional)", ylabel="Probability of a greater loss", xlim=(0, 60), ylim=(1e-5, 1))
    ax.set_title("1,000 synthetic loans with the same PD and the same Kendall's tau", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    figure.savefig(Path(__file__).with_name("tails.png"), dpi=110)
