"""Files as people bring them, saved formats, and broken input."""

import json
import random

import numpy as np
import pytest
from helpers import SAMPLES, brickwork, planted, reference_data
from hypothesis import given, settings
from hypothesis import strategies as st

import plpec
from plpec import Layer, NoiseModel, PlpecError, Result, as_circuit
from plpec.ir.observable import spell_sum
from plpec.public.result import result_to_json
from plpec.workflows.observables import rows_for

CX = Layer([("cx", 0, 1)])
TWO = as_circuit("CX 0 1\n")


def as_observable(text):
    return rows_for(text, [TWO])[0].observables[0]


def circuit_of(path):
    circuit = as_circuit(path)
    return circuit.layers, circuit.slots.round(9).tolist()


READERS = {
    "bell.qasm": circuit_of,
    "bell3.qasm": circuit_of,
    "bell.stim": circuit_of,
    "observables.txt": lambda path: list(map(spell_sum, rows_for(path, [TWO])[0].observables)),
    "rates.csv": lambda path: NoiseModel.load(path, layer=CX, order="left"),
    "typed-model.json": NoiseModel.load,
}
SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).rstrip().encode(),
    "unicode minus": lambda text: text.replace("-0", "−0").encode(),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", READERS)
def test_every_way_of_saving_reads_the_same(name, way, tmp_path):
    (tmp_path / name).write_bytes(SAVED[way]((SAMPLES / name).read_text("utf-8")))
    assert READERS[name](tmp_path / name) == READERS[name](SAMPLES / name)


@pytest.mark.parametrize(
    "text",
    [
        "pauli,rate\nXI,0.001\nZY,2e-3",
        "Rates of 3 May\n\nPAULI;RATE;\nxi;0,001;\nzy;2,0E-03;\n;;",
        'sep=,\n"XI","0,001"\n"ZY","0,002"',
        "rate\tpauli\n0.001\tX0\n0.002\tZ0 Y1",
        ",pauli,error,rate\n0,XI,0.1,0.001\n1,ZY,,0.002",
        "X0 0.001\ny1 z0   0.002 # the largest",
    ],
)
def test_tables_as_people_type_them(text, tmp_path):
    (tmp_path / "rates.csv").write_text(text)
    assert READERS["rates.csv"](tmp_path / "rates.csv")[CX].rates == {"X0": 0.001, "Z0 Y1": 0.002}


def test_a_tables_order_and_side_are_options(tmp_path):
    (path := tmp_path / "rates.csv").write_text("IX,0.01")
    assert NoiseModel.load(path, layer=CX, order="right", side="after")[CX].rates == {"X0 X1": 0.01}
    for options, cause in (
        ({"layer": CX}, r"line 1.*left or the right"),
        ({}, "does not name its layer"),
    ):
        with pytest.raises(PlpecError, match=cause):
            NoiseModel.load(path, **options)


def test_observables_as_people_type_them(tmp_path):
    (tmp_path / "o.txt").write_text(
        "Observables for the Bell pair\nz0 z1;\n0,5*X0 − 1,25 y1 # mixed\n", "utf-8"
    )
    assert READERS["observables.txt"](tmp_path / "o.txt") == ["Z0 Z1", "0.5 X0 - 1.25 Y1"]


HEAD = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\n'
DOUBLING = "gate g0 a { x a; }\n" + "".join(
    f"gate g{k + 1} a {{ g{k} a; g{k} a; }}\n" for k in range(60)
)
NESTED = "gate g0 a { x a; }\n" + "".join(f"gate g{k + 1} a {{ g{k} a; }}\n" for k in range(500))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("rates.csv", "pauli,rate\nXI,0.001\nZY,nan", "line 3"),
        ("rates.csv", "XQ,0.001\nZY,0.1", "line 1"),
        ("rates.csv", "<b>XI</b>&amp;,0.001\nZY,0.1", "line 1"),
        ("rates.csv", "XI,oops\nZY,0.1", "line 1"),
        ("rates.csv", "XI,0,001", "line 1"),
        ("rates.csv", "XI;1,234", "line 1.*thousands"),
        ("rates.csv", "XI,0.1\nXII,0.1", "line 2.*length"),
        ("rates.csv", "pauli,rate", "no row"),
        ("observables.txt", "Z0 Q1\nZ0", "line 1"),
        ("observables.txt", "Z0\nZZII", "line 2.*ambiguous"),
        ("observables.txt", "1,500 Z0", "line 1.*thousands"),
        ("bell.qasm", HEAD + "h q[0]\ncx q[0], q[1];", "line 5"),
        ("bell.qasm", HEAD + "h r[0];", "line 4.*'r'"),
        ("bell.qasm", HEAD + DOUBLING + "g60 q[0];", "2,000,000 gates"),
        ("bell.qasm", HEAD + NESTED + "g500 q[0];", "nest deeper"),
        ("bell.qasm", HEAD + "qreg r[4000000000];", "limit is 100,000"),
        ("bell.qasm", HEAD + 'include "bell.qasm";', "include itself"),
        ("bell3.qasm", "OPENQASM 3;\nqubit q;\nU(1, 2 3) q;", "line 3"),
        (
            "bell3.qasm",
            "OPENQASM 3;\nqubit q;\nfor int i in [0:99999999] { U(1, 2, 3) q; }",
            "2,000,000 gates",
        ),
        ("bell.stim", "H 0\nHADAMARD 1", "line 2"),
        ("bell.stim", "REPEAT 9999999999 {\nH 0\n}", "2,000,000 gates"),
        ("bell.stim", "H 9999999", "limit is 100,000"),
        ("bell.stim", "PK\x03\x04\x14\x00\x00\x00", "not a text file"),
        ("typed-model.json", '{"format": "plpec-noise-model",\n"version": 1,', "line 2"),
        ("typed-model.json", '{"format": "plpec-noise-model", "version": 4}', "Upgrade"),
        ("typed-model.json", '{"format": "plpec-noise-model", "version": "1"}', "without quotes"),
        (
            "typed-model.json",
            '{"format": "plpec-noise-model", "version": 1}',
            "'layers' is missing",
        ),
        ("typed-model.json", '{"X0": 1, "X0": 2}', "twice"),
        ("typed-model.json", "[" * 100_000, "malformed"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_files_name_the_place_and_the_cause(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(PlpecError, match=f"{name}.*{cause}"):
        READERS[name](tmp_path / name)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.qasm").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(PlpecError, match="limit of 32 MiB"):
        as_circuit(tmp_path / "huge.qasm")


@pytest.mark.filterwarnings("ignore::plpec.PlpecWarning")
@pytest.mark.parametrize("name", [*READERS, "result-v1.json", "benchmark-v1.json"])
def test_damaged_files_raise_nothing_but_plpec_errors(name, tmp_path):
    read = READERS.get(name) or (Result if "result" in name else plpec.Benchmark).load
    rng, clean, refused = random.Random(0), (SAMPLES / name).read_bytes(), 0
    pieces = [
        b"",
        b"-",
        b"9" * 25,
        b"1e999",
        b"null",
        b"[]",
        b"\xff",
        b'"',
        b"{",
        b"}",
        b",",
        b";",
        b"\n",
        b"/0",
        b"\xc2\xb2",
    ]
    for _ in range(250):
        data = bytearray(clean)
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(data))
            data[start : start + rng.choice([0, 1, 1, 5])] = rng.choice(
                [*pieces, rng.randbytes(1), clean[start // 2 :][:9]]
            )
        (tmp_path / name).write_bytes(data)
        try:
            read(tmp_path / name)
        except PlpecError:
            refused += 1
    assert refused > 20


@pytest.mark.filterwarnings("ignore::plpec.PlpecWarning")
@settings(max_examples=500)
@given(st.text("XYZIxe0129+-*.,_ −٣") | st.text())
def test_any_text_is_an_observable_or_a_plpec_error(text):
    try:
        observable = as_observable(text)
    except PlpecError:
        return
    assert as_observable(spell_sum(observable)) == pytest.approx(observable)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *(
            (name, None)
            for name in [
                "adder_n10",
                "adder_n4",
                "bell_n4",
                "ising_n10",
                "pea_n5",
                "qft_v3",
                "vqe_n4",
            ]
        ),
        ("qec_sm_n5", "compares a register of several measured bits"),
        ("vqe_uccsd_n4", "line 225"),
    ],
)
def test_outside_circuits_run_or_are_refused_for_their_true_reason(name, cause):
    path = reference_data(f"circuits/{name}.qasm")
    if cause:
        with pytest.raises(PlpecError, match=cause):
            as_circuit(path)
        return
    from helpers import assert_agrees, exact
    from qiskit import QuantumCircuit, qasm3
    from qiskit.transpiler.passes import RemoveResetInZeroState

    circuit = qasm3.load(path) if "v3" in name else QuantumCircuit.from_qasm_file(path)
    noise = NoiseModel({layer: {} for layer in as_circuit(path).unique_layers})
    result = plpec.mitigate(path, ["Z1", "X0"], "local", noise=noise, instances=50, seed=0)
    assert_agrees(result, exact(RemoveResetInZeroState()(circuit), ["Z1", "X0"]))


def test_a_learned_model_and_its_result_survive_saving(tmp_path):
    layer = brickwork(3)[0]
    device = plpec.as_backend("local", noise=planted([layer], 3, 1e-3, readout=0.02))
    noise = plpec.learn(layer, device, supports=[(1, 2)], instances=4, seed=0)
    noise.save(tmp_path / "noise.json")
    loaded = NoiseModel.load(tmp_path / "noise.json")
    assert (loaded, loaded[layer].errors, loaded.shots) == (noise, noise[layer].errors, noise.shots)
    assert loaded.fidelity_pairs(layer) == noise.fidelity_pairs(layer)
    first, second = (
        plpec.mitigate("CZ 0 1\n", "Z0", device, noise=n, gain=0.5, seed=1)
        for n in (noise, tmp_path / "noise.json")
    )
    second.save(tmp_path / "result.json")
    json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    again = Result.load(tmp_path / "result.json")
    assert first.model_errors[0] > 0
    assert (again.metadata, loaded.metadata) == (second.metadata, noise.metadata)
    assert (result_to_json(again), again.noise) == (result_to_json(first), noise)


def test_sorting_a_files_keys_changes_nothing(tmp_path):
    body = json.loads((SAMPLES / "noise-model-v1.json").read_text())
    (tmp_path / "sorted.json").write_text(json.dumps(body, sort_keys=True))
    first, second = map(
        NoiseModel.load, [SAMPLES / "noise-model-v1.json", tmp_path / "sorted.json"]
    )
    assert (first[CX].errors, first.fidelity_pairs(CX)) == (
        second[CX].errors,
        second.fidelity_pairs(CX),
    )


def test_version_1_files_still_open():
    """The samples are frozen: they stand for what users have stored."""
    noise, result = (
        NoiseModel.load(SAMPLES / "noise-model-v1.json"),
        Result.load(SAMPLES / "result-v1.json"),
    )
    assert abs(noise[CX].rates["Z0 X1"] - 0.02) < 4 * noise[CX].errors["Z0 X1"] < 0.01
    assert len(noise.fidelity_pairs(CX)) > 9
    assert result.observables == ("Z0 Z1", "X0 X1")
    assert np.all(abs(result.values - 1) < 4 * result.errors)
    assert result.noise == noise
    assert plpec.Benchmark.load(SAMPLES / "benchmark-v1.json").rows[0]["observable"] == "X0 X1"


def test_a_version_1_run_folder_still_opens_and_replays(tmp_path):
    import shutil

    folder = shutil.copytree(SAMPLES / "run-v1", tmp_path / "run")
    stored, batches = Result.load(folder), list(plpec.read_run(folder))
    assert sum(bits.shape[0] * bits.shape[1] for _, bits in batches) == stored.shots
    again = plpec.mitigate(
        "H 0\nCX 0 1\n",
        "Z0 Z1",
        None,
        noise=stored.noise,
        instances=40,
        shots=16,
        seed=1,
        store=folder,
    )
    assert again.values == pytest.approx(stored.values)


def test_three_columns_separated_by_spaces(tmp_path):
    path, cx = tmp_path / "rates.csv", Layer([("cx", 0, 1)])
    path.write_text("pauli rate error\nX0 Z1 0.01 0.001\n")
    assert NoiseModel.load(path, layer=cx)[cx].rates == {"X0 Z1": 0.01}
    path.write_text("pauli rate error\nZ0 X1       0.002\n")
    with pytest.raises(PlpecError, match="a cell is missing"):
        NoiseModel.load(path, layer=cx)
