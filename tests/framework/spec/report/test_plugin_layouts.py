"""A plugin describes its own tables, and nothing that it returns is left out of a report."""

import json
from typing import ClassVar

import attrs
import pandas as pd
import polars as pl
import pytest

import lossgrid
from lossgrid import report
from lossgrid_plugins import Index

SPEC = {"portfolio": {"size": 10, "pd": 0.1, "lgd": 0.5}, "model": {"copula": {"type": "independence"}}}
COLUMNS = {"region": ["north", "south"], "share": [0.25, 0.75]}
FRAMES = {
    "pandas": pd.DataFrame(COLUMNS),
    "pandas with an index": pd.DataFrame(COLUMNS).set_index("region"),
    "polars": pl.DataFrame(COLUMNS),
}


@attrs.frozen(kw_only=True)
class Framed(lossgrid.Analysis):
    figure_units: ClassVar = {"share": "percent"}
    library: str

    def run(self, model, products):
        return {"regions": FRAMES[self.library]}


@pytest.mark.parametrize("library", FRAMES)
def test_a_returned_frame_is_a_table(library):
    results = lossgrid.load(SPEC | {"analyses": {"own": Framed(library=library)}}).run()
    assert {key: list(values) for key, values in results.to_columns("own.regions").items()} == COLUMNS
    assert json.loads(json.dumps(results.to_dict()))["analyses"]["own"]["regions"] == COLUMNS
    assert "south   75.000%" in repr(results)


@attrs.frozen(kw_only=True)
class Partial(lossgrid.Analysis):
    def run(self, model, products):
        return {"shown": [0.01, 0.02], "forgotten": 12345}

    def report_tables(self, figures, products):
        return [report.Table(columns=[report.Series("n", [1, 2]), report.Series("shown", figures["shown"], "bp")])]


def test_a_figure_that_the_plugin_does_not_lay_out_gets_a_plain_table():
    text = repr(lossgrid.load(SPEC | {"analyses": {"own": Partial()}}).run())
    assert text.count("200.00bp") == 1
    assert "12,345" in text
    assert "0.02" not in text


@attrs.frozen(kw_only=True)
class Labelled(Index):
    figure_units: ClassVar = {"margin": "bp"}
    report_note: ClassVar = "A note of its own."

    @classmethod
    def price_all(cls, products, model):
        return [attrs.evolve(each, details={"margin": 0.0012}) for each in super().price_all(products, model)]

    def report_label(self):
        return "my label"


def test_a_product_gives_its_own_label_units_and_note():
    text = repr(lossgrid.load(SPEC | {"products": {"own": Labelled(maturity=1)}}).run())
    for expected in ("my label", "12.00bp", "A note of its own."):
        assert expected in text


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(lossgrid.LossgridError, match="lengths"):
        report.Table(columns=[report.Series("a", [1]), report.Series("b", [1, 2])])
