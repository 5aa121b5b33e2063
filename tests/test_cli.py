import csv
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import SAMPLES

import plpec
from plpec import plugins
from plpec.app import cli, demo

BELL, MODEL = SAMPLES / "bell.qasm", SAMPLES / "typed-model.json"


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*words):
        try:
            code = cli.main(list(map(str, words)))
        except SystemExit as exit:
            code = exit.code
        return code, *capsys.readouterr()

    return call


def test_learn_plan_run_and_show(call, tmp_path):
    assert call("learn", BELL, "--plant", MODEL, "--seed", 1, "--out", "noise.json")[::2] == (0, "")
    plan = json.loads(
        call("plan", BELL, "-o", "Z0 Z1", "--noise", "noise.json", "--precision", 0.01, "--json")[1]
    )
    assert plan["gammas"][0] == pytest.approx(np.exp(0.06), abs=0.02)
    words = (
        "run",
        BELL,
        "--observables",
        SAMPLES / "observables.txt",
        "--noise",
        "noise.json",
        "--plant",
        MODEL,
        "--store",
        "run",
        "--seed",
        2,
    )
    code, out, err = call(*words, "--json")
    result = json.loads(out)
    assert (code, err) == (0, "")
    assert np.all(
        abs(np.subtract(result["values"], [np.cos(0.3), np.cos(0.3), 0.5]))
        < 4 * np.array(result["errors"])
    )
    assert call(*words, "--backend", "none", "--json")[1] == out
    for path, text in (("run", "Result"), ("noise.json", "Noise model")):
        assert text in call("show", path, "--plot", "plot.png")[1]
        assert (tmp_path / "plot.png").stat().st_size > 5000
    assert "1 distinct" in call("show", BELL)[1]


def test_a_table_is_planted_and_cancelled(call, tmp_path):
    (tmp_path / "rates.csv").write_text("pauli;rate\nIX;0,1")
    result = json.loads(
        call(
            "run",
            BELL,
            "-o",
            "Z0 Z1",
            "--noise",
            "rates.csv",
            "--layer",
            "cx 0 1",
            "--order",
            "left",
            "--seed",
            0,
            "--json",
        )[1]
    )
    assert (
        abs(result["values"][0] - np.cos(0.3))
        < 4 * result["errors"][0]
        < result["values"][0] - result["unmitigated"][0]
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((), "COMMAND"),
        (("run", BELL), "Give an observable"),
        (("run", "nothing.qasm", "-o", "Z0"), "Cannot read nothing.qasm"),
        (("run", BELL, "-o", "Z5"), "outside the circuit"),
        (("run", BELL, "-o", "Z0", "--backend", "nowhere"), "no backend"),
        (("run", BELL, "-o", "Z0", "--precision", "fine"), "--precision"),
        (("run", BELL, "-o", "Z0", "--plot", "a/b.png"), "folder that exists"),
        (("run", BELL, "-o", "Z0", "--plot", "b.doc"), ".png"),
        (("plan", BELL, "-o", "Z0", "--max-seconds", "1"), "forecast to take"),
        (("show", SAMPLES / "rates.csv"), "--layer"),
        (("show", SAMPLES / "rates.csv", "--layer", "cx 0"), "Cannot read the layer"),
        (("show", "."), "no run"),
        (("run", BELL, "-o", "Z0", "--seed", 1, "--seed", 2), "Give it once"),
        (("run", BELL, "-o", "Z0", "--noise", MODEL, "--side", "after"), "--side is for a CSV"),
        (("show", MODEL, "--layer", "cx 0 1"), "--layer is for a CSV"),
        (("show", BELL, "--layer", "cx 0 1"), "--layer is for a CSV"),
        (("learn", BELL, "--plant", MODEL, "--order", "left"), "--order is for"),
        (("learn", BELL, "--out", "n.csv"), "End its name in .json"),
        (("learn", BELL, "--store", ".", "--out", "run.json"), "part of a run"),
        (("show", MODEL, "--kind", "rates"), "Add --plot"),
        (("show", SAMPLES / "result-v1.json", "--kind", "map", "--plot", "p.png"), "noise model"),
        (("show", BELL, "--plot", "p.png"), "no plot"),
        (("bench", BELL, "--qubits", 3), "standard circuits only"),
    ],
)
def test_a_mistake_gives_one_line(call, words, cause):
    code, out, err = call(*words)
    assert (code > 0, out, err.count("\n")) == (True, "", 1)
    assert cause in err


def test_every_observable_given_is_read(call, tmp_path):
    (tmp_path / "a.txt").write_text("X0 X1\n")
    (tmp_path / "b.txt").write_text("IZ\n")
    words = "-o", "-0.5*Z0", "-o", "-Y1", "--observables", "a.txt", "--observables", "b.txt"
    for order, last in (("left", "Z1"), ("right", "Z0")):
        _, out, _ = call("plan", BELL, *words, "--order", order, "--noise", MODEL, "--json")
        assert json.loads(out)["observables"] == ["-0.5 Z0", "-Y1", "X0 X1", last]


def test_a_flag_with_several_values_keeps_them_all():
    words = ["learn", "c", "--depths", "0", "2", "--depths", "4", "--seed", "1", "--seed", "1"]
    assert cli._parser().parse_args(words).depths == [0, 2, 4]


def test_an_input_is_not_overwritten(call, tmp_path):
    (tmp_path / "m.json").write_bytes(MODEL.read_bytes())
    (tmp_path / "link.svg").symlink_to("m.json")
    for output in (("--out", tmp_path / "m.json"), ("--plot", "link.svg")):
        code, _, err = call("run", BELL, "-o", "Z0", "--noise", "m.json", *output)
        assert (code, "overwrite an input" in err) == (1, True)
    assert (tmp_path / "m.json").read_bytes() == MODEL.read_bytes()


def test_files_are_saved_though_the_pipe_is_closed(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    words = ["run", BELL, "-o", "Z0 Z1", "--noise", MODEL, "--out", tmp_path / "r.json"]
    done = subprocess.run(
        [sys.executable, "-u", "-m", "plpec", *words], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert plpec.Result.load(tmp_path / "r.json").observables == ("Z0 Z1",)


def test_a_result_is_printed_though_it_cannot_be_saved(call, monkeypatch):
    def fail(*_):
        raise plpec.PlpecError("The disk is full.")

    monkeypatch.setattr(plpec.Result, "save", fail)
    code, out, err = call("run", BELL, "-o", "Z0 Z1", "--noise", MODEL, "--out", "r.json")
    assert (code, "Z0 Z1" in out, "disk is full" in err) == (1, True, True)


def test_show_takes_qpy_and_cirq_json_for_circuits(call, tmp_path):
    import cirq
    from qiskit import QuantumCircuit, qpy

    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    with (tmp_path / "c.qpy").open("wb") as file:
        qpy.dump(circuit, file)
    cirq.to_json(cirq.Circuit(cirq.CZ(*cirq.LineQubit.range(2))), tmp_path / "c.json")
    for name in ("c.qpy", "c.json"):
        assert json.loads(call("show", name, "--json")[1])["layers"] == [[["cz", 0, 1]]]


def test_backends(call):
    assert json.loads(call("backends", "--json")[1])["aer"] == "installed"


def test_ctrl_c_leaves_a_run_that_resumes(call, tmp_path):
    words = ["run", str(BELL), "-o", "Z0 Z1", "--plant", str(MODEL), "--seed", "1", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "plpec", *words, "--store", "run"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (tmp_path / "run/bits-000003.json").exists():
            assert process.poll() is None
            time.sleep(0.002)
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == (
            "plpec: interrupted. Finished jobs are in run; repeat the call to resume.\n"
        )
    assert process.returncode == 130
    assert "unfinished" in call("show", "run")[2]
    assert call(*words, "--store", "run") == call(*words)


def test_the_demo(call, tmp_path):
    code, out, _ = call("demo", "--json")
    shown = demo.Evolution(*map(np.array, json.loads(out).values()))
    assert shown.distance(shown.unmitigated).mean() > 5 * shown.distance(shown.mitigated).mean()
    assert "× lower" in str(shown)
    assert (code, (tmp_path / "plpec-demo.png").exists()) == (0, True)


def test_the_standard_circuits_and_their_exact_values():
    from helpers import exact, ising

    from plpec.app import standard
    from plpec.workflows.exact import exact_values

    assert exact_values(standard.ising(4, 3), ["Y0", "Z1 Z2"]) == pytest.approx(
        exact(ising(4, 3), ["Y0", "Z1 Z2"])
    )
    assert exact_values(standard.ghz(40), ["Z0 Z39", "Z3"]).tolist() == [1, 0]


def test_bench_on_every_backend(call, tmp_path):
    (tmp_path / "=cmd.stim").write_text("H 0\nCX 0 1\n")
    code, out, _ = call(
        "bench",
        "=cmd.stim",
        "-o",
        "-1 Z0 Z1",
        "--instances",
        50,
        "--seed",
        0,
        "--out",
        "b.csv",
        "--plot",
        "b.png",
    )
    rows = list(csv.DictReader((tmp_path / "b.csv").read_text("utf-8-sig").splitlines()))
    assert [row["backend"] for row in rows] == ["aer", "braket", "cirq", "local"]
    assert {(row["circuit"], row["observable"], row["disagrees"]) for row in rows} == {
        ("'=cmd.stim", "'-Z0 Z1", "False")
    }
    assert (code, "Skipped willow_pink" in out) == (0, True)


def test_bench_with_native_rotations(call):
    common = "bench", "ising", "--qubits", 2, "--backends", "local", "--seed", 0, "--json"
    (plain,) = json.loads(call(*common)[1])["rows"]
    (native,) = json.loads(call(*common, "--fractional")[1])["rows"]
    assert (native["circuit"], native["disagrees"]) == ("ising (rzz)", False)
    assert native["exact"] == plain["exact"]


def test_bench_skips_a_simulator_that_the_circuit_is_too_wide_for(monkeypatch):
    entries = plugins.entries
    two = {name: entries("backends")[name] for name in ("braket", "local")}
    monkeypatch.setattr(plugins, "entries", lambda g: two if g == "backends" else entries(g))
    report = plpec.bench("H 0 1 2 3 4 5 6 7 8 9 10\nCX 0 1\n", instances=8, seed=0)
    assert [row["backend"] for row in report.rows] == ["local"]
    assert "too wide" in report.skipped["braket"]


def test_bench_flags_a_backend_that_disagrees(monkeypatch, tmp_path):
    class OverRotated(plpec.Backend):
        def __init__(self, noise, edges):
            self.inner = plpec.as_backend("local", noise=noise)

        def run(self, batch):
            slots = batch.circuit.slots.copy()
            if not batch.circuit.is_clifford:
                slots[0] = slots[0] @ slots[0]
            circuit = plpec.Circuit(batch.circuit.qubits, batch.circuit.layers, slots)
            return self.inner.run(
                plpec.Batch(circuit, batch.before, batch.after, batch.shots, batch.seed)
            )

    find = plugins.by_name
    monkeypatch.setattr(
        plugins,
        "by_name",
        lambda group, name: OverRotated if name == "<odd>" else find(group, name),
    )
    report = plpec.bench(backends=["local", "<odd>"], qubits=3, seed=0)
    assert [(row["circuit"], row["backend"]) for row in report.rows if row["disagrees"]] == [
        ("ising", "<odd>")
    ]
    assert "&lt;odd&gt;" in report._repr_html_()
    report.save(tmp_path / "b.json")
    assert plpec.Benchmark.load(tmp_path / "b.json").rows == report.rows


def test_tables_shorten_a_hamiltonian_and_files_keep_it(call):
    long = " + ".join(f"0.123456789 {a}0 {b}1" for a in "XYZ" for b in "XYZ")
    job = BELL, "-o", long, "--instances", 8
    for words in (
        ("plan", *job, "--noise", MODEL),
        ("run", *job, "--noise", MODEL, "--out", "result.json"),
        ("show", "result.json"),
        ("bench", *job, "--backends", "local"),
    ):
        code, table, _ = call(*words)
        assert code == 0
        assert "0.123456789 X0 X1 + " in table
        assert max(map(len, table.splitlines())) < len(long)
    assert json.loads(call("show", "result.json", "--json")[1])["observables"] == [long]


def test_a_refusal_shows_that_it_has_shortened_a_dense_label(call):
    """A spelling cut without a mark would be pasted back as another observable."""
    label = "X" + "Z" * 126
    code, _, message = call("plan", BELL, "-o", label, "--noise", MODEL)
    assert code == 1
    assert len(message) < 500
    spelling = message.split("'")[3]
    assert spelling.startswith("X0 Z1")
    assert spelling.endswith("Z126")
    with pytest.raises(plpec.PlpecError, match="cut short"):
        plpec.plan("I 126\n", spelling)
    with pytest.raises(plpec.PlpecError, match=r"'X0 Z1 [^']* … [^']* Z126'"):
        plpec.Channel({label: 0.01})
