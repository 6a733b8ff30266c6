import numpy as np
import pytest

from hedgespec.schemas.errors import SpecError
from hedgespec.studies.varying import Interval, read_vary


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("9e4, 2e5", [9e4, 2e5]),
        ("0.8:1:5", [0.8, 0.85, 0.9, 0.95, 1.0]),
        ("24:0:3", [24, 12, 0]),
        ("0:1:3", [0.0, 0.5, 1.0]),
        ("-1,1:3:2,inf", [-1, 1, 3, np.inf]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("max(a, b),'x,y',highs,true", ["max(a, b)", "x,y", "highs", True]),
        (r"C:\a.csv", [r"C:\a.csv"]),
    ],
)
def test_values_keep_their_type(text, values):
    assert repr(read_vary([f"p={text}"])) == repr({"p": values})


@pytest.mark.parametrize("text", ["p", "p=", "=1", "p=1,,2", "p=0:1", "p=0:1:1", "p=0:1:2.5", "p=0:inf:3", "p=0:1:1e9"])
def test_a_slip_is_refused(text):
    with pytest.raises(SpecError, match="--vary"):
        read_vary([text])


def test_a_path_may_not_come_twice():
    with pytest.raises(SpecError, match="twice"):
        read_vary(["p=1", "p=2"])


def test_python_values_become_plain():
    assert repr(read_vary({"p": np.arange(2), "q": (0.5, 1)})) == "{'p': [0, 1], 'q': [0.5, 1]}"


def test_a_search_takes_intervals():
    assert read_vary({"p": "0:2", "q": (1, 3), "r": "1:3:3"}, intervals=True) == {
        "p": Interval(0, 2),
        "q": Interval(1, 3),
        "r": [1, 2, 3],
    }
    with pytest.raises(SpecError, match="lower first"):
        read_vary(["p=2:1"], intervals=True)
