import datetime
import pickle
from collections.abc import Mapping
from typing import Literal

import attrs
import pytest

from lossgrid import LossgridError, Terms, When, parameter


@attrs.frozen(kw_only=True)
class Example(Terms):
    share: float = parameter(0, 1, doc="A fraction.")
    spread: float = parameter(0, default=0.0, rate=True)
    count: int = parameter(1, default=1)
    side: Literal["buyer", "seller"] = "buyer"
    flag: bool = False
    when: When | None = None
    curve: Mapping[When, float] | None = None
    parts: tuple[str, ...] = ("a",)
    weights: tuple[float, ...] = parameter(0, 1, default=(1.0,), shares="parts")


@pytest.mark.parametrize(
    ("key", "given", "expected"),
    [
        ("share", "7%", 0.07),
        ("spread", "58 bp", 0.0058),
        ("spread", "15000bp", 1.5),
        ("count", 4.0, 4),
        ("when", "5 years", "5Y"),
        ("when", "2030-06-20", datetime.date(2030, 6, 20)),
        ("curve", {"0.5": "1%", "6m": 0.02}, {0.5: 0.01, "6M": 0.02}),
    ],
)
def test_values_are_read_as_people_write_them(key, given, expected):
    made = Example(**{"share": 0.5, key: given})
    assert getattr(made, key) == expected
    assert pickle.loads(pickle.dumps(made)) == attrs.evolve(made)
    assert hash(made) == hash(attrs.evolve(made))


@pytest.mark.parametrize(
    ("key", "given", "words"),
    [
        ("share", 40, 'share: 40.0 is out of range.*"40%"'),
        ("share", float("nan"), "share: nan is not a finite"),
        ("share", True, "share: True is not a number"),
        ("share", 10**400, "not a finite"),
        ("spread", 58, 'spread: .*"58bp"'),
        ("count", 2.5, "count: 2.5 is not a whole"),
        ("side", "seler", "Did you mean 'seller'"),
        ("flag", "yes", "neither true nor false"),
        ("when", -1, "when: -1 is not a time"),
        ("curve", {"1Y": 1, "1 year": 2}, "repeats the key 1Y"),
        ("weights", [0.5, 0.6], "weights: .* sum to 1.1"),
        ("weights", [0.5, 0.5], "2 for 1 parts"),
        ("weights", [2, -1], "weights.0: 2"),
        ("shrae", 1, "shrae: unknown key. Did you mean 'share'"),
    ],
)
def test_a_refusal_names_the_key_the_value_and_the_fix(key, given, words):
    with pytest.raises(LossgridError, match=words):
        Example(**{"share": 0.5, key: given})


def test_missing_and_positional_arguments_are_refused():
    with pytest.raises(LossgridError, match=r"share: this key is missing. Add it. A fraction"):
        Example()
    with pytest.raises(LossgridError, match="by name"):
        Example(0.5)


def test_a_refusal_keeps_its_path_across_processes():
    assert str(pickle.loads(pickle.dumps(LossgridError("wrong", "b").under("a")))) == "a.b: wrong"
