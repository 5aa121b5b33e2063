"""Tables of terms and of parameters, as spreadsheets, pandas and NumPy save them."""

import numpy as np
import pytest

from plpec import PlpecError, PlpecWarning
from plpec.files.hamiltonians.reader import from_file
from plpec.files.parameter_table import read_sets

pytestmark = pytest.mark.filterwarnings("error::plpec.PlpecWarning")

SETS = [{"a": 0.5, "b": -2}, {"a": 1.25, "b": 3}]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "t.csv").write_text(text)
        return tmp_path / "t.csv"

    return save


def weights(path):
    (operator,) = from_file(path)
    return [term.coefficient for term in operator.terms]


@pytest.mark.parametrize(
    "text",
    [
        "pauli,coefficient,note,Remarks\nZ0 Z1,0.5,bond,checked\nX0,2,field,\n",
        "sep=;\npauli;coefficient\nZ0 Z1;0,5\nX0;2\n",
        'pauli,coefficient,note\nZ0 Z1,0.5,"see #3,\nY0,7,""no"""\nX0,2,field\n',
        'note,pauli,coefficient\n"two\nlines",Z0 Z1,0.5\n,X0,2\n',
        "pauli,coefficient,note\nZ0 Z1,0.5,2019\nX0,2.0,7\n",
    ],
)
def test_a_hamiltonian_from_a_spreadsheet(saved, text):
    assert weights(saved(text)) == [0.5, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pauli,coefficient,note\nZ0 Z1,0,5\nX0,1,25", "line 2: 0,5 may be one number"),
        ("note,coefficient,pauli\n-1,5,Z0", "line 2: -1,5 may be one number"),
        ('pauli,coefficient,note\nZ0,1,"\nX0,2,"\n', "line 2.*quotes"),
        ('pauli,coefficient,note\nZ0,1,"a\nb"\nX0,?,c\n', "line 4"),
    ],
)
def test_a_doubtful_hamiltonian_is_refused(saved, text, message):
    with pytest.raises(PlpecError, match=message):
        from_file(saved(text))


def test_a_remark_of_digits_among_remarks_of_text_draws_a_warning(saved):
    with pytest.warns(PlpecWarning, match="line 2: 1,2019"):
        assert weights(saved("pauli,coefficient,note\nZ0 Z1,1,2019\nZ0,2,ref")) == [1, 2]


def test_a_remark_of_digits_among_decimal_points_draws_a_warning(saved):
    with pytest.warns(PlpecWarning, match="line 3: 1,25"):
        assert weights(saved("pauli,coefficient,note\nZ0,0.5,a\nX0,1,25")) == [0.5, 1]


@pytest.mark.parametrize(
    "text",
    [
        ",a,b\n0,0.5,-2\n1,1.25,3\n",
        "\ta\tb\n4\t0.5\t-2\n9\t1.25\t3\n",
        '"","a","b"\n"1",0.5,-2\n"2",1.25,3\n',
        ",a,b\n,0.5,-2\n,1.25,3\n",
        "\ta\tb\n\t0.5\t-2\n\t1.25\t3\n",
        "sep=;\na;b\n0,5;-2\n1,250;3\n",
        "# b,a\na,b\n0.5,-2\n1.25,3\n",
        "#a,b\n0.5,-2\n1.25,3\n",
    ],
)
def test_parameters_from_common_tools(saved, text):
    assert read_sets(saved(text), ["a", "b"]) == SETS


@pytest.mark.parametrize("delimiter", " ,\t")
@pytest.mark.parametrize("header", ["b a", "A scan\nb, a"])
def test_parameters_from_savetxt(tmp_path, header, delimiter):
    np.savetxt(tmp_path / "t.txt", [[-2, 0.5], [3, 1.25]], header=header, delimiter=delimiter)
    assert read_sets(tmp_path / "t.txt", ["a", "b"]) == SETS


def test_a_comma_that_may_mark_thousands_draws_a_warning(saved):
    with pytest.warns(PlpecWarning, match="line 2: 1,250 is read as 1.250"):
        assert read_sets(saved("a\tb\n1,250\t2.5\n"), ["a", "b"]) == [{"a": 1.25, "b": 2.5}]


@pytest.mark.parametrize(
    ("start", "rows", "message"),
    [(",a,b\n0.3,", 1, "no row number"), ("a,b\n", 5_000_000, "over 100,000 sets")],
)
def test_refused_parameters(saved, start, rows, message):
    with pytest.raises(PlpecError, match=message):
        read_sets(saved(start + "1,2\n" * rows), ["a", "b"])
