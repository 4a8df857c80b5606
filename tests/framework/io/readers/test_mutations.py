"""Whatever the bytes, the reader gives a result or a LossgridError. All data is synthetic."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lossgrid import LossgridError

SEEDS = [
    b'name,notional,pd,date,5Y\nA,"1,500.5",2%,4th May 2020,58bp\nB,20,0.1,2021-01-02,0.01\n',
    b"Title\nname;count;maturity;pd\nA;1;5Y;0,5\nB;2;13/04/2025;0,25\nTotal;3;;\n",
    b",A,B\nA,1,0.5\nB,0.5,1\n",
]
PIECES = [*(bytes([byte]) for byte in b',;\t\n\r" .%-e0(\0\xff'), b"sep=;\n", b"PK\x03\x04", b"9" * 5000]
PIECES += [text.encode() for text in ("²", "٣", "\ufeff", "1e308", "Total", "ß")]
SETTINGS = [
    {},
    {"tolerant": True, "units": {"pd": "%"}},
    {"columns": {"name": 1, "notional": 2}},
    {"where": {"1": "A"}, "header_row": 1},
    {"where": {"4": date(2021, 1, 2), "2": 20}},
]
EDITS = st.tuples(st.integers(0, 90), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=3))


@pytest.mark.filterwarnings("ignore::lossgrid.LossgridWarning")
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(content=st.sampled_from(SEEDS), edits=st.lists(EDITS, max_size=4), options=st.sampled_from(SETTINGS))
def test_only_refusals_escape(table, source, content, edits, options):
    for start, length, piece in edits:
        content = content[:start] + piece + content[start + length :]
    try:
        found = table(content, **options)
        assert all(len(values) == len(found) > 0 for values in found.values.values())
    except LossgridError as refusal:
        assert "book.csv" in str(refusal) or refusal.path
    try:
        assert np.isfinite(source(content).read_matrix()[1]).all()
    except LossgridError as refusal:
        assert "book.csv" in str(refusal)
