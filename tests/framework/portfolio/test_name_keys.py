import pickle
from collections.abc import Mapping
from typing import Literal

import attrs
import numpy as np
import pytest
from scipy import special

import lossgrid
from lossgrid import LossgridError, Model, Number, Portfolio, parameter
from lossgrid.interfaces.name_keys import NameKeys
from lossgrid_plugins import Constant, Gaussian, OneFactor


def gaussian(u, v, loadings):
    loadings = np.asarray(loadings)[:, None, None]
    return special.ndtr((special.ndtri(u) - loadings * special.ndtri(v)) / np.sqrt(1 - loadings**2))


@attrs.frozen(kw_only=True)
class Sensitivity(NameKeys):
    sway: Number = parameter(0, 0.99)
    parts: Mapping[str, Number] | None = parameter(0, 1, default=None)
    stance: Literal["with", "against"] = parameter(default="with")


@attrs.frozen(kw_only=True)
class Swayed(lossgrid.FactorStructure):
    per_name_keys = Sensitivity

    def dimension(self, names):
        return 1

    def conditional(self, u, v, names):
        keys = names.read(Sensitivity)
        size = keys["sway"] + sum(np.nan_to_num(part) for part in keys["parts"].values())
        return gaussian(u, v[0], np.where(keys["stance"] == "with", size, -size))


@attrs.frozen(kw_only=True)
class ByLabel(lossgrid.FactorStructure):
    loadings: Mapping[str, Number] = parameter()

    def dimension(self, names):
        return 1

    def conditional(self, u, v, names):
        return gaussian(u, v[0], [self.loadings[label] for label in names.labels])


@attrs.frozen(kw_only=True)
class Cover(NameKeys):
    cover: Number = parameter(0, 1, default=0.0)


@attrs.frozen(kw_only=True)
class Secured(Constant):
    per_name_keys = Cover

    def for_name(self, keys):
        return Constant(lgd=self.lgd * (1 - keys.cover))


COMMON = {"pd": 0.05, "lgd": 1}


def reference(loadings):
    pool = Portfolio(names=[{"loading": each} for each in loadings], **COMMON)
    return Model(pool, OneFactor(Gaussian(loading=0))).loss_distribution(1).pmf


def test_keys_arrive_inline_as_defaults_from_a_file_and_from_a_frame(tmp_path):
    (tmp_path / "book.csv").write_text("S,A,Side\n0.8,,\n,0.3,against\n,,with\n0.8,,\n")
    columns = {"sway": "S", "parts": {"a": "A"}, "stance": "Side"}
    frame = {"S": [0.8, None, None, 0.8], "A": [None, 0.3, None, None], "Side": ["", "against", "with", ""]}
    listed = [{"sway": "80%"}, {"parts": {"a": 0.3}, "stance": "against"}, {}, {"plugin_keys": {"sway": 0.8}}]
    for source in ({"names": listed}, {"file": tmp_path / "book.csv"}, {"frame": frame}):
        pool = Portfolio(**source, **({} if "names" in source else {"columns": columns}), sway=0.2, **COMMON)
        model = pickle.loads(pickle.dumps(Model(pool, Swayed())))
        assert model.loss_distribution(1).pmf == pytest.approx(reference([0.8, -0.5, 0.2, 0.8]), abs=1e-7)


def test_keys_can_be_set_and_scaled_in_a_spec():
    adjust = [{"only": {"name": "B"}, "set": {"parts": {"a": 0.1}}}, {"scale": {"sway": 2, "parts.a": 3}}]
    spec = {
        "portfolio": {"names": [{"name": "A"}, {"name": "B"}], "sway": 0.3, "adjust": adjust, **COMMON},
        "model": {"type": Swayed},
        "analyses": {"loss": {"type": "loss_distribution", "horizon": 1}},
    }
    pmf = lossgrid.load(spec).run().to_dict()["analyses"]["loss"]["pmf"]
    assert pmf == pytest.approx(reference([0.6, 0.9]), abs=1e-7)


@pytest.mark.parametrize("labels", ["ABCD", "DCBA"])
def test_a_structure_that_reads_labels_sees_every_name(labels):
    loadings = {"A": 0.1, "B": 0.9, "C": 0.8, "D": 0.3}
    pool = Portfolio(names=[{"name": label} for label in labels], **COMMON)
    first = Model(pool, OneFactor(Gaussian(loading=0.5)))
    first.loss_distribution(1)
    law = first.replace(structure=ByLabel(loadings=loadings)).loss_distribution(1)
    assert law.pmf == pytest.approx(reference(loadings.values()), abs=1e-7)


def test_a_loss_law_follows_each_name():
    pool = Portfolio(names=[{"cover": 0.5}, {}, {"cover": 0.5}, {"lgd": 0.1}], pd=0.1, loss=Secured(lgd=0.8))
    model = Model(pool, OneFactor(Gaussian(loading=0.5)))
    assert model.names.lgds == pytest.approx([0.4, 0.8, 0.4, 0.1])
    assert model.loss_distribution(1).mean == pytest.approx(0.17)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"names": [{"name": "A", "sway": 0.1}, {"name": "B"}]}, "portfolio.sway: 'B' has none"),
        ({"names": [{"sway": 2}]}, "names.0.sway: 2.0 is out of range"),
        ({"names": [{"swey": 0.2}]}, "Did you mean 'sway'"),
        ({"size": 2, "sway": 0.6, "adjust": [{"scale": {"sway": 2}}]}, "has 1.2, but it must be at least 0"),
        ({"size": 2, "sway": 0.6, "adjust": [{"scale": {"parts": 2}}]}, "scale.parts: none of these names"),
        ({"frame": {"S": ["x"]}, "sway": 0.1, "columns": {"stance": "S"}}, "portfolio.stance: for '#1', 'x' is not"),
        ({"frame": {"S": [0.1, 3]}, "columns": {"sway": "S"}}, "row 2"),
    ],
)
def test_bad_values_are_refused(keys, words):
    with pytest.raises(LossgridError, match=words):
        Model(Portfolio(**keys, **COMMON), Swayed())


def test_a_key_that_nothing_reads_is_pointed_out():
    model = Model(Portfolio(size=2, sway=0.3, **COMMON), OneFactor(Gaussian(loading=0.5)))
    with pytest.warns(lossgrid.LossgridWarning, match="portfolio.sway changes nothing.*Swayed"):
        model.loss_distribution(1)
