import pytest
from hypothesis import given, settings
from lossgrid_example import FGM, Cyclical, Downturn, LimitBreach, LossTrigger, SeparateSectors

import lossgrid
from lossgrid import testing

quick = settings(max_examples=10, deadline=None, derandomize=True)


@quick
@given(testing.instances(FGM))
def test_copula(copula):
    testing.check_copula(copula)


@quick
@given(testing.instances(SeparateSectors, copula=testing.instances(FGM)))
def test_structure(structure):
    testing.check_structure(structure)


@quick
@given(testing.instances(Cyclical, copula=testing.instances(FGM)))
def test_structure_with_its_own_column(structure):
    names = [{"cyclicality": 0.2}, {"cyclicality": 0.9}]
    testing.check_structure(structure, lossgrid.Portfolio(names=names, pd=0.1, lgd=1))


@quick
@given(testing.instances(LimitBreach))
def test_analysis(analysis):
    testing.check_analysis(analysis)


@quick
@given(testing.instances(Downturn))
def test_loss_law(law):
    testing.check_loss_law(law)


@quick
@given(testing.instances(LossTrigger, frequency=1))
def test_product(product):
    testing.check_product(product)


# The checks show that a plugin is coherent. Only a known figure shows that it is the model you meant.
@pytest.mark.parametrize(("sector", "together"), [("a", 1), ("b", 0)])
def test_two_names_default_together_as_the_closed_form_says(sector, together):
    pool = lossgrid.Portfolio(names=[{"sector": "a"}, {"sector": sector}], pd=0.2, lgd=1)
    model = lossgrid.Model(pool, SeparateSectors(copula=FGM(theta=0.9)))
    price = LossTrigger(trigger=0.5, maturity=1).price(model)
    assert price.expected_loss == pytest.approx(0.2**2 * (1 + together * (0.9 * 0.8) ** 2 / 3), abs=1e-7)


def test_each_name_follows_the_factor_by_its_own_column():
    pool = lossgrid.Portfolio(frame={"share": [0.5, 0.4]}, columns={"cyclicality": "share"}, pd=0.2, lgd=1)
    model = lossgrid.Model(pool, Cyclical(copula=FGM(theta=0.9)))
    (both,) = LimitBreach(limit=0.5, years=1).run(model, {})["probability"]
    assert both == pytest.approx(0.2**2 * (1 + 0.5 * 0.4 * (0.9 * 0.8) ** 2 / 3), abs=1e-7)
