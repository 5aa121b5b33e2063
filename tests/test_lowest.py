"""What `.ci/run` adds at the lowest versions that pyproject.toml allows."""

import importlib
import pkgutil

import pytest

import plpec

# Each package, and the SDK without which it is not expected to load.
PACKAGES = {"plpec": "stim", "plpec_local": "stim", "plpec_qiskit": "qiskit", "plpec_cirq": "cirq"}
BELL = 'include "stdgates.inc"; qubit[2] q; ry(pi/3) q[0]; ctrl @ x q[0], q[1];'


@pytest.mark.parametrize("package", PACKAGES)
def test_every_module_imports(package):
    pytest.importorskip(PACKAGES[package])
    path = importlib.import_module(package).__path__
    for module in pkgutil.walk_packages(path, f"{package}."):
        if module.name.startswith("plpec_qiskit.ibm") and not importlib.util.find_spec(
            "qiskit_ibm_runtime"
        ):
            continue
        if not module.name.endswith("__main__"):
            assert importlib.import_module(module.name).__name__ == module.name


@pytest.mark.parametrize(
    ("backend", "sdk"), [("local", "qiskit"), ("aer", "qiskit"), ("cirq", "cirq")]
)
def test_each_simulator_mitigates(backend, sdk):
    pytest.importorskip(sdk)
    (layer,) = plpec.as_circuit(BELL).unique_layers
    noise = plpec.NoiseModel({layer: {"X1": 0.1, "Z0 X1": 0.05}})
    device = plpec.as_backend(backend, noise=noise)
    result = plpec.mitigate(BELL, "Z1", device, noise=noise, precision=0.02, seed=0)
    # Unmitigated, it is 0.37.
    assert result.values == pytest.approx(0.5, abs=0.08)
