import csv
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import SAMPLES

import plpec
from plpec import cli, demo, plugins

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
        (("plan", BELL, "-o", "Z0"), "needs a noise model"),
        (("show", SAMPLES / "rates.csv"), "--layer"),
        (("show", SAMPLES / "rates.csv", "--layer", "cx 0"), "Cannot read the layer"),
        (("show", "."), "no run"),
    ],
)
def test_a_mistake_gives_one_line(call, words, cause):
    code, out, err = call(*words)
    assert (code > 0, out, err.count("\n")) == (True, "", 1)
    assert cause in err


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
        assert process.stderr.read() == "plpec: interrupted. Repeat the command to resume.\n"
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

    from plpec import workloads

    assert workloads.exact_values(workloads.ising(4, 3), ["Y0", "Z1 Z2"]) == pytest.approx(
        exact(ising(4, 3), ["Y0", "Z1 Z2"])
    )
    assert workloads.exact_values(workloads.ghz(40), ["Z0 Z39", "Z3"]).tolist() == [1, 0]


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
    assert [row["backend"] for row in rows] == ["aer", "cirq", "local"]
    assert {(row["circuit"], row["observable"], row["disagrees"]) for row in rows} == {
        ("'=cmd.stim", "'-Z0 Z1", "False")
    }
    assert (code, "Skipped willow_pink" in out) == (0, True)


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
