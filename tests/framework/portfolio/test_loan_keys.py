"""A loan's keys from each source, ratings, adjustments, and what is refused or warned of."""

import datetime

import numpy as np
import pytest

from lossgrid import LossgridError, LossgridWarning, Market, Model, Portfolio
from lossgrid_plugins import Discrete, Gaussian, Index, Krekel, NthToDefault, OneFactor, Tranche

MATRIX = [[0.9, 0.09, 0.01], [0.1, 0.8, 0.1], [0, 0, 1]]
TRANSITIONS = {"ratings": ["A", "B", "D"], "matrix": MATRIX}
DATED = Market(date=datetime.date(2025, 1, 1))


def model(market=None, **keys):
    return Model(Portfolio(**keys), OneFactor(Gaussian(loading=0.4)), market=market or Market())


def pds(book, *times):
    return book.curves.default_probability(times)


@pytest.mark.filterwarnings("ignore:Losses do not all lie")
def test_a_file_a_frame_and_a_list_give_one_book(tmp_path):
    frame = {
        "Client": ["A", "A", "B"],
        "Ends": ["2025-07-02", "2Y", ""],
        "Type": ["Linear", "bullet", ""],
        "SD": [0.2, None, 0.1],
        "PD1": [0.01, 0.02, None],
        "PD3": [0.05, 0.06, 0.3],
        "Land": ["DE", "DE", "FR"],
    }
    lines = [frame, *zip(*frame.values(), strict=True)]
    (tmp_path / "tape.csv").write_text("\n".join(",".join(str(cell or "") for cell in line) for line in lines))
    columns = {"borrower": "Client", "maturity": "Ends", "amortization": "Type", "lgd_std": "SD"}
    columns |= {"pds": {"1Y": "PD1", "3Y": "PD3"}, "tags": {"country": "Land"}}
    first = {"borrower": "A", "maturity": datetime.date(2025, 7, 2), "amortization": "linear", "lgd_std": 0.2}
    names = [
        first | {"pds": {"1Y": 0.01, "3Y": 0.05}},
        {"borrower": "A", "maturity": "2Y", "pds": {"1Y": 0.02, "3Y": 0.06}},
        {"borrower": "B", "lgd_std": 0.1, "pds": {"3Y": 0.3}, "tags": {"country": "FR"}},
    ]
    listed = model(DATED, names=names, tags={"country": "DE"}, lgd=0.5)
    for source in ({"file": tmp_path / "tape.csv"}, {"frame": frame}):
        book = model(DATED, **source, columns=columns, lgd=0.5)
        assert book.loss_distribution(3).pmf == pytest.approx(listed.loss_distribution(3).pmf)
        assert book.names.tags["country"].tolist() == listed.names.tags["country"].tolist() == ["DE", "DE", "FR"]


def test_hazards_are_constant_between_the_times_of_pds():
    book = model(
        names=[{"pds": {1: 0.1, "3Y": 0.424}}, {"pds": {2: 0.19}}, {"hazard": 0.1}, {"pds": {1: 1, 2: 1}}], lgd=1
    )
    expected = [
        [1 - 0.9**0.5, 0.28, 1 - 0.9 * 0.8**3],
        [1 - 0.9**0.5, 0.19, 1 - 0.9**4],
        -np.expm1([-0.05, -0.2, -0.4]),
    ]
    assert pds(book, 0.5, 2, 4) == pytest.approx(np.array([*expected, [1, 1, 1]]))


@pytest.mark.parametrize(
    "text", [",A,B,D\nA,0.9,0.09,0.01\nB,0.1,0.8,0.1\nD,0,0,1", "From,A,B,D\nA,90,9,1\nB,10,80,10"]
)
def test_a_matrix_gives_its_powers_at_whole_years(tmp_path, text):
    (tmp_path / "matrix.csv").write_text(text)
    for transitions in (TRANSITIONS, {"file": tmp_path / "matrix.csv"}):
        book = model(names=[{"rating": "B"}, {"rating": "A"}], transitions=transitions, lgd=1)
        for years in (1, 3, 40):
            assert pds(book, years)[:, 0] == pytest.approx(np.linalg.matrix_power(MATRIX, years)[[1, 0], 2])


def test_a_horizon_beyond_the_matrix_s_years_is_refused():
    with pytest.raises(LossgridError, match=r"transitions\.years: .* cover 5 years, not 6"):
        model(size=2, rating="A", transitions=TRANSITIONS | {"years": 5}, lgd=1).loss_distribution(6)


@pytest.mark.parametrize(("text", "three_years"), [("Rating,PD\nA,10%", 0.271), ("Rating,1Y,3Y\nA,0.1,0.4", 0.4)])
def test_a_master_scale_is_read_and_can_be_stressed(tmp_path, text, three_years):
    (tmp_path / "scale.csv").write_text(text)
    keys = {"size": 1, "rating": "A", "ratings": {"file": tmp_path / "scale.csv"}, "lgd": 0.5}
    assert pds(model(**keys), 1, 3)[0] == pytest.approx([0.1, three_years])
    stressed = model(**keys, adjust=[{"only": {"rating": "A"}, "scale": {key: 2}} for key in ("pd", "lgd")])
    assert stressed.loss_distribution(1).mean == pytest.approx(0.2)


def test_adjustments_pick_by_tag_and_borrower_and_shift():
    names = [{"borrower": "X", "tags": {"land": "DE"}}, {"borrower": "Y", "tags": {"land": "FR"}}, {"borrower": "Y"}]
    adjust = [
        {"only": {"tags": {"land": ["DE", "FR"]}}, "shift": {"pd": "1%"}},
        {"only": {"borrower": "Y"}, "shift": {"recovery": -0.1}, "scale": {"correlation": 2}},
    ]
    book = model(names=names, pd=0.02, lgd=0.5, loading=0.3, adjust=adjust)
    assert pds(book, 1)[:, 0] == pytest.approx([0.03, 0.03, 0.02])
    assert book.names.lgds == pytest.approx([0.5, 0.6, 0.6])
    assert book.names.loadings**2 == pytest.approx([0.09, 0.18, 0.18])


def test_one_tenor_of_the_spreads_can_be_shifted():
    shifted = model(size=1, spreads={"3Y": 0.01, "5Y": 0.02}, lgd=0.6, adjust=[{"shift": {"spreads.5y": "10bp"}}])
    assert shifted.curves.rates == pytest.approx(model(size=1, spreads={"3Y": 0.01, "5Y": 0.021}, lgd=0.6).curves.rates)


@pytest.mark.parametrize(
    "law", [Discrete(losses=[0.2, 0.8], probabilities=[0.5, 0.5]), Krekel(recoveries=[0.8, 0.5, 0.2])]
)
@pytest.mark.parametrize(
    ("change", "mean"),
    [({"scale": {"lgd": 1.2}}, 0.6), ({"scale": {"recovery": 0.2}}, 0.9), ({"shift": {"lgd": -0.3}}, 0.2)],
)
def test_a_loss_law_s_mean_can_be_moved(law, change, mean):
    book = model(size=2, pd=0.1, loss=law, adjust=[change])
    assert book.loss_distribution(1).mean == pytest.approx(0.2 * mean)
    assert book.names.laws[0].ranked == law.ranked


def test_a_pool_can_be_selected_with_its_settled_names():
    names = [
        {"name": "A", "pd": 0.1},
        {"name": "B", "defaulted": True, "default_date": "2024-05-01"},
        {"name": "C", "pd": 0.2},
    ]
    pool = Portfolio(names=names, recovery=0.3).select({"C": 5, "B": 10})
    assert (pool.total_notional, pool.settled_loss, list(pool.default_dates)) == (15, 7, [datetime.date(2024, 5, 1)])
    assert Model(pool, OneFactor(Gaussian(loading=0.4))).loss_distribution(1).mean == pytest.approx(0.7)


def test_products_take_a_borrower_s_loans_together():
    loans = [{"borrower": borrower, "notional": notional} for borrower in "ABCDE" for notional in (1, 3)]
    split, whole = model(names=loans, hazard=0.05, lgd=0.6), model(size=5, notional=4, hazard=0.05, lgd=0.6)
    for product in (Tranche(attachment=0.1, detachment=0.8, maturity=2, coupon=0.01), Index(maturity=2)):
        assert product.price(split).upfront == pytest.approx(product.price(whole).upfront, abs=1e-7)
    with pytest.raises(LossgridError, match="borrower"):
        NthToDefault(n=2, maturity=2).price(split)


def test_products_refuse_names_that_repay_before_they_end():
    book, plain = model(size=5, hazard=0.05, lgd=0.6, maturity=3), model(size=5, hazard=0.05, lgd=0.6)
    assert Index(maturity=2).price(book).upfront == Index(maturity=2).price(plain).upfront
    with pytest.raises(LossgridError, match="repays before this contract ends"):
        Index(maturity=5).price(book)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"names": [{"borrower": "X", "sector": "a"}, {}, {"borrower": "X", "sector": "b"}]},
            "names.0; names.2: the borrower 'X' has loans that differ in their sector",
        ),
        ({"names": [{"loading": 0.3}, {}], "borrower": "X"}, "differ in their loading"),
        ({"names": [{"name": "A"}, {"name": "A"}]}, "repeated.*`borrower`"),
        ({"names": [{}, {"lgd": 0.9, "lgd_std": 0.4}]}, "names.1: no Beta law .* below 0.3"),
        ({"names": [{"loss": Krekel(), "lgd_std": 0.1}, {}]}, "names.0: `lgd_std` goes with"),
        ({"names": [{"amortization": "linear"}]}, "names.0: linear amortization needs a `maturity`"),
        ({"frame": {"A": ["annuity"]}, "columns": {"amortization": "A"}}, "row 1: the amortization 'annuity'"),
        ({"names": [{}, {"pds": {"3Y": 0.01, "1Y": 0.02}}]}, "names.1: `pds` fall from 0.02 at 1Y to 0.01 at 3Y"),
        ({"names": [{"default_date": "2024-01-01"}]}, "needs `defaulted = true`"),
        ({"size": 1, "ratings": {"A": {1: 0.2, 2: 0.1}}}, "ratings.A: `pds` fall"),
        ({"size": 1, "transitions": TRANSITIONS | {"matrix": [MATRIX[0], [0.1, 0.8, 0.05]]}}, "row 'B' sums to 0.95"),
        ({"size": 1, "transitions": TRANSITIONS | {"matrix": MATRIX[::-1]}}, "'D', must be default"),
        ({"size": 1, "adjust": [{"only": {"tags": {"land": "DE"}}}]}, "only.tags.land: no name has this tag"),
        ({"size": 1, "adjust": [{"shift": {"spread": "1bp"}}]}, "the curve is given by `pd`"),
        ({"size": 1, "adjust": [{"shift": {"spread": 50}}]}, "would mean 5000%"),
        ({"size": 1, "adjust": [{"scale": {"loading": 2}}]}, "none of these names has a loading"),
        ({"names": [{"name": "A", "maturity": "2024-01-01"}]}, "maturity: for 'A', 2024-01-01 is before market.date"),
    ],
)
def test_bad_loans_are_refused_with_the_row_and_the_cause(keys, words):
    with pytest.raises(LossgridError, match=words):
        model(DATED, **{"pd": 0.1, "lgd": 0.5} | keys).check()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"names": [{"sector": "Energy"}, {"sector": "ENERGY"}]}, "sector: 'ENERGY' and 'Energy' differ only in case"),
        ({"names": [{"borrower": "A B"}, {"borrower": "AB"}]}, "borrower: .* differ only in case or spacing"),
        ({"frame": {"name": ["A", "B"], "Drawn": [125000.5, 98000]}}, "no notional.*'Drawn' went unread"),
        ({"frame": {"name": ["A", "B"], "Maturity": [1, 2]}}, "'Maturity' was not read"),
        ({"size": 1, "adjust": [{"scale": {"lgd": 9}}]}, "of the change to portfolio.lgd was cut off"),
        ({"size": 1, "lgd_std": 0.3, "adjust": [{"scale": {"lgd": 1.9}}]}, "no room for the lgd_std"),
        ({"frame": {"5Y": [0.01], "Coupon": [0.05]}, "pd": None}, "'Coupon' was not read, so the spreads are par"),
        ({"size": 1, "lgd_loading": 0.3}, "lgd_loading changes nothing"),
        ({"size": 1, "coupon": 0.01}, "portfolio.coupon changes nothing"),
        ({"size": 1, "transitions": TRANSITIONS | {"matrix": [MATRIX[0], [0.1, 0.8001, 0.1]]}}, "miss 1 by up to"),
    ],
)
def test_doubtful_loans_are_warned_of(keys, words):
    with pytest.warns(LossgridWarning, match=words):
        model(**{"pd": 0.1, "lgd": 0.5} | keys).default_count(1)
