"""Each view of one run that asks for everything, under names that a terminal, a page or a sheet might obey."""

import base64
import csv
import io
import re
from xml.etree import ElementTree

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure
from rich.cells import cell_len
from scipy import stats

import lossgrid
from lossgrid.spec.report import formats, layout, values

NAMES = ["<script>alert(1)</script>", "=1+1", "[red]x", "$x^$", "\x1b[2Jz", "_under", "日本電信電話" * 8, "long " * 30]
TRANCHE = {"type": "tranche", "maturity": 3, "frequency": 1}
SPEC = {
    "title": "<script>\x1b[31m",
    "portfolio": {
        "recovery": 0.4,
        "names": [
            {"name": name, "hazard": 0.01 * (1 + row), "notional": 1e6 * (1 + row % 3), "sector": NAMES[row % 2]}
            for row, name in enumerate(NAMES)
        ],
    },
    "model": {"copula": {"type": "gaussian", "correlation": {"fit": [0.05, 0.9]}}},
    "calibration": {"search": "local"},
    "history": {
        "frame": {"date": ["2025-01-02", "2025-01-03", "2025-01-06"], "up": ["40%", "oops", "42%"]},
        "columns": {"low.upfront": "up"},
    },
    "products": {
        "low": TRANCHE
        | {"attachment": 0, "detachment": 0.1, "notional": 1e7, "quote": {"upfront": 0.4, "bid": 0.3, "ask": 0.5}},
        "$x^$": TRANCHE
        | {"attachment": 0.1, "detachment": 0.3, "quote": {"spread": "400bp", "bid": "399.9bp", "ask": "400.1bp"}},
        "name": TRANCHE | {"attachment": 0.05, "detachment": 0.2},
        "option": {"type": "index_option", "maturity": 3, "expiry": 1, "right": "payer"}
        | {"strike_spread": "300bp", "volatility": 0.5},
    },
    "analyses": {
        "loss": {"type": "loss_distribution", "horizon": 3, "levels": [0.9, 0.99], "large_pool": True},
        "count": {"type": "default_count", "horizon": 3},
        "joint": {"type": "joint_distribution", "horizon": 3},
        "who": {"type": "contributions", "horizon": 3, "level": 0.99},
        "risk": {"type": "sensitivities", "products": ["low", "name"]},
        "implied": {"type": "implied_correlation"},
        "recoveries": {"type": "recovery_fit", "frame": {"recovery": [0.1, 0.2, 0.35, 0.4, 0.7, 0.9]}},
    },
}


@pytest.fixture(scope="module")
def results():
    return lossgrid.load(SPEC).run()


@pytest.fixture(scope="module")
def stressed():
    spec = {key: SPEC[key] for key in ("portfolio", "products")}
    spec |= {"model": {"copula": {"type": "gaussian", "loading": 0.5}}, "analyses": {"loss": SPEC["analyses"]["loss"]}}
    grid = {"grid": {"model.copula.loading": [0.1, 7, 0.9]}}
    return lossgrid.load(spec | {"scenarios": {"=2+2": {"scale": {"portfolio.hazard": 2}}, "grid": grid}}).run()


def numbers(tree):
    if isinstance(tree, dict | list):
        return {each for entry in (tree.values() if isinstance(tree, dict) else tree) for each in numbers(entry)}
    return {float(tree)} if type(tree) in (int, float) else set()


def new_axes():
    return Figure().add_subplot()


@pytest.mark.parametrize("width", [40, 80, 200])
def test_text_fits_and_loses_no_figure(results, stressed, width):
    for each in (results, stressed):
        text = formats.as_text(each, width)
        assert max(map(cell_len, text.splitlines())) <= width
        figures = {cell for table in layout.tables(each) for c in table.shown() if c.numeric for cell in c.cells}
        assert figures - {""} <= set(text.split())


def test_text_has_a_traders_units(results):
    text, price = repr(results), results.products["$x^$"]
    assert re.search(rf"\$x\^\$ +10-30% +400.00bp +{price['par_spread'] * 1e4:.2f}bp ", text)
    assert f"{price['upfront']:.3%}" in text
    assert "Days: 2 fitted, 1 skipped." in text
    assert all(part in text for part in ("[red]x", r"\x1b[2Jz", "Warning: In the history, on 2025-01-03"))
    assert "\x1b" not in text


def test_the_quotes_agree_with_the_calibration(results):
    quotes = results.to_columns("quotes")
    assert dict(zip(quotes["product"], quotes["inside_bid_ask"], strict=True)) == {"low": True, "$x^$": False}
    assert results.calibration["inside_bid_ask"] == {"low": True, "$x^$": False}
    np.testing.assert_allclose(quotes["error"], list(results.calibration["errors"].values()), atol=1e-9)
    widths = [bar.get_width() for bar in results.plot("quotes", new_axes()).patches]
    np.testing.assert_allclose(widths, [2000, 0.2 * results.products["$x^$"]["annuity"]])


def test_csv_holds_every_figure_and_no_formula(results, stressed):
    for each in (results, stressed):
        rows = list(csv.DictReader(io.StringIO(formats.as_csv(each))))
        cells = [row[key] for row in rows for key in ("item", "detail", "value")]
        found = {
            float(cell)
            for cell in cells
            if re.fullmatch(r"-?\d[\d.e+-]*", cell) and cell.count("-") < 2 + ("e" in cell)
        }
        tree = each.to_dict()
        wanted = numbers(
            [tree["products"], tree["analyses"], tree["calibration"], tree.get("scenarios", {}).get("rows", [])]
        )
        # Levels are in the labels, and the totals of contributions are sums.
        totals = numbers(tree["analyses"].get("who", {}).get("total", {}))
        assert wanted - found - totals <= {0.9, 0.99}
        texts = [row[key] for row in rows for key in ("table", "item", "detail", "measure", "text")]
        assert not any(text.startswith(("=", "+", "@")) or "\x1b" in text for text in texts)
        assert {"'=1+1", "'=2+2"} & set(texts)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_every_table_is_a_frame(results, stressed, library):
    for each in (results, stressed):
        for table in [*layout.tables(each), layout.diagnostics(each)]:
            assert each.to_frame(table.name, library).shape == (len(table), len(table.columns))
    assert list(results.to_frame("who", library)["name"]) == NAMES
    law = results.to_frame("loss.pmf", library)
    assert (law["loss"] * law["probability"]).sum() == pytest.approx(results.analyses["loss"]["mean"])


def test_unknown_names_are_refused(results):
    with pytest.raises(lossgrid.LossgridError, match="Did you mean 'products'"):
        results.to_frame("product")
    with pytest.raises(lossgrid.LossgridError, match="no plot 'products'"):
        results.plot("products")
    with pytest.raises(lossgrid.LossgridError, match="Choose from: pandas, polars"):
        results.to_frame("products", "os")


def test_scenarios_stand_beside_the_base_case(stressed):
    table = stressed.to_columns("scenarios.analyses.loss")
    assert table["scenario"] == ["(base case)", "=2+2", "grid (loading = 0.1)", "grid (loading = 0.9)"]
    hazards, notionals = (
        np.array([name[key] for name in SPEC["portfolio"]["names"]]) for key in ("hazard", "notional")
    )
    base, doubled = (0.6 * notionals @ -np.expm1(-3 * scale * hazards) for scale in (1, 2))
    np.testing.assert_allclose(table["mean"], [base, doubled, base, base], rtol=1e-6)
    bars = stressed.plot("scenarios.analyses.loss", new_axes()).patches
    assert bars[0].get_width() == pytest.approx(doubled - base, rel=1e-6)
    assert "Scenarios that were not run" in repr(stressed)
    assert table["mean change"][1] == pytest.approx(doubled - base, rel=1e-6)
    assert f"+{doubled / base - 1:.1%}" in repr(stressed)
    upfronts = stressed.to_columns("scenarios.upfront")["low"]
    assert f"+{upfronts[1] - upfronts[0]:.3%}" in repr(stressed)


def test_a_long_table_of_scenarios_keeps_the_named_ones_and_the_largest_changes():
    scenarios = {
        "hazard": {"grid": {"portfolio.hazard": [step / 100 for step in range(1, 41)]}},
        "slight": {"scale": {"portfolio.hazard": 1.001}},
        "last": {"factor": 0.5},
    }
    spec = {"portfolio": {"size": 2, "hazard": 0.01, "recovery": 0}, "model": {"copula": {"type": "independence"}}}
    spec |= {"analyses": {"loss": {"type": "loss_distribution", "horizon": 1}}, "scenarios": scenarios}
    text = repr(lossgrid.load(spec).run())
    assert [label in text for label in ("\nslight ", "\nhazard = 0.4 ", "hazard = 0.01 ")] == [True, True, False]


def test_the_tail_plot_marks_var_and_es(results):
    ax, figures = results.plot("loss", new_axes()), results.analyses["loss"]
    assert ax.get_yscale() == "log"
    assert {line.get_xdata()[0] for line in ax.lines[1:]} == {*figures["var"], *figures["es"]}


def test_the_page_is_self_contained_and_inert(results, tmp_path):
    results.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    for html in (page, results._repr_html_()):
        assert "<script" not in html
        assert "\x1b" not in html
        assert "&lt;script&gt;alert(1)&lt;/script&gt;" in html
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    images = [ElementTree.fromstring(base64.b64decode(each)) for each in re.findall(r'base64,([^"]*)', page)]
    assert len(images) == sum(table.draw is not None for table in layout.tables(results)) > 10
    assert {"$x^$", "<script>alert(1)</script>", "_under"} <= {text for image in images for text in image.itertext()}
    with pytest.raises(lossgrid.LossgridError, match="cannot be written"):
        attrs.evolve(results, products={}, analyses={}, history=None).report(tmp_path / "absent" / "page.html")


def test_huge_results_are_thinned_but_whole_in_frames(results):
    size, labels = 10**6, [f"loan {row}" for row in range(100_000)]
    law = {"losses": np.arange(size) * 1.0, "pmf": stats.binom.pmf(np.arange(size), size - 1, 0.9)}
    shares = {key: dict(zip(labels, map(float, range(100_000)), strict=True)) for key in ("es", "var", "std", "mean")}
    errors = results.analyses["who"]["errors"] | {key: dict.fromkeys(labels, 0.0) for key in shares}
    analyses = {"loss": results.analyses["loss"] | law, "who": results.analyses["who"] | shares | {"errors": errors}}
    huge = attrs.evolve(results, analyses=analyses, history={"rows": results.history["rows"] * 135})
    text = repr(huge)
    assert len(text.splitlines()) < 160
    assert all(part in text for part in ("loan 99999 ", "15 of 100,000 rows", "15 of 405 rows"))
    bars = huge.plot("loss", new_axes()).patches
    assert len(bars) <= 150
    assert sum(bar.get_height() for bar in bars) == pytest.approx(1, abs=1e-5)
    assert [len(huge.to_columns(name)[key]) for name, key in (("loss.pmf", "loss"), ("who", "es"))] == [size, 100_000]


@attrs.frozen(kw_only=True)
class Odd(lossgrid.Analysis):
    def run(self, model, products):
        return {
            "single": np.float32(1.5),
            "undefined": np.nan,
            "empty": [],
            "x": np.array([2.5, 3.5]),
            "y": (4.5, None),
            "by_name": {"a": 5.5},
            "records": [{"k": "one", "v": 6.5}, {"k": "two", "w": 7.5}],
            "matrix": np.array([[8.5], [9.5]]),
            "nested": {"deep": {"deeper": [10.5]}, "flag": np.True_},
            "ragged": [[], [11.5], "text"],
        }


@attrs.frozen(kw_only=True)
class Digital(lossgrid.Product):
    def profile(self, model, times):
        return lossgrid.Profile(loss=0 * times, written_down=0 * times)

    def price_of(self, profile, market):
        return lossgrid.Price(upfront=0.25, details={"barrier": 12.5, "steps": [13.5, 14.5]})


def test_a_third_partys_results_get_generic_tables():
    spec = {"portfolio": {"size": 2, "pd": 0.1, "lgd": 1}, "model": {"copula": {"type": "independence"}}}
    results = lossgrid.load(spec | {"analyses": {"odd": Odd()}, "products": {"d": Digital(maturity=1)}}).run()
    for view in (repr(results), formats.as_csv(results), formats.as_page(results)):
        assert {str(whole + 0.5) for whole in range(1, 15)} <= set(re.findall(r"[\d.]+", view))
    assert re.search(r"undefined +n/a", repr(results))
    assert results.to_frame("odd.records", "polars").columns == ["entry", "k", "v", "w"]


def test_a_distribution_and_a_price_display_alone(stressed):
    model, tranche = stressed.deal.built, stressed.deal.products["low"]
    law, price = model.loss_distribution(3), tranche.price(model)
    assert f"{law.mean:,.0f}" in law._repr_html_()
    assert f"{price.upfront:.3%}" in price._repr_html_()
    assert values.plot_distribution(law, ["95%"], new_axes()).lines[1].get_xdata()[0] == law.var(0.95)


def test_scenarios_of_contributions_state_their_level():
    spec = {"portfolio": SPEC["portfolio"], "model": {"copula": {"type": "independence"}}}
    spec |= {"analyses": {"who": SPEC["analyses"]["who"]}, "scenarios": {"up": {"scale": {"portfolio.hazard": 2}}}}
    assert "ES 99%" in repr(lossgrid.load(spec).run())
