"""What is written says what it is, and what it leaves out."""

import warnings
from pathlib import Path

import pytest

from plpec import Benchmark, Layer, NoiseModel, PlpecError, PlpecWarning, Result
from plpec_qiskit.exchange import to_aer_error, to_noise_learner_result, to_pauli_lindblad_map

SAMPLES = Path(__file__).parents[1] / "samples"
CX = Layer([("cx", 0, 1)])


@pytest.mark.parametrize(
    ("kind", "sample", "name"),
    [
        (NoiseModel, "noise-model-v1.json", "day1.csv"),
        (Result, "result-v1.json", "day1.NPZ"),
        (Benchmark, "benchmark-v1.json", "day1.xlsx"),
    ],
)
def test_json_is_not_saved_under_another_formats_name(tmp_path, kind, sample, name):
    value = kind.load(SAMPLES / sample)
    with pytest.raises(PlpecError, match="is JSON, not"):
        value.save(tmp_path / name)
    value.save(tmp_path / "day1.model")
    assert [path.name for path in tmp_path.iterdir()] == ["day1.model"]


@pytest.mark.parametrize(
    "export",
    [
        lambda noise: to_noise_learner_result(noise, side="before"),
        lambda noise: to_pauli_lindblad_map(noise, CX, side="before", qubits=[0, 1]),
        lambda noise: to_aer_error(noise, CX, side="before", qubits=[0, 1]),
    ],
)
def test_an_export_warns_that_it_drops_preparation_noise(export):
    layers = {CX: {"X0": 0.01}}
    with pytest.warns(PlpecWarning, match="preparation noise"):
        export(NoiseModel(layers, preparation={"X1": 0.02}))
    with warnings.catch_warnings(action="error", category=PlpecWarning):
        export(NoiseModel(layers, readout={"X1": 0.02}))
