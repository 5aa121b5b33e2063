"""Cirq's simulators, with the planted noise written into the compiled circuits."""

import functools
from collections.abc import Iterator
from typing import Any

import cirq
import numpy as np
import stim

from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError
from plpec.execution.backend import Edges
from plpec.execution.batch import Batch
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.ir.pauli import Array
from plpec.noise import small
from plpec.public.model import NoiseModel
from plpec_cirq import compiler

MAX_WIDTH = 28
MAX_DENSITY_WIDTH = 7


class PauliMixture(cirq.AsymmetricDepolarizingChannel):  # type: ignore[misc]
    """The same channel, applied to a density matrix in one product, not one for each Pauli."""

    @functools.cached_property
    def _superoperator(self) -> Array:
        return np.asarray(cirq.kraus_to_superoperator(cirq.kraus(self))).reshape(
            (2,) * 4 * self.num_qubits()
        )

    def _apply_channel_(self, args: Any) -> Any:
        matrix, axes = (
            self._superoperator.astype(args.target_tensor.dtype),
            [*args.left_axes, *args.right_axes],
        )
        return cirq.targeted_left_multiply(matrix, args.target_tensor, axes, out=args.out_buffer)


class CirqSimulator(Simulator):
    """Clifford circuits go to Stim; others to a density matrix, or to qsim if they are wide."""

    seconds_per_instance = 2e-2

    def __init__(self, noise: NoiseModel | None = None, edges: Edges | None = None) -> None:
        super().__init__("cirq", noise, edges)
        self._moments: dict[object, list[cirq.Moment]] = {}

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        if not circuit.is_clifford and len(circuit.qubits) > MAX_WIDTH:
            raise PlpecError(
                f"The circuit is too wide to simulate: it has {len(circuit.qubits)} qubits, and "
                f"state vectors end at {MAX_WIDTH}. Use fewer qubits, Clifford angles, or a device."
            )

    def run(self, batch: Batch) -> Array:
        labels = batch.circuit.qubits
        qubits = cirq.LineQubit.range(len(labels))

        def noise(part: Layer | str) -> list[cirq.Moment]:
            if (part, labels) not in self._moments:
                self._moments[part, labels] = cirq.Circuit(
                    PauliMixture(error_probabilities=small.mixture(group, wires)).on(
                        *(qubits[k] for k in wires)
                    )
                    for wires, group in small.grouped(self._planted(part, labels)).items()
                ).moments
            return list(self._moments[part, labels])

        programs = compiler.circuits(batch, qubits, noise)
        if batch.circuit.is_clifford:
            return _with_stim(programs, batch)
        if len(qubits) <= MAX_DENSITY_WIDTH:
            sampler = cirq.DensityMatrixSimulator(
                seed=batch.seed, dtype=np.complex128, split_untangled_states=False
            )
        else:
            import qsimcirq

            sampler = qsimcirq.QSimSimulator(seed=batch.seed)
        return compiler.sample(sampler, programs, batch)


def _with_stim(programs: Iterator[cirq.Circuit], batch: Batch) -> Array:
    """The instances share their operation objects, so each of those is converted once."""
    rng, converted, bits = np.random.default_rng(batch.seed), {}, []
    for program in programs:
        circuit = stim.Circuit()
        for operation in program.all_operations():
            if id(operation) not in converted:
                converted[id(operation)] = operation, _to_stim(operation)
            circuit += converted[id(operation)][1]
        sampler = circuit.compile_sampler(seed=int(rng.integers(2**63)))
        bits.append(sampler.sample(batch.shots, bit_packed=True))
    return np.array(bits)


@functools.lru_cache(maxsize=4096)
def _to_stim(operation: cirq.Operation) -> stim.Circuit:
    import stimcirq

    wires, gate = [qubit.x for qubit in operation.qubits], operation.gate
    if isinstance(gate, cirq.PhasedXZGate | cirq.MatrixGate):  # stimcirq knows few of these by name
        small = stim.Tableau.from_unitary_matrix(cirq.unitary(gate), endian="big").to_circuit()
        return stim.Circuit(
            "\n".join(
                f"{item.name} " + " ".join(str(wires[t.value]) for t in item.targets_copy())
                for item in small
            )
        )
    if isinstance(gate, PauliMixture):  # stimcirq lacks channels on several qubits
        lines: list[str] = []
        left = 1.0
        for label, chance in gate.error_probabilities.items():
            if targets := [
                f"{letter}{wire}"
                for letter, wire in zip(label, wires, strict=True)
                if letter != "I"
            ]:
                lines.append(
                    f"{'ELSE_CORRELATED_ERROR' if lines else 'E'}({chance / left!r}) "
                    f"{' '.join(targets)}"
                )
                left -= chance
        return stim.Circuit("\n".join(lines))
    return stimcirq.cirq_circuit_to_stim_circuit(
        cirq.Circuit(operation), qubit_to_index_dict=dict(zip(operation.qubits, wires, strict=True))
    )
