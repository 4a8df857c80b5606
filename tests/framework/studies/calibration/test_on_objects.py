"""Calibration and histories from Python, and a plugin's own fitting method."""

import datetime
import pickle
import re
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import pytest

import lossgrid
from lossgrid import Calibration, History, Quote, calibrate, calibrate_history
from lossgrid_plugins import Gaussian, Implied, Mixture, OneFactor, Tranche

LOADING = "model.copula.loading"
FREE = {LOADING: (0, 0.999)}
TRANCHES = {
    name: Tranche(attachment=low, detachment=high, maturity=5, coupon=0.01, frequency=1)
    for name, (low, high) in {"equity": (0, 0.03), "junior": (0.03, 0.07), "senior": (0.07, 0.15)}.items()
}


def model(copula, spread=0.008, **market):
    pool = lossgrid.Portfolio(size=40, spread=spread, recovery=0.4)
    return lossgrid.Model(pool, OneFactor(copula), market=lossgrid.Market(rate=0.02, **market))


def quoted(true):
    return {name: attrs.evolve(each, quote=Quote(upfront=each.price(true).upfront)) for name, each in TRANCHES.items()}


@attrs.frozen(kw_only=True)
class FGM(lossgrid.Copula):
    strength: float = lossgrid.parameter(-1, 1)

    def h(self, u, v):
        return u * (1 + self.strength * (1 - u) * (1 - 2 * v))


@pytest.mark.parametrize(
    ("true", "start", "free", "expected"),
    [
        (Gaussian(loading=0.6), Gaussian(loading=0.1), FREE, [0.6]),
        (Gaussian(loading=0.6), Gaussian(correlation=0.1), FREE, [0.6]),
        (FGM(strength=0.7), FGM(strength=0), {"model.copula.strength": {"fit": [0, 1], "start": 0.2}}, [0.7]),
        (Gaussian(loading=0.6), Gaussian(loading=0.6), {"portfolio.spread": ("10bp", "2%")}, [0.008]),
        (
            Mixture(weights=[0.7, 0.3], components=[Gaussian(loading=0.3), Gaussian(loading=0.9)]),
            Mixture(weights=[0.5, 0.5], components=[Gaussian(loading=0.3), Gaussian(loading=0.5)]),
            {"model.copula.weights": "fit", "model.copula.components.1.loading": (0.4, 0.99)},
            [0.7, 0.3, 0.9],
        ),
    ],
)
def test_known_values_come_back_in_a_model_that_reprices(true, start, free, expected):
    bespoke = attrs.evolve(TRANCHES["junior"], detachment=0.1)
    fit = calibrate(model(start, 0.005 if start == true else 0.008), quoted(model(true)) | {"bespoke": bespoke}, free)
    assert np.hstack(list(fit.parameters.values())) == pytest.approx(expected, rel=1e-3)
    assert fit.rmse < 1e-6
    assert fit.prices["bespoke"].upfront == bespoke.price(fit.model).upfront
    assert fit.prices["bespoke"].upfront == pytest.approx(bespoke.price(model(true)).upfront, abs=1e-5)


def test_a_spec_gives_the_same_fit_and_it_prints():
    start, products = model(Gaussian(loading=0)), quoted(model(Gaussian(loading=0.6)))
    fit = calibrate(start, products, FREE, Calibration(seed=3))
    spec = {"portfolio": start.portfolio, "market": start.market, "products": products, "calibration": {"seed": 3}}
    results = lossgrid.load(spec | {"model": {"copula": {"type": "gaussian", "loading": {"fit": [0, 0.999]}}}}).run()
    assert results.calibration == fit.to_dict() == results.fit.to_dict()
    assert re.search(r"model\.copula\.loading +0\.6\n", repr(fit))
    assert "Model beside market" in fit._repr_html_()
    assert pickle.loads(pickle.dumps(fit)).parameters == fit.parameters


def test_a_refit_follows_new_curves_and_new_quotes_in_a_few_trials():
    fit = calibrate(model(Gaussian(loading=0)), quoted(model(Gaussian(loading=0.6))), FREE)
    wider = model(Gaussian(loading=0.62), 0.009)
    again = fit.refit(fit.model.replace(fixed_curves=wider.curves), quoted(wider))
    assert again.parameters[LOADING] == pytest.approx(0.62, abs=1e-5)
    assert again.evaluations < fit.evaluations / 3


def test_doubts_are_warnings_and_stay_with_the_fit():
    products = {"equity": quoted(model(Gaussian(loading=0.8)))["equity"]}
    with pytest.warns(lossgrid.LossgridWarning) as caught:
        fit = calibrate(model(Gaussian(loading=0.3)), products, {LOADING: (0.2, 0.5)})
    assert fit.at_bound == [LOADING]
    assert [str(each.message) for each in caught] == list(fit.diagnostics.warnings)
    assert "Warning: No value of the fitted keys reaches" in repr(fit)


@pytest.mark.parametrize(
    ("free", "words"),
    [
        ({}, "frees no key"),
        ({"copula.loading": (0, 1)}, "Choose from: model, portfolio"),
        ({"model.copula.lodaing": (0, 1)}, "Did you mean 'loading'"),
        ({LOADING: 0.5}, "model.copula.loading: 0.5 is not a range"),
        ({LOADING: (0, 2)}, "2.0 is out of range"),
        ({LOADING: "fit"}, "needs a range"),
        ({"model.copula": "fit"}, "cannot be fitted"),
        ({LOADING: (0, 1), "model.copula.correlation": (0, 1)}, "repeats another"),
    ],
)
def test_bad_free_keys_are_refused(free, words):
    start = model(Gaussian(loading=0.5))
    with pytest.raises(lossgrid.LossgridError, match=re.escape(words)):
        calibrate(start, quoted(start), free)


@pytest.mark.parametrize("from_table", [False, True])
def test_a_history_on_objects_moves_the_market_with_the_day(from_table):
    dates, loadings, spreads = (
        [datetime.date(2025, 3, day) for day in (19, 20, 21)],
        [0.5, 0.55, 0.6],
        [8e-3, 9e-3, 7e-3],
    )
    true = [model(Gaussian(loading=x), s, date=date) for date, x, s in zip(dates, loadings, spreads, strict=True)]
    upfronts = [TRANCHES["equity"].price(each).upfront for each in true]
    days = {d: {"equity.upfront": u, "portfolio.spread": s} for d, u, s in zip(dates, upfronts, spreads, strict=True)}
    if from_table:
        columns = {"equity.upfront": "quote", "portfolio.spread": "index"}
        days = History(frame={"date": dates, "quote": upfronts, "index": spreads}, columns=columns)
    history = calibrate_history(model(Gaussian(loading=0), date=datetime.date(2020, 1, 6)), TRANCHES, FREE, days)
    assert [day.date for day in history.days] == dates
    assert [day.parameters[LOADING] for day in history.days] == pytest.approx(loadings, abs=1e-5)
    senior = history.fit_on("2025-03-20").prices["senior"]
    assert senior.upfront == pytest.approx(TRANCHES["senior"].price(true[1]).upfront, abs=1e-5)
    assert "Days: 3 fitted" in repr(history)
    with pytest.raises(lossgrid.LossgridError, match="no day 2025-03-22"):
        history.fit_on("2025-03-22")


@attrs.frozen(kw_only=True)
class OwnStates(lossgrid.Copula):
    """Declares its weights as a plugin written for the first release would."""

    weights: Sequence[float] = lossgrid.parameter(0, 1, shares=3)

    def h(self, u, v):
        return sum(weight * Gaussian(loading=x).h(u, v) for weight, x in zip(self.weights, (0, 0.5, 0.9), strict=True))


def test_a_number_of_shares_takes_the_default_method():
    products = quoted(model(OwnStates(weights=[0.2, 0.5, 0.3])))
    fit = calibrate(model(OwnStates(weights=[1, 0, 0])), products, {"model.copula.weights": "fit"})
    assert fit.parameters["model.copula.weights"] == pytest.approx([0.2, 0.5, 0.3], abs=1e-3)


class Scan(lossgrid.FitMethod):
    is_global = True

    def first_guess(self, shares):
        return {"loading": 0.0}

    def solve(self, problem, earlier):
        trials = [problem.trial_with({problem.keys[0]: {"loading": tenths / 10}}) for tenths in range(12)]
        return min(trials, key=lambda trial: trial.cost), True

    def findings(self, problem, best):
        return {"loadings_scanned": 12}


@attrs.frozen(kw_only=True)
class Scanned(lossgrid.Copula):
    settings: Mapping[str, float] = lossgrid.parameter(0, 1, fit_method=Scan())

    def h(self, u, v):
        return Gaussian(**self.settings).h(u, v)


def test_a_plugins_own_method_fits_its_key_and_reports_its_findings():
    with pytest.warns(lossgrid.LossgridWarning, match="passed over.*1.1 is out of range"):
        fit = calibrate(
            model(Scanned(settings={})), quoted(model(Gaussian(loading=0.7))), {"model.copula.settings": "fit"}
        )
    assert fit.model.structure.copula == Scanned(settings={"loading": 0.7})
    assert fit.to_dict()["loadings_scanned"] == fit.evaluations == 12
    assert "loadings_scanned" in repr(fit)


def test_two_methods_cannot_share_a_fit():
    both = Mixture(weights=[0.5, 0.5], components=[Scanned(settings={}), Implied(weights=[0.5, 0.5])])
    free = {"model.copula.components.0.settings": "fit", "model.copula.components.1.weights": "fit"}
    with pytest.raises(lossgrid.LossgridError, match="different fitting methods"):
        calibrate(model(both), quoted(model(Gaussian(loading=0.7))), free)


def test_rows_that_are_picked_by_name_keep_that_spelling_and_may_share_a_mark():
    def pool(first, second):
        rows = {"A": (0.004, first), "B": (0.02, second)}
        names = [{"name": name, "count": 20, "spread": s, "loading": loading} for name, (s, loading) in rows.items()]
        return lossgrid.Model(lossgrid.Portfolio(names=names, recovery=0.4), OneFactor(Gaussian()))

    free = dict.fromkeys(["portfolio.names.A.loading", "portfolio.names.B.loading"], {"fit": [0, 0.9]})  # noqa: RUF024
    fit = calibrate(pool(0.5, 0.5), quoted(pool(0.4, 0.6)), free, Calibration(search="local"))
    assert fit.parameters == pytest.approx(dict(zip(free, (0.4, 0.6), strict=True)), abs=1e-3)
    assert fit.refit().parameters.keys() == free.keys()
    days = {datetime.date(2025, 3, 3): {"equity.upfront": 0.3, "portfolio.names.B.correlation": 0.2}}
    with pytest.raises(lossgrid.LossgridError, match=re.escape("would replace the fitted portfolio.names.1.loading")):
        calibrate_history(pool(0.5, 0.5), TRANCHES, free, days)
