"""Hamiltonians as people have them: each form reads as it means, or is refused."""

import ast
import csv
import json
import random
import re
import warnings
from collections import defaultdict
from contextlib import suppress
from functools import partial

import cirq
import numpy as np
import pytest
from helpers import reference_data
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from plpec.errors import PlpecError, PlpecWarning
from plpec.files.hamiltonians import from_file, from_text
from plpec.ir.projectors import expanded


def total(terms):
    """{"X0 Z1": coefficient} from pairs of [(qubit, letter)] and coefficient."""
    sums = defaultdict(complex)
    for factors, coefficient in terms:
        spelled = [re.sub(r"q\((\d+)\)", r"\1", f"{s}{q}") for q, s in factors if s != "I"]
        sums[" ".join(sorted(spelled))] += coefficient
    return {term: value for term, value in sums.items() if abs(value) > 1e-12}


def meaning(operator):
    terms = expanded(operator.terms, 6)
    return total(([(q, "IXYZ"[s]) for q, s in t.factors], t.coefficient) for t in terms)


@pytest.fixture
def read(tmp_path):
    def read(text, order=None):
        (tmp_path / "h.txt").write_text(text, "utf-8")
        return from_file(tmp_path / "h.txt", order)

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(-0.5+0j) [] +\n(0.25+0j) [X0 Y1]", {"": -0.5, "X0 Y1": 0.25}),
        ("0.5 * (X(0) @ Z(1))", {"X0 Z1": 0.5}),
        ("(\n    0.5 * I([0, 1])\n  + -2 * (X(0) @ Z(1))\n)", {"": 0.5, "X0 Z1": -2}),
        ("  (-0.2) [Z0]\n+ (0.5) [I0]", {"Z0": -0.2, "": 0.5}),
        ("PauliX(wires=[0]) @ qml.PauliZ(1) + Identity(wires=[0])", {"X0 Z1": 1, "": 1}),
        ("-0.5 (X0 - 2 X1) Z2", {"X0 Z2": -0.5, "X1 Z2": 1}),
        ("−1e-3 z1Z_0 + -.5x0 - -I", {"Z0 Z1": -0.001, "X0": -0.5, "": 1}),
        ("Pauli('-XZ')", {"X1 Z0": -1}),
        ("-X(q(0, 1))*Z(q(-1))*Y(a)", {"Xq(0, 1) Ya Zq(-1)": -1}),
        ("order: right\n-1.05 * II\n+ 0.4 * IZ\n- 0.3 * ZI", {"": -1.05, "Z0": 0.4, "Z1": -0.3}),
        ("Z0 Z1\t-1.0", {"Z0 Z1": -1}),
        ("pauli,coefficient\nZ0 Z1,-1\nI,2", {"Z0 Z1": -1, "": 2}),
        (',coeff,term\n0,"(0.5+0j)",Z0\n1,2,X1', {"Z0": 0.5, "X1": 2}),
        ("term,weight,notes\nZ0,2,the field", {"Z0": 2}),
        ("1;Z0;0.5\n2;X1;3", {"Z0": 0.5, "X1": 3}),
        ("Z0 Z1 -1.0\nX0 0.5", {"Z0 Z1": -1, "X0": 0.5}),
        ("H = -1.05\n + 0.5 Z0 Z1\n + X0", {"": -1.05, "Z0 Z1": 0.5, "X0": 1}),
        ("H: -1.05\n-0.5 Z0", {"": -1.05, "Z0": -0.5}),
        ("Z0\n- X0  # a comment\n\n+ Y0 \\\n - 2", {"Z0": 1, "X0": -1, "Y0": 1, "": -2}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_one_hamiltonian_reads_the_same_as_text_and_as_a_file(read, text, expected):
    assert meaning(from_text(text)) == expected
    assert read(text) == [from_text(text)]


@pytest.mark.parametrize(
    "text",
    [
        "1. Z0 Z1\n2. X0 X1",
        "1) Z0 Z1\n2) X0 X1",
        "observables:\n  - Z0 Z1\n  - X0 X1",
        "* Z0 Z1\n* X0 X1",
        ",observable\n0,Z0 Z1\n1,X0 X1",
        'Our observables;;\n"Z0 Z1";;\n;;\nX0 X1;;',
        "PauliZ(0) @ PauliZ(1)\nX0 X1",
        "+ZZ\n+XX",
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_list_loses_its_marks_and_no_line(read, text):
    assert [meaning(operator) for operator in read(text)] == [{"Z0 Z1": 1}, {"X0 X1": 1}]


def test_names_widths_and_decimal_commas(read):
    first, second, third = read("energy = 0,5 Z0\nparity: XZI\nII", "left")
    assert (first.name, first.width, meaning(first)) == ("energy", None, {"Z0": 0.5})
    assert (second.name, second.width, meaning(second)) == ("parity", 3, {"X0 Z1": 1})
    assert (third.name, third.width, meaning(third)) == (None, None, {"": 1})
    assert [operator.name for operator in read("name,observable\na,Z0\nb,Z1")] == ["a", "b"]
    assert from_text(str(SparsePauliOp("III"))).width == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Z0\nZZII", "line 2.*ambiguous.*order: left"),
        ("[('XZ', 1)]", "ambiguous"),
        ("XX + ZZZ", "length"),
        ("1,500 Z0", "thousands"),
        ("Z0 Q1\nZ0", "line 1"),
        ("ZQ\nZ0", "line 1"),
        ("Z0 +\n\n# note\nX0 +\nQ1", "line 5"),
        ("Z0 +", "the end"),
        ("Z0 X0", "twice"),
        ("Z100000", "limit"),
        ("I Z", "whole term"),
        ("order: right\n-iXZ", "phase"),
        ("000", "bit string"),
        ("0.5i", "0.5j"),
        ("0.5(3) Z0", "no sign"),
        ("Z0 Z1: 0.5", "name or a term"),
        ("Z0 - Z1 = 0", "name or a term"),
        ("X0\nZ0 Z1\t-1.0", "line 2.*coefficient"),
        ("Z0 Z1 -1.0\nX0 -0.5", "coefficient or a constant"),
        ("pauli,error\nZ0,0.1", "'error'"),
        ("pauli,coefficient,qubits\nZZ,0.1,2", "'qubits'"),
        ("foo,bar\nZ0,0.1", "'foo'"),
        ("Z0,0.5,0.1", "3 columns"),
        ("pauli,coefficient\nZ0,", "line 2.*no number"),
        ("pauli,coefficient\nZ0,0,5", "line 2.*cells"),
        ("pauli,coefficient\nZ0,(1.05)", "line 2.*negative"),
        ("1e999 Z0", "finite"),
        ("index,pauli\n5,Z0", "count up"),
        ("1\tZ0 Z1\n2\tX0 X1", "index"),
        ("0 Z0 Z1\n1 X0 X1", "count the lines"),
        ("- Z0 Z1\n- X0 X1", "list marks"),
        ("H2:\n  - Z0 Z1", "list marks"),
        ("offset\n+ Z0", "line 1"),
        ("Z0\n+ X0\n-0.5 Y0", "line 3.*go on"),
        ("(X0 + X1) (Z2 + Z3)", "Multiply"),
        ("(" * 2000 + "Z0", "nest"),
        (str(SparsePauliOp(["XZ"] * 2000)), "cut short"),
        ("SparsePauliOp(['XZ', 'ZZ'], coeffs=[1.])", "2 labels and 1"),
        ("# nothing", "no observable"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(PlpecError, match=rf"h\.txt.*{cause}"):
        read(text)


@pytest.mark.parametrize(
    "text", ["PauliZ(0)\nZ1", "1. Z0 Z1\n2. X0 X1", "observables:\n  - Z0 Z1", "0,5 Z0", ""]
)
def test_a_text_is_exactly_one_observable(text):
    with pytest.raises(PlpecError):
        from_text(text)


@pytest.mark.parametrize(
    ("text", "expected", "advice"),
    [
        ("101", {"": 101}, "bit string"),
        ("Z01", {"Z1": 1}, "'Z0 Z1'"),
        ("Z0\nZ1", {"Z0 Z1": 1}, r"Z0 \+ Z1"),
        ("Z0\tZ1", {"Z0 Z1": 1}, r"Z0 \+ Z1"),
        ("Z0 Z1 -1.0", {"Z0 Z1": 1, "": -1}, "coefficient"),
        ("0.123*X(q(0))", {"X0": 0.123}, "three decimals"),
    ],
)
def test_a_doubtful_reading_is_kept_with_a_warning(text, expected, advice):
    with pytest.warns(PlpecWarning, match=advice):
        assert meaning(from_text(text)) == expected


@pytest.mark.parametrize("text", ["0.5 Z0\n-0.3 X1", "Z0\n- X1", "Z0\n+0.3 X1"])
def test_lines_that_may_be_one_sum_stay_apart_with_a_warning(read, text):
    with pytest.warns(PlpecWarning, match="own observable"):
        assert len(read(text)) == 2


def test_two_orders_must_agree():
    with pytest.raises(PlpecError, match="Keep one"):
        from_text("order: left\nXZ", "right")


def test_printed_projectors_are_qiskits():
    observable = SparseObservable.from_list([("X+0", 0.5), ("III", -1), ("rlZ", 1), ("1-I", 2)])
    assert meaning(from_text(str(observable))) == pytest.approx(of_qiskit(observable))


def test_a_table_may_have_projectors(read):
    (operator,) = read("term,coefficient\nP0_0 X1,2\n|11><11|,4\n")
    assert meaning(operator) == {"X1": 1, "X1 Z0": 1, "": 1, "Z0": -1, "Z1": -1, "Z0 Z1": 1}


def test_a_molecule_reads_as_python_reads_it():
    text = json.loads((reference_data("molecules") / "LiH.json").read_text())["hamiltonian"]
    assert meaning(from_text(text)) == pytest.approx(by_algebra(text))


# Writers: a Hamiltonian is a list of (dense label with qubit 0 leftmost, coefficient).


def word(label, factor="{s}{q}", joint=" ", identity="I"):
    return joint.join(factor.format(s=s, q=q) for q, s in enumerate(label) if s != "I") or identity


def in_qiskit(terms):
    return SparsePauliOp.from_list([(label[::-1], value) for label, value in terms])


def in_cirq(terms):
    qubits = cirq.LineQubit.range(3)
    strings = [value * cirq.DensePauliString(label).on(*qubits) for label, value in terms]
    return cirq.PauliSum.from_pauli_strings(strings)


def rows(template, joint="\n", head="", **style):
    return lambda terms: (
        head
        + joint.join(
            template.format(c=value, z=complex(value), p=word(label, **style), label=label, k=k)
            for k, (label, value) in enumerate(terms)
        )
    )


FORMS = {
    "typed": rows("{c} {p}", " + "),
    "continued": rows("{c}*{p}", "\n  + ", "H = "),
    "openfermion": rows("{z} [{p}]", " +\n", identity=""),
    "old pennylane": rows("({c}) [{p}]", "\n+ ", identity="I0"),
    "pennylane": lambda terms: " + ".join(
        f"{value} * ({word(label, '{s}({q})', ' @ ', 'I(0)')})" for label, value in terms
    ),
    "dense": rows("{c} * {label}", "\n+ ", "order: left\n"),
    "SparsePauliOp": lambda terms: str(in_qiskit(terms)),
    "SparseObservable": lambda terms: str(SparseObservable(in_qiskit(terms))),
    "to_list": lambda terms: f"order: right\n{in_qiskit(terms).to_list()}",
    "cirq str": lambda terms: str(in_cirq(terms)),
    "cirq repr": lambda terms: repr(in_cirq(terms)),
    "tabs": rows("{p}\t{c}"),
    "commas": rows("{p},{c}", head="pauli,coefficient\n"),
    "semicolons": rows("{c};{p}"),
    "pandas": rows("{k},{z},{p}", head=",coeff,term\n"),
    "spaces": rows("{p} {c}", head="pauli coefficient\n"),
}
hamiltonians = st.dictionaries(
    st.text("IXYZ", min_size=3, max_size=3),
    st.integers(-9999, 9999).filter(bool).map(lambda k: k / 1000),  # all that Cirq prints
    min_size=1,
    max_size=4,
).map(lambda terms: list(terms.items()))


# The oracle shares nothing with the reader: Python parses the text, and the SDKs give the meaning.


class Sum:
    def __init__(self, terms):
        self.terms = terms

    def __add__(self, other):
        return Sum(self.terms + other.terms)

    def __neg__(self):
        return Sum([(factors, -value) for factors, value in self.terms])

    def __pos__(self):
        return self

    def __sub__(self, other):
        return self + -other

    def __mul__(self, other):
        return Sum([(f + g, a * b) for f, a in self.terms for g, b in other.terms])


def by_algebra(text, order="left"):
    """Put each number and Pauli in a variable, and let Python do the sums."""
    text = re.sub(r"^\s*[A-Za-z_][\w .-]*[=:]", "", text)
    text = re.sub(r"\[\s*\]|I\(\)", " I ", text).translate(str.maketrans("[]@\n", "()* "))
    text = re.sub(r"([IXYZ])\((?:q\((?:-(?=0\)))?(\d+)\)|(\d+))\)", r" \1\2\3 ", text)
    values = []

    def variable(match):
        if match["name"]:
            values.append(Sum([([(match["name"].strip(), match[0][0])], 1)]))
        elif match["qubit"]:
            values.append(Sum([([(int(match["qubit"]), match[0][0].upper())], 1)]))
        elif match["label"]:
            label = match[0].upper()[:: {"left": 1, "right": -1}[order]]
            values.append(Sum([(list(enumerate(label)), 1)]))
        else:
            values.append(Sum([([], complex(match[0]))]))
        return f" v[{len(values) - 1}] "

    text = re.sub(
        r"[IXYZ]\((?P<name>q\([-\d, ]+\)|[A-Za-z_][\w ]*)\)|[IXYZixyz]_?(?P<qubit>\d+)"
        r"|(?P<label>[IXYZixyz]+)|(\d+\.?\d*|\.\d+)(e[+-]?\d+)?j?",
        variable,
        text,
    )
    return total(eval(re.sub(r"(?<=[\])])\s*(?=[v(])", "*", text), {"v": values}).terms)


def by_table(text, order, delimiter):
    lines = [line for line in text.split("\n") if line.strip(" \t;,")]
    if delimiter != " ":
        table = list(csv.reader(lines, delimiter=delimiter))
    else:
        table = [line.rsplit(maxsplit=1) for line in lines]
    terms = []
    for row in table if re.search(r"\d", lines[0]) else table[1:]:
        *_, first, second = [cell for cell in row if cell.strip()]
        term, value = (first, second) if re.search("[IXYZixyz]", first) else (second, first)
        terms.append(f"{complex(value.replace(' ', ''))} * ({term})")
    return by_algebra(" + ".join(terms), order)


def of_qiskit(operator):
    terms = SparseObservable(operator).as_paulis().to_sparse_list()
    return total((zip(qubits, letters, strict=True), value) for letters, qubits, value in terms)


def by_sdk(text, order):
    if match := re.fullmatch(
        r"\s*<SparseObservable with \d+ terms? on (\d+) qubits?:(.*)>\s*", text, re.S
    ):
        terms = []
        for value, body in re.findall(r"(\([^()]*\))\s*\(([^()]*)\)", match[2]):
            bits = re.findall(r"(.)_(\d+)", body)
            letters, qubits = "".join(s for s, _ in bits), [int(q) for _, q in bits]
            terms.append((letters, qubits, complex(value.replace(" ", ""))))
        return of_qiskit(SparseObservable.from_sparse_list(terms, int(match[1])))
    text = re.sub(r"(?<![\d.])0+(?=\d)", "", text.strip())  # Python alone minds leading zeros
    if text.startswith("["):
        assert order == "right"
        labels, values = zip(*ast.literal_eval(text), strict=True)
        return of_qiskit(SparsePauliOp(list(labels), values))
    operator = eval(text, {"SparsePauliOp": SparsePauliOp, "Pauli": Pauli, "cirq": cirq, "np": np})
    if isinstance(operator, SparsePauliOp):
        return of_qiskit(operator)
    return total(
        ([(q.x if q.x >= 0 else str(q), str(s)) for q, s in string.items()], string.coefficient)
        for string in operator
    )


def meanings(text):
    text = re.sub("#.*", "", text)
    order = "left"
    if match := re.match(r"\s*order *[:=] *(left|right)[ \t,;]*\n", text):
        order, text = match[1], text[match.end() :]
    for oracle in (by_algebra, *(partial(by_table, delimiter=d) for d in "\t;, "), by_sdk):
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            yield oracle(text, order)


@pytest.mark.filterwarnings("ignore:.*three decimals")
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=25, derandomize=True, deadline=None)
@given(terms=hamiltonians)
def test_every_form_reads_back_equal(tmp_path_factory, form, terms):
    text = FORMS[form](terms)
    expected = pytest.approx(total((enumerate(label), value) for label, value in terms))
    path = tmp_path_factory.getbasetemp() / "form.txt"
    path.write_text(text)
    assert meaning(from_text(text)) == expected
    assert [meaning(operator) for operator in from_file(path)] == [expected]


@pytest.mark.filterwarnings("ignore::plpec.errors.PlpecWarning")
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=15, derandomize=True, deadline=None, phases=[Phase.generate])
@given(terms=hamiltonians, seed=st.integers(0, 10**6))
def test_with_one_character_changed_a_text_reads_as_it_means_or_is_refused(form, terms, seed):
    clean, rng = FORMS[form](terms), random.Random(seed)
    for _ in range(100):
        at = rng.randrange(len(clean))
        new = rng.choice(["", *"IXYZxiejQ0129+-*@.,;:=_#'()[] \t\n"])
        text = clean[:at] + new + clean[at + rng.randrange(2) :]
        try:
            operator = from_text(text)
        except PlpecError:
            continue
        assert any(meaning(operator) == pytest.approx(m) for m in meanings(text)), repr(text)


@pytest.mark.parametrize(
    "text", ["0.5 Z0 Z1 + 0.1 Z1\n-0.2 Z0 + 0.3 Z1\n", "H = -1.05\n-0.5 Z0 Z1\n0.2 X0\n"]
)
def test_a_sum_is_not_split_in_silence(read, text):
    with pytest.warns(PlpecWarning, match="For one sum"):
        assert len(read(text)) == 2


@pytest.mark.parametrize(
    ("text", "cause"), [("(1) [Z0]\n(2) [Z1]\n", "or be coefficients"), ('{"Z0": 1}', "is JSON")]
)
def test_lookalike_files_are_refused(read, text, cause):
    with pytest.raises(PlpecError, match=cause):
        read(text)
