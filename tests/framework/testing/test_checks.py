"""Every installed type passes its conformance check, and wrong ones fail it."""

import attrs
import numpy as np
import pytest
from hypothesis import HealthCheck, find, given, settings
from hypothesis import strategies as st
from scipy import special

import lossgrid
from lossgrid import Analysis, Copula, Engine, FactorStructure, LossgridError, LossLaw, Product, parameter, testing
from lossgrid.core.registry import installed
from lossgrid.testing.samples import sample_model
from lossgrid_plugins import Clayton, Gaussian, Mixture, Recursion, Sectors, Tranche

quick = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=[*HealthCheck],
    phases=["generate"],
)
CHECKS = {
    Copula: testing.check_copula,
    FactorStructure: testing.check_structure,
    LossLaw: testing.check_loss_law,
    Engine: testing.check_engine,
    Product: testing.check_product,
    Analysis: testing.check_analysis,
}
#: Keys that are not left to be drawn.
FIXED = {
    "recovery_fit": {"frame": {"recovery": [0.1, 0.15, 0.2, 0.45, 0.7, 0.9]}, "low": 0, "high": 1},
    "base_correlation": {
        "curves": {5: {"strikes": [0.1], "correlations": [0.3]}},
        "copula": Gaussian(correlation=0.3),
    },
    # Each row is a state's probability, then its default probabilities, which rise with time.
    "implied_surface": {
        "table": st.builds(lambda p, a, b: [[p, a * b, a], [1 - p, b * b, b]], *[st.floats(0.05, 0.95)] * 3)
    },
    "book": {
        "trades": {"frame": {"attachment": [0], "detachment": [0.1], "maturity": ["1Y"], "notional": [1e6]}},
        **dict.fromkeys(("members", "pools", "previous")),
        **dict.fromkeys(("quotes", "sum_by"), ()),
    },
    "migration": {"horizon": 1, "ratings": None},
    "what_if": {"add": [{"pd": 0.1, "lgd": 0.5}], "sell": ["1"], "adjust": ()},
    # Drawn strikes would make the grid very fine.
    "cdo_squared": {"tranches": [{"group": group, "attachment": 0.1, "detachment": 0.5} for group in "12"]},
}
TRANSITIONS = {"ratings": ["A", "B", "D"], "matrix": [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]]}
RATED = lossgrid.Portfolio(size=5, rating="A", lgd=0.5, values={"A": 1, "B": 0.9}, transitions=TRANSITIONS)
MODEL_CHANGES = {"book": {"market": lossgrid.Market(date="2025-05-07")}, "migration": {"portfolio": RATED}}
PRODUCTS = {
    "1": Tranche(attachment=0, detachment=0.1, maturity=3, frequency=1, quote={"upfront": 0.4}),
    "2": Tranche(attachment=0.1, detachment=0.3, maturity=3, frequency=1),
}


@pytest.mark.parametrize(
    ("interface", "name"), [(interface, name) for interface in CHECKS for name in installed().types(interface)]
)
def test_installed_types_conform(interface, name):
    fixed = FIXED.get(name, {}) | ({"frequency": 1} if interface is Product else {})

    @settings(quick, max_examples={Engine: 1, Analysis: 3, Product: 5, FactorStructure: 6}.get(interface, 12))
    @given(testing.instances(installed().find_type(interface, name), **fixed))
    def conforms(instance):
        model = sample_model().replace(**MODEL_CHANGES.get(name, {}))
        CHECKS[interface](instance, *([model, PRODUCTS] if interface is Analysis else []))

    conforms()


def test_strategies_reach_ends_alternatives_and_other_types():
    searching = settings(quick, max_examples=500, phases=["generate"])
    for strategy, wanted in [
        (testing.instances(Gaussian), lambda each: each.loading == -1 and each.rotation),
        (testing.instances(Gaussian), lambda each: each.correlation == 1),
        (testing.instances(Mixture), lambda each: len({type(part) for part in each.components}) > 1),
        (testing.instances(Sectors), lambda each: each.sector_correlation and each.dof),
        (testing.portfolios(), lambda each: each.holdings.names.loss_depends_on_factor),
        (testing.models(), lambda each: len(each.structure.branches()) > 1),
    ]:
        assert wanted(find(strategy, wanted, settings=searching))


@quick
@given(testing.instances(Tranche, maturity=7, detachment=st.floats(0.5, 0.6)))
def test_keys_can_be_fixed_or_given_a_strategy(tranche):
    assert tranche.maturity == 7
    assert tranche.attachment < tranche.detachment <= 0.6


@attrs.frozen(kw_only=True)
class NeedsFile(lossgrid.Terms):
    source: lossgrid.TableSource = parameter()


def test_what_cannot_be_drawn_is_refused_with_the_fix():
    with pytest.raises(LossgridError, match=r"instances\(NeedsFile, source=...\)"):
        find(testing.instances(NeedsFile), bool, settings=quick)
    with pytest.raises(LossgridError, match="Give the class"):
        testing.instances(Clayton(theta=1))


@attrs.frozen(kw_only=True)
class AsPrinted(Copula):
    """The paper's Gaussian, which lacks a square root."""

    def h(self, u, v):
        return special.ndtr((special.ndtri(u) - 0.25 * special.ndtri(v)) / (1 - 0.25**2))


@attrs.frozen(kw_only=True)
class FGM(Copula):
    theta: float = parameter(default=0.8)

    def h(self, u, v):
        return u * (1 + self.theta * (1 - u) * (1 - 2 * v))


@attrs.frozen(kw_only=True)
class Linked(FactorStructure):
    def dimension(self, names):
        return 1

    def conditional(self, u, v, names):
        return FGM().h(u, v[0])


@attrs.frozen(kw_only=True)
class Coin(LossLaw):
    def support(self):
        return np.array([0.2, 0.9])

    def pmf(self, v):
        return np.stack([v, 1 - v])


@attrs.frozen(kw_only=True)
class Whole(Product):
    def profile(self, model, times):
        loss = model.expected_layers(times, [(0, model.portfolio.total_notional)]).values[:, 0]
        return lossgrid.Profile(loss=loss, written_down=loss)


@attrs.frozen(kw_only=True)
class Mean(Analysis):
    def run(self, model, products):
        return {"mean": model.loss_distribution(1).mean}


SOUND = {
    Copula: FGM(),
    FactorStructure: Linked(),
    LossLaw: Coin(),
    Engine: Recursion(),
    Product: Whole(maturity=2),
    Analysis: Mean(),
}


def changed(profile, change):
    return attrs.evolve(profile, loss=change(profile.loss))


def one_name_each(losses):
    return attrs.evolve(losses, counts=np.minimum(losses.counts, 1))


#: An interface, a method, what replaces it given the sound one, and the complaint.
FAULTS = [
    (Copula, "h", lambda h, u, v: h(v, u), "h falls|h averages"),
    (Copula, "h", lambda h, u, v: np.where(v < 1e-9, np.nan, h(u, v)), "h is nan .* not a probability"),
    (Copula, "h", lambda h, u, v: h(u, np.full(v.shape, v.mean())), "entry by entry"),
    (Copula, "cdf", lambda cdf, u, v: u * v, "cdf is .* but h integrates to"),
    (Copula, "h_inverse", lambda inverse, q, v: q + 0 * v, "h_inverse of q"),
    (Copula, "density", lambda density, u, v: 1.01 * density(u, v), "slope in u"),
    (Copula, "kendall_tau", lambda tau: 0.8, "kendall_tau is 0.8"),
    (Copula, "sample", lambda sample, size, rng: rng.random((2, size)), "sample puts"),
    (FactorStructure, "conditional", lambda _, u, v, names: AsPrinted().h(u, v[0]), "averages to"),
    (FactorStructure, "conditional", lambda own, u, v, names: own(u, v, names)[0], "has the shape"),
    (FactorStructure, "conditional", lambda _, u, v, names: 2 * u * v[0], "not a probability"),
    (FactorStructure, "conditional", lambda _, u, v, names: FGM(theta=len(names) / 4).h(u, v[0]), "asked for alone"),
    (FactorStructure, "inverse", lambda _, q, v, names: q, "inverse of q"),
    (FactorStructure, "density", lambda _, u, v, names: np.ones(u.shape), "slope in u"),
    (FactorStructure, "state", lambda _, v, names: v[0] ** 2, "must be uniform"),
    (FactorStructure, "branches", lambda _: [(0.5, Linked()), (0.6, Linked())], "sum to 1"),
    (LossLaw, "support", lambda _: np.array([20, 90]), "fraction of notional"),
    (LossLaw, "pmf", lambda _, v: np.stack([v, v]), "sums to"),
    (LossLaw, "pmf", lambda _, v: np.stack([2 * v, 1 - 2 * v]), "not a probability"),
    (LossLaw, "pmf", lambda pmf, v: pmf(v).T, "has the shape"),
    (LossLaw, "pmf", lambda pmf, v: pmf(v.mean()), "moves with the factor"),
    (Engine, "add_up", lambda add_up, losses: add_up(one_name_each(losses)), "add_up gives a total"),
    (Engine, "leave_one_out", lambda own, *given: own(*given[:3], False), r"relative=True"),
    (Product, "profile", lambda own, *given: changed(own(*given), lambda loss: 130 * loss), "must be a fraction"),
    (Product, "profile", lambda own, *given: changed(own(*given), np.flip), "cumulative"),
    (Product, "profile", lambda own, *given: changed(own(*given), lambda loss: loss + 0.1), "before any name"),
    (Product, "profile", lambda own, *given: changed(own(*given), np.diff), "has the shape"),
    (Product, "price_all", lambda own, products, model: own(products[:1], model), "1 prices for 2"),
    (Analysis, "run", lambda _, model, products: {"law": model.loss_distribution(1)}, "written as JSON"),
    (Analysis, "run", lambda _, model, products: {"draw": np.random.default_rng().random()}, "two runs"),
    (Analysis, "run", lambda _, model, products: 0.3, "mapping"),
]


@pytest.mark.parametrize("interface", SOUND)
def test_the_types_that_faults_are_put_into_are_sound(interface):
    CHECKS[interface](SOUND[interface])


@pytest.mark.parametrize(("interface", "method", "fault", "complaint"), FAULTS, ids=lambda each: str(each)[:24])
def test_faults_are_caught(interface, method, fault, complaint, monkeypatch):
    sound = SOUND[interface]

    def faulty(self, *arguments):
        return fault(getattr(sound, method), *arguments)

    members = {method: classmethod(faulty) if method == "price_all" else faulty, "__module__": __name__}
    cls = attrs.frozen(kw_only=True)(type(type(sound))("Faulty", (type(sound),), members))
    monkeypatch.setitem(globals(), "Faulty", cls)  # Where pickle looks for it.
    with pytest.raises(AssertionError, match=f"^Faulty.*({complaint})"):
        CHECKS[interface](cls(**attrs.asdict(sound)))


def test_the_papers_misprinted_gaussian_is_caught():
    with pytest.raises(AssertionError, match=r"h averages to 0\.002\d+ over the factor at u = 0\.003"):
        testing.check_copula(AsPrinted())


def test_a_parameter_range_that_is_too_wide_is_found():
    with pytest.raises(AssertionError, match=r"not a probability|falls"):
        quick(given(testing.instances(FGM))(lambda copula: testing.check_copula(copula)))()


def test_a_class_that_workers_cannot_rebuild_is_caught():
    class Undecorated(FGM):
        pass

    with pytest.raises(AssertionError, match=r"lacks @attrs\.frozen"):
        testing.check_copula(Undecorated())
    with pytest.raises(AssertionError, match="top of a module"):
        testing.check_copula(attrs.frozen(Undecorated)())
