"""Wide projectors: right values, little memory, and classical time linear in the width."""

import resource

import numpy as np
from common import Replay, best_time, in_new_process
from helpers import chain, planted
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import plpec


def _mirror(width):
    half = QuantumCircuit(width)
    half.h(range(0, width, 2))
    for start in 0, 1:
        half.cx(range(start, width - 1, 2), range(start + 1, width, 2))
        half.s(range(start, width, 3))
    return half.compose(half.inverse())


def _kernel(width):
    """The overlap of two nearby points under a feature map of rotations and CZ gates."""

    def feature_map(point):
        circuit = QuantumCircuit(width)
        for start in 0, 1:
            for qubit in range(width):
                circuit.ry(point[qubit], qubit)
            circuit.cz(range(start, width - 1, 2), range(start + 1, width, 2))
        return circuit

    rng = np.random.default_rng(0)
    point = rng.uniform(0, np.pi, width)
    return feature_map(point).compose(feature_map(point + rng.normal(0, 0.15, width)).inverse())


def _device(circuit, readout=0.01):
    width, layers = circuit.num_qubits, plpec.as_circuit(circuit).unique_layers
    noise = planted(layers, width, gamma=1.12, edges=chain(width), readout=readout)
    return noise, plpec.as_backend(noise=noise, edges=chain(width))


def all_zeros(kind):
    if kind == "mirror":
        circuit, ideal, size = _mirror(40), 1.0, {"precision": 0.03}
    else:  # each instance is simulated on a state vector of a million amplitudes
        circuit, size = _kernel(20), {"instances": 150, "shots": 16}
        ideal = abs(Statevector(circuit).data[0]) ** 2
    zeros = plpec.bit_strings("0" * circuit.num_qubits)
    entry = plpec.mitigate(circuit, zeros, _device(circuit)[1], seed=0, **size)[0]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return entry.value, entry.error, entry.unmitigated, ideal, megabytes


def wide_projectors():
    for kind, name in ("mirror", "A 40-qubit mirror"), ("kernel", "A 20-qubit kernel"):
        value, error, raw, ideal, megabytes = in_new_process("projectors", f"all_zeros({kind!r})")
        figure = f"{value:.3f} ± {error:.3f} for {ideal:.3f} (raw {raw:.3f}), in {megabytes:.0f} MB"
        is_met = abs(value - ideal) < 4 * error and megabytes < 1000
        yield f"{name}, with learning", figure, "4 errors, 1 GB", is_met


def projector_time():
    def seconds(width):
        circuit = _mirror(width)
        noise, device = _device(circuit, readout=0.2 / width)
        job = circuit, plpec.bit_strings("0" * width), Replay(device)
        return best_time(lambda: plpec.mitigate(*job, noise=noise, instances=2000, seed=0))

    narrow, wide = seconds(40), seconds(400)
    figure = f"{wide / narrow:.1f} times ({narrow:.2f} s, {wide:.2f} s)"
    yield "Classical time at 400 qubits over that at 40", figure, "≤ 13", wide / narrow <= 13


STUDIES = [wide_projectors, projector_time]
