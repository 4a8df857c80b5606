"""Frames and arrays. All data is synthetic."""

import pickle
from datetime import date

import attrs
import numpy as np
import pandas as pd
import polars as pl
import pytest

from lossgrid import LossgridError, Portfolio

DATA = {"name": ["A", "B"], "pd": [0.4, 0.025], "date": [date(2030, 6, 20), date(2031, 1, 2)]}
FRAMES = [
    DATA,
    pd.DataFrame(DATA),
    pd.DataFrame(DATA).set_index("name").astype({"pd": "float32", "date": "datetime64[ns]"}),
    pd.DataFrame(DATA).assign(date=pd.to_datetime(DATA["date"]).tz_localize("Asia/Tokyo")).convert_dtypes(),
    pl.DataFrame(DATA),
    np.array(list(zip(*DATA.values(), strict=True)), dtype=[("Name", "S1"), ("PD", "f4"), ("date", "M8[ns]")]),
]


@pytest.mark.parametrize("frame", FRAMES)
def test_every_kind_of_frame_reads_the_same(read, source, frame):
    assert read(frame) == DATA
    original = source(frame, columns={"spreads": {"5Y": 1}}, where={"name": ["A"]})
    copy = pickle.loads(pickle.dumps(original))
    assert copy == original == attrs.evolve(original) and hash(copy) == hash(original)


def test_a_source_keeps_its_own_copy(source, read):
    array = np.array([[100, 0.1], [200, 0.2]])
    assert read(array, columns={"notional": 1, "pd": 2}) == {"notional": [100, 200], "pd": [0.1, 0.2]}
    before = source(array)
    array[0, 0] = 1
    assert before != source(array)


@pytest.mark.parametrize(
    "frame",
    [
        {"pd": [0.1, None]},
        {"pd": np.ma.array([0.1, 0.2], mask=[False, True])},
        pd.DataFrame({"pd": pd.array([0.1, pd.NA], dtype="Float64")}),
        pl.DataFrame({"pd": [0.1, None]}),
    ],
)
def test_missing_values_are_blanks(read, frame):
    with pytest.raises(LossgridError, match="the frame, row 2, column pd: the cell is empty"):
        read(frame)


@pytest.mark.parametrize("frame", [3, {}, {"pd": 0.1}, {"pd": [1], "name": []}, np.zeros(3), [[1], [1, 2]]])
def test_what_is_not_a_table_is_refused(source, frame):
    with pytest.raises(LossgridError, match=r"^frame: "):
        source(frame)


def test_a_list_of_records_is_a_frame(read):
    assert read(pd.DataFrame(DATA).to_dict("records")) == DATA


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"names": pd.DataFrame(DATA)}, "names: this DataFrame does not go here.* as `frame`"),
        ({"file": pl.DataFrame(DATA)}, "file: this DataFrame does not go here.* as `frame`"),
        ({"hazard": np.array([0.1, 0.2])}, "hazard: .* as `frame`"),
        ({"hazard": pd.Series([0.1, 0.2])}, "hazard: this Series .* as `frame`"),
        ({"data": DATA}, "Did you mean 'frame'"),
        ({"frame": "names.csv"}, "as `file`"),
        ({"frame": pl.LazyFrame(DATA)}, "collect"),
    ],
)
def test_data_under_the_wrong_key_is_pointed_to_the_right_one(keys, message):
    with pytest.raises(LossgridError, match=message):
        Portfolio(**keys, recovery=0.4)
