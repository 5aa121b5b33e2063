"""Braket's local simulator, with planted noise."""

import functools

import numpy as np
from braket.default_simulator.gate_operations import ZZ

from plpec import Batch, Circuit, Layer, NoiseModel
from plpec.extend import Edges, Floats, PackedBits, Simulator, Unitaries, gate_matrix, pair_gates
from plpec_braket import engine
from plpec_braket.engine import Step, conjugation


class BraketSimulator(Simulator):
    """One density matrix for each instance, from which all its shots are drawn."""

    seconds_per_shot = 1e-6
    seconds_per_instance = 3e-3

    def __init__(self, noise: NoiseModel | None = None, edges: Edges | None = None) -> None:
        super().__init__("braket", noise, edges)

    def offers_rzz(self) -> bool:
        return self.fractional

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        engine.check_width(circuit)

    def run(self, batch: Batch) -> PackedBits:
        circuit, qubits = batch.circuit, batch.circuit.qubits
        layers = {layer: self._noisy_layer(layer, qubits) for layer in circuit.unique_layers}
        slots = conjugation(_unitaries(batch.angles()))
        steps = self._noise_on("preparation", qubits)
        for time in range(len(circuit.slots)):
            steps += [Step(slots[:, time, k], (k,)) for k in range(len(qubits))]
            if time < len(circuit.layers):
                steps += layers[circuit.layers[time]]
        steps += self._noise_on("readout", qubits)
        return engine.sample(steps, len(qubits), batch.instances, batch.shots, batch.seed)

    def _noisy_layer(self, layer: Layer, qubits: tuple[int, ...]) -> list[Step]:
        steps, angles = self._noise_on(layer, qubits), self.rzz_angles(layer)
        for kind, a, b, *_ in pair_gates(layer):
            gate = ZZ([0, 1], angles[a, b]).matrix if kind == "rzz" else gate_matrix(kind)
            steps.append(Step(conjugation(gate), (qubits.index(a), qubits.index(b))))
        return steps

    def _noise_on(self, part: Layer | str, qubits: tuple[int, ...]) -> list[Step]:
        steps = []
        for channel in self.small_channels(part, qubits):
            chances = channel.probabilities()
            paulis = np.array([_pauli_conjugation(label) for label in chances])
            steps.append(Step(np.tensordot(list(chances.values()), paulis, 1), channel.columns))
        return steps


def _unitaries(angles: Floats) -> Unitaries:
    """U = Rz(φ) Ry(θ) Rz(λ), up to a phase."""
    theta, phi, lam = np.moveaxis(angles, -1, 0)
    cos, sin = np.cos(theta / 2), np.sin(theta / 2)
    entries = [cos, -np.exp(1j * lam) * sin, np.exp(1j * phi) * sin, np.exp(1j * (phi + lam)) * cos]
    return np.stack(entries, axis=-1).reshape(*theta.shape, 2, 2)


@functools.lru_cache(maxsize=256)
def _pauli_conjugation(label: str) -> Unitaries:
    return conjugation(functools.reduce(np.kron, map(gate_matrix, label)))
