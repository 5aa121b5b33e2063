"""IQM's own fake devices. `.ci/run` gives them an environment, since they pin an older Qiskit."""

from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

import plpec
from plpec.testing import check_backend
from plpec_qiskit.counts import shots_in

iqm = pytest.importorskip("iqm.qiskit_iqm")
garnet = pytest.importorskip("iqm.qiskit_iqm.fake_backends.fake_garnet")


@pytest.mark.parametrize("fake", [iqm.IQMFakeAdonis, garnet.IQMFakeGarnet])
def test_the_fake_devices_conform(fake):
    assert check_backend(fake(), qubits=5) is None  # it raises otherwise


def test_a_mitigated_value_agrees_with_the_exact_one():
    circuit = QuantumCircuit(2)  # Adonis has no edge (0, 1), so this is placed too
    circuit.ry(0.5, 0)
    for _ in range(3):
        circuit.cx(0, 1)
        circuit.barrier()
    exact = Statevector(circuit).expectation_value(SparsePauliOp("ZI")).real
    device = iqm.IQMFakeAdonis()
    model = plpec.learn(circuit, device, depths=[0, 2, 6], instances=32, shots=1000, seed=0)
    result = plpec.mitigate(circuit, "Z1", device, noise=model, instances=2000, shots=20, seed=0)
    # The fake takes no seed, so the bound is wide. The noise alone takes off three times as much.
    bound = 0.05
    assert result.errors[0] < bound / 5
    assert abs(result.values[0] - exact) < bound < (exact - result.unmitigated[0]) / 2


def test_the_spelling_of_real_jobs_is_read():
    """The client's own formatting of what a server sends: clbit 0 is 1 in the first shot only."""
    sent = {
        f"plpec_3_0_{k}": [[bit] for bit in row] for k, row in enumerate([[1, 0], [1, 1], [0, 0]])
    }
    memory = iqm.IQMJob._iqm_format_measurement_results(sent, requested_shots=2)
    for data in ({"memory": memory}, {"memory": memory, "counts": Counter(memory)}):
        assert np.array_equal(shots_in(data, shots=2, bits=3), [[0b011], [0b010]])


def test_a_resonator_device_is_refused_for_its_move_gates():
    with pytest.raises(plpec.PlpecError, match=r"through a resonator.*move gates"):
        plpec.as_backend(iqm.IQMFakeDeneb())
