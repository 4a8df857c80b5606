"""Draws the paper's figures from specs/paper/, with a page that shows each beside its spec."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lossgrid
from lossgrid_plugins import BetaBinomial

SPECS = Path(__file__).parents[1] / "specs" / "paper"
_MIXTURES = {"gaussian": "Gaussian", "base": "Even mixture", "clayton": "Clayton"}
_SHAPES = {
    "base": "$m_1 = 1$, $m_2 = 0$",
    "m1_1_m2_1": "$m_1 = 1$, $m_2 = 1$",
    "m1_3_m2_1": "$m_1 = 3$, $m_2 = 1$",
    "m1_3_m2_5": "$m_1 = 3$, $m_2 = 5$",
}
Tree = dict[str, Any]


def _variant(spec: str, scenario: str) -> tuple[Tree, Tree]:
    """A spec with only its analyses left to run, and the changes of one of its scenarios."""
    tree = tomllib.loads((SPECS / f"{spec}.toml").read_text(encoding="utf-8"))
    scenarios = tree.pop("scenarios", {})
    return tree, {} if scenario == "base" else scenarios[scenario]["set"]


def _analyses(spec: str, scenario: str = "base", **instead: Tree) -> Mapping[str, Any]:
    """A scenario's table holds no whole laws, so each is run as a spec of its own."""
    tree, changes = _variant(spec, scenario)
    return lossgrid.load(tree | instead, changes).run().analyses


def _figure(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, 0.6 + 2.7 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def _draw_law(mass: Axes, cumulative: Axes, law: Mapping[str, Any], what: str, label: str | None = None) -> None:
    mass.plot(law["losses"], law["pmf"], label=label, linewidth=1.2)
    cumulative.plot(law["losses"], np.cumsum(law["pmf"]), label=label, linewidth=1.2, drawstyle="steps-post")
    mass.set(xlabel=what, ylabel="Probability")
    cumulative.set(xlabel=what, ylabel="Cumulative probability")


def joint_default() -> Figure:
    """Two names defaulting at the same time, and by the same time. The mixture lies between its parts."""
    figure, axes = _figure(1, 2)
    times = np.linspace(np.sqrt(1 / 52), np.sqrt(20), 30) ** 2
    pair = _variant("mixture", "base")[0]["analyses"]["pair"]
    asked = {str(time): pair | {"times": dict.fromkeys(pair["times"], time)} for time in times}
    for scenario, label in _MIXTURES.items():
        found = _analyses("mixture", scenario, analyses=asked).values()
        for axis, figure_name in zip(axes, ("density", "probability"), strict=True):
            axis.plot(times, [each[figure_name] for each in found], label=label)
    axes[0].set(xlabel="Years", ylabel="Joint density, per year²", yscale="log")
    axes[1].set(xlabel="Years", ylabel="Joint default probability")
    axes[1].legend()
    return figure


def default_count() -> Figure:
    """Defaults among 125 names in five years. The mixture has a bump like the Gaussian's, and a fat tail."""
    figure, (mass, cumulative) = _figure(1, 2)
    for scenario, label in _MIXTURES.items():
        _draw_law(mass, cumulative, _analyses("mixture", scenario)["defaults"], "Defaults", label)
    mass.set(yscale="log", ylim=(1e-5, 1))
    cumulative.legend()
    return figure


def credit_derivatives() -> Figure:
    """A pool, a tranche of it, and ten such tranches. A common factor all but undoes their diversification."""
    figure, axes = _figure(2, 3)
    single = _analyses("tranche")
    _draw_law(*axes[:, 0], single["portfolio_loss"], "Loss")
    _draw_law(*axes[:, 1], single["tranche_loss"], "Loss")
    for scenario, label in {"base": "Common factor", "separate_factors": "Separate factors"}.items():
        _draw_law(*axes[:, 2], _analyses("cdo-squared", scenario)["loss"], "Loss", label)
    for axis, title in zip(axes[0], ("Portfolio", "Tranche", "CDO-squared"), strict=True):
        axis.set(title=title, yscale="log", ylim=(1e-9, 2))
    axes[1, 2].legend()
    return figure


def _loss_laws() -> Iterator[BetaBinomial]:
    for scenario in _SHAPES:
        tree, changes = _variant("stochastic-losses", scenario)
        table = changes.get("portfolio.loss", tree["portfolio"]["loss"])
        yield BetaBinomial(**{key: value for key, value in table.items() if key != "type"})


def beta_binomial() -> Figure:
    """One default's loss in a bad, a middling and a good state. Over all states each law has a mean of one half."""
    figure, axes = _figure(2, 2)
    states = np.array([0.05, 0.5, 0.95])
    for axis, title, law in zip(axes.flat, _SHAPES.values(), _loss_laws(), strict=True):
        support = law.support()
        pmf = np.broadcast_to(law.pmf(states).T, (len(states), len(support)))
        for place, (state, chances) in enumerate(zip(states, pmf, strict=True)):
            axis.bar(support + 0.027 * (place - 1), chances, width=0.027, label=f"$v$ = {state}")
        axis.set(title=title, xlabel="Loss, as a fraction of notional", ylabel="Probability", ylim=(0, 0.21))
    axes[0, 0].legend()
    return figure


def stochastic_losses() -> Figure:
    """The pool's loss under those four laws. The more they move with the factor, the larger its mean and its tail."""
    figure, (mass, cumulative) = _figure(1, 2)
    for scenario, label in _SHAPES.items():
        _draw_law(mass, cumulative, _analyses("stochastic-losses", scenario)["loss"], "Loss", label)
    mass.set(xlim=(0, 55))
    cumulative.set(xlim=(0, 55))
    cumulative.legend()
    return figure


def defaults_and_loss() -> Figure:
    """The joint law, and the mean loss given the count. The lines end where a count is too rare to condition on."""
    figure, (plane, means) = _figure(1, 2)
    variants = {"base": "Losses move with the factor", "independent_losses": "Independent losses"}
    laws = {label: _analyses("defaults-and-loss", scenario)["joint"] for scenario, label in variants.items()}
    image = plane.imshow(laws[variants["base"]]["pmf"].T, origin="lower", cmap="Blues", aspect="auto")
    figure.colorbar(image, ax=plane, label="Probability")
    plane.set(xlabel="Defaults", ylabel="Loss", xlim=(-0.5, 70), ylim=(-0.5, 70))
    for label, law in laws.items():
        means.plot(law["mean_loss_given_count"], label=label)
    means.axline((0, 0), slope=1, color="grey", linestyle=":", label="Largest possible loss")
    means.set(xlabel="Defaults", ylabel="Expected loss", xlim=(0, 125), ylim=(0, 125))
    means.legend()
    return figure


_SECTIONS = {
    "A mixed copula": (["mixture"], [joint_default, default_count]),
    "Tranches and CDO-squared": (["tranche", "cdo-squared"], [credit_derivatives]),
    "Losses that move with the factor": (["stochastic-losses"], [beta_binomial, stochastic_losses]),
    "Defaults and loss together": (["defaults-and-loss"], [defaults_and_loss]),
}


def write(folder: str | Path) -> None:
    """Write gallery.md and its images into the folder."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    blocks = [
        "# Gallery",
        "The figures of the paper's numerical section, drawn from `specs/paper/` when this manual was built.",
    ]
    for heading, (specs, drawings) in _SECTIONS.items():
        blocks.append(f"## {heading}")
        for draw in drawings:
            draw().savefig(folder / f"{draw.__name__}.png", dpi=110)
            blocks += [str(draw.__doc__), f"![{draw.__name__.replace('_', ' ').capitalize()}]({draw.__name__}.png)"]
        for spec in specs:
            text = (SPECS / f"{spec}.toml").read_text(encoding="utf-8")
            blocks.append(f"```{{code-block}} toml\n:caption: specs/paper/{spec}.toml\n\n{text}```")
    (folder / "gallery.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
