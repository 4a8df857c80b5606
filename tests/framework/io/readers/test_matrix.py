"""Matrices. All data is synthetic."""

import numpy as np
import pandas as pd
import pytest

from lossgrid import LossgridError

VALUES = [[1, 0.5], [0.25, 1]]
AB = ["A", "B"]


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("1,0.5\n0.25,1\n", None),
        ("1\t50%\t\n25%\t1\t\n", None),
        ("1 0.5\n0.25 1\n", None),
        ("1.0 0.5\n0.25 1.0\n", None),
        ("Correlations\n\n1;0,5\n0,25;1\n", None),
        ("A,B\n1,0.5\n0.25,1\n", AB),
        ("A,1,0.5\nB,0.25,1\n", AB),
        ("A,B\nA,1,0.5\nB,0.25,1\n", AB),
        ("Title\nsector,A,B\nA,1,0.5\nB,0.25,1\n", AB),
        (",B,A\nA,0.5,1\nB,1,0.25\n", AB),
        (",b,a\nA,0.5,1\nB,1,0.25\n", AB),
        (",A,B,Remarks\nA,1,0.5,\nB,0.25,1,checked\n", AB),
        (",1,2\n1,1,0.5\n2,0.25,1\n", ["1", "2"]),
        ("1,0.5,A\n0.25,1,B\n", AB),
        ("B,A,sector\n0.5,1,A\n1,0.25,B\n", AB),
        ("A,B,sector,Remarks\n1,0.5,A,new\n0.25,1,B,old\n", AB),
        ({"A": [1, 0.25], "B": [0.5, 1], "sector": AB}, AB),
        (np.array(VALUES), None),
        (pd.DataFrame(VALUES), None),
        (pd.DataFrame(VALUES, index=AB, columns=AB), AB),
    ],
)
def test_labels_are_optional(source, content, labels):
    found, values = source(content).read_matrix()
    assert (found, values.tolist()) == (labels, VALUES)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1\n0.5,1\n", "row 1, column 2: the cell is empty"),
        ("x,0.5\n0.5,1\n", "row 1, column 1: 'x' is not a number"),
        (",A,B\nA,1,0\nC,0,1\n", "the same labels"),
        ("1,0.5,\n0.25,1,checked\n", "'checked' is not a number"),
        ("A,B,Remarks\n1,0.5,new\n0.25,1,old\n", "'new' is not a number"),
        ("A,B,sector\n1,0,A\n0,1,C\n", "the same labels"),
        ("A,B\n", "no matrix"),
    ],
)
def test_a_faulty_matrix_is_refused(source, content, words):
    with pytest.raises(LossgridError, match=words):
        source(content).read_matrix()
