"""Tables of rates: every column is read as meant, or refused."""

import pytest

from plpec import Layer, NoiseModel, PlpecError, PlpecWarning

CZ = Layer([("cz", 0, 1)])


@pytest.fixture
def read(tmp_path):
    def read(text, layer=CZ, order="left", **options):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        model = NoiseModel.load(tmp_path / "t.csv", layer=layer, order=order, **options)
        return dict(model[layer].rates)

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "term"),
    [
        ('pauli,qubits,rate\nXX,"2,3",0.01', "X2 X3"),
        ('pauli,qubits,rate\nXZ,"(3, 2)",0.01', "Z2 X3"),
        ('pauli,qubits,rate\nXZ,"2;3",0.01', "X2 Z3"),
        ("pauli;support;rate\nIIXZ;2 3;0,01", "X2 Z3"),
        ("pauli,qubits,rate\nX2 Z3,2-3,0.01", "X2 Z3"),
        ("pauli,rate (%)\nZX,1", "Z0 X1"),
        ("pauli rate [%]\nZX 1", "Z0 X1"),
        ("pauli,rate_percent\nZX,1", "Z0 X1"),
        ("# pauli,rate (1e-3)\nZX,10", "Z0 X1"),
        ("Pauli string,λ_k (ppm),std\nZX,10000,3", "Z0 X1"),
        ("pauli,rate,note\nZX,0.004,a;b\nZX,0.006,c", "Z0 X1"),
        ("ZX,1%", "Z0 X1"),
        ("pauli,fidelity,rate,note\nZX,0.98,0.01,large", "Z0 X1"),
        ("layer,pauli,rate\ncz 1 0,ZX,0.01", "Z0 X1"),
        ("layer,pauli,rate,side\neven,ZX,0.01,before", "Z0 X1"),
        ("\tpauli\trate\n0\tZX\t0.01", "Z0 X1"),
        ("| pauli | rate |\n|---|---|\n| ZX | 0.01 |", "Z0 X1"),
        ("Rates, 3 May\nZX,0.01", "Z0 X1"),
    ],
)
def test_columns_are_read_as_meant(read, text, term):
    assert read(text) == pytest.approx({term: 0.01})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pauli,rate,error\nZX,,0.002", "2: the rate is missing"),
        ("pauli\trate\terror\nZX\t\t0.002", "2: the rate is missing"),
        ("pauli,error,rate\nZX,0.002", "2: the rate is missing"),
        (",pauli,rate\n0,ZX,", "2: the rate is missing"),
        ("pauli,rate\nZX,", "2: the rate is missing"),
        ("pauli,rate\nZX,,0.002", "2: the rate is missing"),
        ("XI,0.1,\nZX,,0.002", "2: this row fills other columns"),
        ("pauli,rate,error\nZX,0,002", "2: the cells do not match"),
        ("pauli,qubits,rate\nXX,2,3,0.01", "2: the cells do not match"),
        ("pauli,qubits,rate\nX0 X1,2 3,0.01", "2: X0 X1 does not fit"),
        ("pauli,qubits,rate\nXX,-2 3,0.01", "2: cannot read the qubits"),
        ("pauli,qubits,rate\nXX,2 3,0.01\nZZ,,0.01", "3: the qubits are missing"),
        ("layer,pauli,rate\n0,XX,0.01\n1,ZZ,0.01", "3: this row is for another layer"),
        ("layer,pauli,rate\ncx_2_3,XX,0.01", "2: the row is for 'cx_2_3'"),
        ("gate,pauli,rate\necr,XX,0.01", "2: the row is for 'ecr'"),
        ("pauli,rate,side\nXX,0.01,after", "2: the row's side"),
        ("pauli,fidelity\nXX,0.99", "1: the column 'fidelity' is not"),
        ("# pauli fidelity\nXX 0.99", "1: the column 'fidelity' is not"),
        ("op,probability\nXX,0.01", "1: the column 'probability' is not"),
        ("pauli,error\nXX,0.01", "1: the column 'error' is not"),
        ("pauli,rate (kHz)\nXX,3", "1: cannot tell the unit"),
        ("pauli,rate x 1e-3\nXX,3", "1: cannot tell the unit"),
        ("pauli,rate per us\nXX,3", "1: cannot tell the unit"),
        ("pauli,rate\n,%\nXX,3", "2: put the unit in the header"),
        ("pauli,rate,unit\nXX,3,%", "1: the column 'unit' may change"),
        ("pauli,control,target,rate\nXX,2,3,0.1", "1: the column 'control' may change"),
        ("pauli,rate,lambda\nXX,0.1,0.2", "1: both"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(read, text, cause):
    with pytest.raises(PlpecError, match=f"t.csv, line {cause}"):
        read(text)


def test_letters_on_listed_qubits_need_an_order_unless_it_cannot_matter(read):
    assert read("pauli,qubits,rate\nXX,2 3,0.01", order=None) == {"X2 X3": 0.01}
    for order in (None, "right"):
        with pytest.raises(PlpecError, match="either end"):
            read("pauli,qubits,rate\nXZ,2 3,0.01", order=order)


@pytest.mark.parametrize(
    ("text", "layer", "cause"),
    [
        ("pauli,rate,fridge\nZX,0.01,B", CZ, "'fridge' is not read"),
        ("pauli,strength\nZX,0.01", CZ, "'strength' is read as rates"),
        ("Fidelities of 3 May\nZX,0.01", CZ, "taken for a title"),
        ("# rates in %\nZX,0.01", CZ, "taken for a title"),
        ("ZX,0.01", Layer([("cz", 2, 3)]), "do not cover the layer"),
    ],
)
def test_a_doubtful_reading_is_kept_with_a_warning(read, text, layer, cause):
    with pytest.warns(PlpecWarning, match=cause):
        assert read(text, layer) == {"Z0 X1": 0.01}


def test_rows_that_an_unknown_column_tells_apart_are_not_added(read):
    with pytest.warns(PlpecWarning), pytest.raises(PlpecError, match=r"line 3.*listed again"):
        read("day,pauli,rate\n1,ZX,0.01\n2,ZX,0.02")
