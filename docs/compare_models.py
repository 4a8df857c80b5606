"""Print the manual's table of models fitted to published iTraxx Europe quotes: python docs/compare_models.py"""

from pathlib import Path

import lossgrid

SPECS = Path(__file__).parent.parent / "specs"
# Hull, Options, Futures, and Other Derivatives, table 25.6, on the tranches of the spec for 2008.
JANUARY_2009 = {
    "portfolio.spread": "165bp",
    "products.t0_3.quote.upfront": "64.28%",
    "products.t3_6.quote.spread": "1185.63bp",
    "products.t6_9.quote.spread": "606.69bp",
    "products.t9_12.quote.spread": "315.63bp",
    "products.t12_22.quote.spread": "97.13bp",
}
DATES = {
    "2007": ("implied-correlations.toml", {}),
    "2008": ("implied-copula.toml", {}),
    "2009": ("implied-copula.toml", JANUARY_2009),
    "2025": ("itraxx-s42.toml", {}),
}
RECOVERIES = (0, 0.4)

GAUSSIAN = {"type": "gaussian", "loading": {"fit": [0, 0.999]}}
MODELS = {
    "Gaussian": {"copula": GAUSSIAN},
    "t": {"copula": GAUSSIAN | {"type": "t", "dof": {"fit": [1, 100]}}},
    "Gaussian-Clayton vine": {"type": "vine", "copulas": [GAUSSIAN, {"type": "clayton", "theta": {"fit": [0.01, 20]}}]},
    "Two-Gaussian mixture": {"copula": {"type": "mixture", "weights": "fit", "components": [GAUSSIAN, GAUSSIAN]}},
    "Implied": {"copula": {"type": "implied", "weights": "fit"}},
    "Implied surface": {"copula": {"type": "implied_surface", "table": "fit"}},
}


def cell(model: dict[str, object], date: str, recovery: float) -> str:
    spec, quotes = DATES[date]
    changes = quotes | {"model": model, "portfolio.recovery": recovery, "analyses": {}}
    fit = lossgrid.load(SPECS / spec, changes).run().calibration
    assert fit is not None
    return f"{1e4 * fit['rmse']:.1f}" + ("" if fit["converged"] else " (not converged)")


if __name__ == "__main__":
    cases = [(date, recovery) for recovery in RECOVERIES for date in DATES]
    print("| Model |", " | ".join(f"{date}, R = {recovery:.0%}" for date, recovery in cases), "|")
    print("|---|" + "--:|" * len(cases))
    for name, model in MODELS.items():
        print(f"| {name} |", " | ".join(cell(model, date, recovery) for date, recovery in cases), "|", flush=True)
