"""Aer, with planted noise or its own."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerError, AerSimulator
from qiskit_aer.noise import PauliLindbladError, RelaxationNoisePass, pauli_error

from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError
from plpec.execution.backend import Edges
from plpec.execution.batch import Batch
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.ir.pauli import Array
from plpec.noise import small
from plpec.noise.generators import Generators
from plpec.public.model import NoiseModel
from plpec_qiskit import compiler
from plpec_qiskit.slots import ONE_U, RZ_SX

MAX_WIDTH = 28
MAX_DENSITY_WIDTH = 8
MAX_SHOTS = 2048  # Aer seeds instances 2113 apart, and a shot's seed counts up from there
_UNKNOWN_GATES = {"iswap", "dcx", "xx_plus_yy", "xx_minus_yy", "cs", "csdg"}  # to Aer


def too_wide(circuit: Circuit) -> PlpecError:
    return PlpecError(
        f"The circuit is too wide to simulate: it has {len(circuit.qubits)} qubits, and state "
        f"vectors end at {MAX_WIDTH}. Use fewer qubits, or a Clifford circuit with Pauli noise."
    )


def method_for(circuit: Circuit, simulator: AerSimulator, plain_gates: bool = True) -> str:
    """`plain_gates` says that the circuit is compiled to gates that the stabilizer method has."""
    chosen, width = simulator.options.method, len(circuit.qubits)
    if chosen == "stabilizer" and not circuit.is_clifford:
        raise PlpecError("Aer's stabilizer method needs a Clifford circuit. Choose another method.")
    if chosen == "automatic":
        clifford = plain_gates and circuit.is_clifford and simulator.options.noise_model is None
        chosen = (
            "density_matrix"
            if width <= MAX_DENSITY_WIDTH
            else "stabilizer"
            if clifford
            else "statevector"
        )
    if width > {"statevector": MAX_WIDTH, "density_matrix": MAX_WIDTH // 2}.get(chosen, width):
        raise too_wide(circuit)
    return str(chosen)


def relaxation_of(model: Any) -> list[Any]:
    """The passes by which a device's noise model relaxes delays, if it has no other passes."""
    passes = getattr(model, "_custom_noise_passes", [])
    plain = all(isinstance(p, RelaxationNoisePass) and p._ops == (Delay,) for p in passes)
    return list(passes) if plain else []


def noise_on(model: Any, qubits: Sequence[int]) -> Any:
    """A noise model without `relaxation_of` it, or other qubits' errors, which slow every run."""
    if model is None:
        return None
    model, active = copy.copy(model), set(qubits)
    if relaxation_of(model):
        model._custom_noise_passes = []
    model._local_quantum_errors = {
        name: {wires: error for wires, error in errors.items() if active.issuperset(wires)}
        for name, errors in model._local_quantum_errors.items()
    }
    model._local_readout_errors = {
        wires: error
        for wires, error in model._local_readout_errors.items()
        if active.issuperset(wires)
    }
    return model


def spell_out_gates(circuit: QuantumCircuit) -> None:
    """Write the gates that Aer lacks as matrices, with the labels by which it finds their noise."""
    if _UNKNOWN_GATES.isdisjoint(circuit.count_ops()):
        return
    for position, item in enumerate(circuit.data):
        if item.name in _UNKNOWN_GATES:
            matrix = UnitaryGate(item.operation.to_matrix(), label=item.name)
            circuit.data[position] = item.replace(operation=matrix, params=matrix.params)


def run(
    simulator: AerSimulator, circuit: QuantumCircuit, values: Array, batch: Batch, **options: Any
) -> Array:
    rng, size = np.random.default_rng(batch.seed), -(-circuit.num_clbits // 8)
    binds = [dict(zip(circuit.parameters, values.T.tolist(), strict=True))]
    options |= {"parameter_binds": binds, "memory": False}
    options |= {"runtime_parameter_bind_enable": options["method"] == "density_matrix"}
    options |= {"shot_branching_enable": options["method"] == "statevector"}
    parts = []
    for done in range(0, batch.shots, MAX_SHOTS):
        shots = min(MAX_SHOTS, batch.shots - done)
        seed = int(rng.integers(2**62))
        try:
            result = simulator.run(circuit, shots=shots, seed_simulator=seed, **options).result()
        except AerError as error:
            raise PlpecError(
                f"Aer could not run the circuit: {error.message}. Check that its method and its "
                "noise model's basis_gates include the target's gates."
            ) from error
        if not result.success:
            raise PlpecError(f"Aer could not run the circuit: {result.status}")
        counts = [item for experiment in result.results for item in experiment.data.counts.items()]
        outcomes = b"".join(int(key, 16).to_bytes(size, "little") for key, _ in counts)
        rows = (
            np.frombuffer(outcomes, np.uint8)
            .reshape(-1, size)
            .repeat([n for _, n in counts], axis=0)
        )
        parts.append(rows.reshape(batch.instances, shots, size))
    bits = np.concatenate(parts, axis=1)  # counts have no order, so give the shots a random one
    return np.take_along_axis(bits, rng.random(bits.shape[:2]).argsort()[..., None], axis=1)


class AerBackend(Simulator):
    """Aer, with the planted noise written into the compiled circuit."""

    seconds_per_instance = 5e-3

    def __init__(self, noise: NoiseModel | None = None, edges: Edges | None = None) -> None:
        super().__init__("aer", noise, edges)
        self._errors: dict[object, list[tuple[Any, Sequence[int]]]] = {}

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        method_for(circuit, AerSimulator())

    def run(self, batch: Batch) -> Array:
        qubits, simulator = batch.circuit.qubits, AerSimulator()
        wire = {qubit: k for k, qubit in enumerate(qubits)}

        def add_noise(body: QuantumCircuit, part: Layer | str) -> None:
            if (part, qubits) not in self._errors:
                groups = small.grouped(self._planted(part, qubits)).items()
                self._errors[part, qubits] = [
                    (_error(group, wires), wires) for wires, group in groups
                ]
            for error, wires in self._errors[part, qubits]:
                body.append(error, wires, copy=False)

        def write(body: QuantumCircuit, layer: Layer) -> None:
            add_noise(body, layer)
            for kind, a, b in layer.gates:
                body.compose(compiler.gate_circuit(kind), [wire[a], wire[b]], inplace=True)

        method = method_for(batch.circuit, simulator)
        core, values = compiler.template(
            batch, len(wire), range(len(wire)), write, RZ_SX if method == "stabilizer" else ONE_U
        )
        circuit = core.copy_empty_like()
        add_noise(circuit, "preparation")
        for position, instruction in enumerate(core.data):
            if position == len(core) - len(wire):
                add_noise(circuit, "readout")
            circuit._append(instruction)
        return run(simulator, circuit, values, batch, method=method)


def _error(group: Generators, wires: Sequence[int]) -> Any:
    """One error for a whole edge is several times faster than one for each generator."""
    if len(wires) > 2:
        labels = [label[::-1] for label in small.labels(group.paulis, wires)]
        return PauliLindbladError(labels, group.rates).to_instruction()
    return pauli_error(
        [(label[::-1], chance) for label, chance in small.mixture(group, wires).items()]
    ).to_instruction()
