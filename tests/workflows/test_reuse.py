"""Other observables and finer precisions from a finished run folder."""

import json
import shutil

import numpy as np
import pytest
from dynamic_circuits import reuse as reused_qubit
from dynamic_reference import built, planted_on
from helpers import SAMPLES, assert_agrees, chain, exact, planted
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

import plpec
from plpec import Layer, NoiseModel, PlpecError, mitigate, read_run, reuse
from plpec.app.cli import main


def trotter(angle=0.5):
    circuit = QuantumCircuit(3)
    for _ in range(2):
        circuit.rx(angle, range(3))
        circuit.rzz(0.6, [0, 1], [1, 2])
    return circuit


CIRCUIT, EACH_Z = trotter(), ["Z0", "Z1", "Z2"]
NOISE = planted(
    plpec.as_circuit(CIRCUIT).unique_layers, 3, gamma=1.06, edges=chain(3), readout=0.02
)
DEVICE = plpec.as_backend(noise=NOISE)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "options",
    [
        {"precision": 0.02},
        {"precision": 0.03, "surrogate": 0},
        {"precision": 0.02, "monitor": False},
        {"instances": 300, "noise": NOISE, "estimator": "plain"},
        {"instances": 300, "noise": NOISE, "gain": (1, 2, 3)},
    ],
)
def test_reuse_gives_the_runs_own_values_and_right_new_ones(options, tmp_path):
    first = mitigate(CIRCUIT, EACH_Z, DEVICE, seed=0, store=tmp_path, **options)
    before = contents(tmp_path)
    again = reuse(tmp_path, EACH_Z)
    assert again.values == pytest.approx(first.values, abs=1e-5)
    assert again.errors == pytest.approx(first.errors, rel=1e-3)
    others = ["Z0 Z1", "Z0 Z1 Z2 - 2 Z1 + 1"]
    result = reuse(tmp_path, others)
    pair, triple, single = exact(CIRCUIT, ["Z0 Z1", "Z0 Z1 Z2", "Z1"])
    assert_agrees(result, [pair, triple - 2 * single + 1])
    assert (result.errors < 3 * first.errors.max()).all()
    assert (result.metadata, contents(tmp_path)) == (first.metadata, before)


def test_what_the_run_does_not_cover_is_refused(tmp_path):
    noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0 X1": 0.05, "X0": 0.01}})
    mitigate("CZ 0 1\n", "Z0 Z1", plpec.as_backend(noise=noise), noise=noise, store=tmp_path)
    with pytest.raises(PlpecError, match=r"cannot give Z0: .*noise in its light cone"):
        reuse(tmp_path, ["Z0 Z1 + 1", "Z0"])
    with pytest.raises(PlpecError, match=r"cannot give X0: .*none of the run's bases"):
        reuse(tmp_path, "X0")
    with pytest.raises(PlpecError, match="outside the circuit"):
        reuse(tmp_path, "Z5")
    with pytest.raises(PlpecError, match="holds no run"):
        reuse(tmp_path / "nothing", "Z0")


def test_a_term_is_read_only_in_the_bases_that_cover_it(tmp_path):
    """Both bases measure Z0, but X1's never samples the flip of qubit 0."""
    noise = NoiseModel({Layer([("cz", 2, 3)]): {"X0": 0.2}})
    device, options = plpec.as_backend(noise=noise), {"noise": noise, "seed": 0, "store": tmp_path}
    mitigate("CZ 2 3\n", ["Z0 Z1", "X1"], device, **options)
    assert_agrees(reuse(tmp_path, "Z0"), 1)


def test_a_run_with_a_bias_is_refused(tmp_path):
    mitigate(CIRCUIT, EACH_Z, DEVICE, noise=NOISE, bias=0.02, instances=20, store=tmp_path)
    with pytest.raises(PlpecError, match="bias="):
        reuse(tmp_path, "Z0 Z1")


def test_a_sweep_gives_a_result_for_each_point(tmp_path):
    options = {"noise": NOISE, "parameters": [[0.3], [1.1]], "seed": 0, "store": tmp_path}
    plpec.sweep(trotter(Parameter("t")), EACH_Z, DEVICE, **options)
    scan = reuse(tmp_path, "Z0 Z2")
    assert scan.parameters == [{"t": 0.3}, {"t": 1.1}]
    for (angle,), result in zip(options["parameters"], scan, strict=True):
        assert_agrees(result, exact(trotter(angle), ["Z0 Z2"]))


def test_layouts_and_classical_bits_keep_their_meaning(tmp_path):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    laid_out = transpile(circuit, initial_layout=[3, 1], coupling_map=[[0, 1], [1, 2], [2, 3]])
    mitigate(laid_out, SparsePauliOp("ZZ"), "local", instances=20, store=tmp_path / "a")
    assert reuse(tmp_path / "a", [SparsePauliOp("IZ"), SparsePauliOp("ZI")]).values.tolist() == [
        -1,
        1,
    ]

    program, observables, ideal = reused_qubit()
    noise = planted_on(built(program, 2))
    options = {"noise": noise, "seed": 0, "store": tmp_path / "b"}
    mitigate(
        built(program, 2), ["C0", "C1", "C2", "Z0", "Z1"], plpec.as_backend(noise=noise), **options
    )
    assert_agrees(reuse(tmp_path / "b", observables), ideal)


@pytest.mark.parametrize("options", [{}, {"monitor": False}, {"noise": NOISE}])
def test_a_finer_precision_buys_only_what_is_missing(options, tmp_path):
    def call(precision, backend=DEVICE, store=tmp_path):
        return mitigate(
            CIRCUIT, EACH_Z, backend, precision=precision, seed=0, store=store, **options
        )

    rough = call(0.02)
    bought = {name: text for name, text in contents(tmp_path).items() if name.startswith("bits")}
    with pytest.raises(PlpecError, match="Give the backend"):
        call(0.01, backend=None)
    fine = call(0.01)
    assert contents(tmp_path).items() > bought.items()
    assert fine.errors.max() <= 0.01 < rough.errors.max()
    assert_agrees(fine, exact(CIRCUIT, EACH_Z))
    assert rough.seconds < fine.seconds < 1.5 * call(0.01, store=None).seconds
    for precision in 0.01, 0.02:  # neither buys any more
        assert call(precision, backend=None).values == pytest.approx(fine.values, abs=1e-6)
    assert reuse(tmp_path, EACH_Z).values == pytest.approx(fine.values, abs=1e-5)


def test_stored_batches_say_what_they_were_for(tmp_path):
    noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.1}})
    options = {"noise": noise, "instances": 4000, "shots": 4, "seed": 0, "store": tmp_path}
    mitigate("CZ 0 1\n", "Z0", plpec.as_backend(noise=noise), **options)
    samples, purposes = [], set()
    for batch, bits in read_run(tmp_path):
        purposes.add(batch.purpose)
        if batch.purpose == "cancelled":
            outcomes = (bits[..., 0] & 1) ^ np.isin(batch.after[:, -1, :1], (1, 2))
            samples += list(batch.gamma * batch.signs * (1 - 2.0 * outcomes).mean(1))
            assert (batch.gamma, batch.settings["basis"]) == (pytest.approx(np.exp(0.2)), 0)
    assert purposes == {"cancelled", "calibration"}
    assert np.mean(samples) == pytest.approx(1, abs=4 * np.std(samples) / len(samples) ** 0.5)


def test_folders_of_earlier_releases(tmp_path):
    assert {batch.purpose for batch, _ in read_run(SAMPLES / "run-v1")} == {"unknown"}
    cancelled = [batch for batch, _ in read_run(SAMPLES / "run-v2") if batch.purpose == "cancelled"]
    assert cancelled and np.isnan(cancelled[0].gamma)
    shutil.copytree(SAMPLES / "run-v2", tmp_path / "run")
    with pytest.raises(PlpecError, match="Repeat that call"):
        reuse(tmp_path / "run", "Z0")


def test_the_command_reuses_a_folder(tmp_path, capsys):
    mitigate(CIRCUIT, EACH_Z, DEVICE, noise=NOISE, instances=50, store=tmp_path)
    assert main(["reuse", str(tmp_path), "-o", "Z0 Z2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["values"] == list(reuse(tmp_path, "Z0 Z2").values)


class Interrupted(plpec.Backend):
    """Ctrl-C comes after so many batches."""

    name, left = "interrupted", np.inf

    def run(self, batch):
        self.left -= 1
        if self.left < 0:
            raise KeyboardInterrupt
        return DEVICE.run(batch)


@pytest.mark.filterwarnings("ignore:.*budget ran out")
def test_a_precision_typed_by_mistake_binds_no_later_call(tmp_path):
    def call(precision, batches=np.inf):
        backend = Interrupted()
        backend.left = batches
        options = {"noise": NOISE, "precision": precision, "seed": 0, "store": tmp_path}
        return mitigate(CIRCUIT, EACH_Z, backend, **options)

    call(0.02)
    assert "max_shots" in call(1e-7, batches=0).warnings[0]
    fine = call(0.008)
    assert fine.errors.max() <= 0.008
    with pytest.raises(KeyboardInterrupt):
        call(0.001, batches=1)
    assert call(0.008, batches=0).values == pytest.approx(fine.values, abs=1e-6)
    assert reuse(tmp_path, EACH_Z).values == pytest.approx(fine.values, abs=1e-5)
    with pytest.raises(PlpecError, match=r"being refined to 0\.001"):
        call(0.005, batches=0)


@pytest.mark.parametrize("change", [{"rounds": 1}, {"problems": []}, {"during": [[0, "x"]]}])
def test_a_damaged_record_of_the_call_is_refused(change, tmp_path):
    mitigate(CIRCUIT, EACH_Z, DEVICE, noise=NOISE, precision=0.02, store=tmp_path)
    path = tmp_path / "call.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(PlpecError, match=r"call\.json"):
        reuse(tmp_path, "Z0")


def test_a_finished_folder_of_version_3_is_reused(tmp_path):
    """It measured Z0 and Z1 of cos(0.35) |00⟩ + sin(0.35) |11⟩."""
    shutil.unpack_archive(SAMPLES / "finished-run-v3.tar.gz", tmp_path)
    result = reuse(tmp_path, ["Z0", "Z1", "Z0 Z1"])
    assert_agrees(result, [np.cos(0.7), np.cos(0.7), 1])
    assert result.values[:2] == pytest.approx(plpec.Result.load(tmp_path).values, abs=1e-5)
