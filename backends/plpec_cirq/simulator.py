"""Cirq's simulators, with the planted noise written into the compiled circuits."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import stim

from plpec import Batch, Circuit, Layer, NoiseModel, PlpecError
from plpec.extend import Edges, PackedBits, Simulator, Unitaries
from plpec_cirq import compiler, trajectories

MAX_WIDTH = 28  # qsim's state vector then takes 2 GB
MAX_DENSITY_WIDTH = 7  # up to here, one density matrix is faster than a state for each shot


class PauliMixture(cirq.AsymmetricDepolarizingChannel):  # type: ignore[misc]
    """The same channel, applied to a density matrix in one product, not one for each Pauli."""

    @functools.cached_property
    def _superoperator(self) -> Unitaries:
        """With an axis for each qubit's row and column of ρ, both out and in."""
        matrix = np.asarray(cirq.kraus_to_superoperator(cirq.kraus(self)))
        return matrix.reshape((2,) * (4 * self.num_qubits()))

    def _apply_channel_(self, args: Any) -> Any:
        matrix = self._superoperator.astype(args.target_tensor.dtype)
        axes = [*args.left_axes, *args.right_axes]
        return cirq.targeted_left_multiply(matrix, args.target_tensor, axes, out=args.out_buffer)


class CirqSimulator(Simulator):
    """Clifford circuits go to Stim; others to a density matrix, or to qsim if they are wide.

    Dynamic circuits that are not Clifford take a state vector for each shot.
    """

    seconds_per_instance = 2e-2

    def __init__(self, noise: NoiseModel | None = None, edges: Edges | None = None) -> None:
        super().__init__("cirq", noise, edges)
        self._moments: dict[tuple[Layer | str, tuple[int, ...]], list[cirq.Moment]] = {}

    def offers_rzz(self) -> bool:
        return self.fractional

    def offers_dynamic(self) -> bool:
        return True

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        if circuit.is_dynamic and not circuit.is_clifford:
            columns = set(range(len(circuit.qubits)))
            for layer in circuit.unique_layers:
                columns.update(*(x.columns for x in self.small_channels(layer, circuit.qubits)))
            if len(columns) > trajectories.MAX_WIDTH:
                raise PlpecError(
                    f"The dynamic circuit is too wide to simulate: with the ancillas for its "
                    f"noise it has {len(columns)} qubits, and the limit is "
                    f"{trajectories.MAX_WIDTH}. Use fewer qubits, Clifford angles, or a device."
                )
        if not circuit.is_clifford and len(circuit.qubits) > MAX_WIDTH:
            raise PlpecError(
                f"The circuit is too wide to simulate: it has {len(circuit.qubits)} qubits, and "
                f"state vectors end at {MAX_WIDTH}. Use fewer qubits, Clifford angles, or a device."
            )

    def run(self, batch: Batch) -> PackedBits:
        qubits = batch.circuit.qubits
        wires = cirq.LineQubit.range(2 * len(qubits))  # each has an ancilla, used only if noisy
        programs = compiler.circuits(
            batch, wires, lambda part: self._noise_moments(part, qubits), self.rzz_angles
        )
        if batch.circuit.is_clifford:
            return _with_stim(programs, batch)
        if batch.circuit.is_dynamic:
            return trajectories.sample((list(each.all_operations()) for each in programs), batch)
        if len(qubits) <= MAX_DENSITY_WIDTH:
            sampler = cirq.DensityMatrixSimulator(
                seed=batch.seed, dtype=np.complex128, split_untangled_states=False
            )
        else:
            import qsimcirq

            sampler = qsimcirq.QSimSimulator(seed=batch.seed)
        return compiler.sample(sampler, programs, batch)

    def _noise_moments(self, part: Layer | str, qubits: tuple[int, ...]) -> list[cirq.Moment]:
        if (part, qubits) not in self._moments:
            operations = []
            for channel in self.small_channels(part, qubits):
                mixture = PauliMixture(error_probabilities=channel.probabilities())
                operations.append(mixture.on(*map(cirq.LineQubit, channel.columns)))
            self._moments[part, qubits] = list(cirq.Circuit(operations).moments)
        return list(self._moments[part, qubits])


class Converted(NamedTuple):
    operation: cirq.Operation  # held so that no other object can take its id
    circuit: stim.Circuit


def _with_stim(programs: Iterator[cirq.Circuit], batch: Batch) -> PackedBits:
    """The instances share their operation objects, and an id is found faster than a hash."""
    rng = np.random.default_rng(batch.seed)
    by_id: dict[int, Converted] = {}
    bits = []
    for program in programs:
        circuit = stim.Circuit()
        for operation in program.all_operations():
            if id(operation) not in by_id:
                converted = (
                    _controlled_to_stim(operation, circuit.num_measurements)
                    if operation.classical_controls
                    else _to_stim(operation)
                )
                by_id[id(operation)] = Converted(operation, converted)
            circuit += by_id[id(operation)].circuit
        sampler = circuit.compile_sampler(seed=int(rng.integers(2**63)))
        # Stim has the records first, and a batch's outcomes have them last.
        outcomes = np.roll(sampler.sample(batch.shots), -batch.circuit.records, axis=1)
        bits.append(np.packbits(outcomes, axis=1, bitorder="little"))
    return np.array(bits)


def _controlled_to_stim(operation: cirq.Operation, records_so_far: int) -> stim.Circuit:
    """A Pauli on a parity is that Pauli on each record. Stim counts those back from the latest."""
    letter, (qubit,) = operation.without_classical_controls().gate, operation.qubits
    assert isinstance(qubit, cirq.LineQubit)
    records = sorted(map(compiler.record_of, cirq.control_keys(operation)))
    lines = (f"C{letter} rec[{record - records_so_far}] {qubit.x}" for record in records)
    return stim.Circuit("\n".join(lines))


@functools.lru_cache(maxsize=4096)
def _to_stim(operation: cirq.Operation) -> stim.Circuit:
    import stimcirq

    gate = operation.gate
    wires = [qubit.x for qubit in operation.qubits]
    if isinstance(gate, cirq.PhasedXZGate | cirq.MatrixGate):  # stimcirq knows few of these by name
        return _clifford_to_stim(cirq.unitary(gate), wires)
    if isinstance(gate, PauliMixture):  # stimcirq lacks channels on several qubits
        return _mixture_to_stim(gate, wires)
    return stimcirq.cirq_circuit_to_stim_circuit(
        cirq.Circuit(operation), qubit_to_index_dict=dict(zip(operation.qubits, wires, strict=True))
    )


def _clifford_to_stim(unitary: Unitaries, wires: Sequence[int]) -> stim.Circuit:
    circuit = stim.Circuit()
    for gate in stim.Tableau.from_unitary_matrix(unitary, endian="big").to_circuit():
        circuit.append(gate.name, [wires[target.value] for target in gate.targets_copy()])
    return circuit


def _mixture_to_stim(mixture: PauliMixture, wires: Sequence[int]) -> stim.Circuit:
    """A chain of errors, each with its probability given that no earlier one occurred."""
    lines: list[str] = []
    none_so_far = 1.0
    for label, chance in mixture.error_probabilities.items():
        factors = zip(label, wires, strict=True)
        pauli = " ".join(f"{letter}{wire}" for letter, wire in factors if letter != "I")
        if pauli:
            name = "ELSE_CORRELATED_ERROR" if lines else "CORRELATED_ERROR"
            lines.append(f"{name}({chance / none_so_far!r}) {pauli}")
            none_so_far -= chance
    return stim.Circuit("\n".join(lines))
