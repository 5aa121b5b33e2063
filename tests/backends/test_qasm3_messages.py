import pytest

from plpec import PlpecError
from plpec_qiskit import qasm3


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("delay[2*50ns] q;", "duration must be one number with a unit"),
        ("input float tau;", "'tau'.*built-in constant 2π; choose another name"),
    ],
)
def test_a_refusal_names_its_true_cause(statement, cause):
    with pytest.raises(PlpecError, match=f"line 3: .*{cause}"):
        qasm3.parse(f"OPENQASM 3;\nqubit q;\n{statement}")
