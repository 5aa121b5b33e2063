"""Aer, with planted noise or its own."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerError, AerSimulator
from qiskit_aer.noise import PauliLindbladError, RelaxationNoisePass, pauli_error

from plpec import Batch, Circuit, Layer, NoiseModel, PlpecError
from plpec.extend import DynamicLayer, Edges, Floats, PackedBits, Simulator, SmallChannel
from plpec_qiskit import compiler, mid_circuit
from plpec_qiskit.slots import ONE_U, RZ_SX

MAX_WIDTH = 28  # a state vector then takes 4 GB, as does a density matrix of half the width
MAX_DENSITY_WIDTH = 8  # up to here, one density matrix is faster than a state for each shot
MAX_MIXTURE_WIDTH = 2  # a wider channel has too many Paulis to list them all
MAX_SHOTS = 2048  # Aer seeds instances 2113 apart, and a shot's seed counts up from there
_UNKNOWN_GATES = {"iswap", "dcx", "xx_plus_yy", "xx_minus_yy", "cs", "csdg"}  # to Aer


def too_wide(circuit: Circuit) -> PlpecError:
    return PlpecError(
        f"The circuit is too wide to simulate: it has {len(circuit.qubits)} qubits, and state "
        f"vectors end at {MAX_WIDTH}. Use fewer qubits, or a Clifford circuit with Pauli noise."
    )


def method_for(
    circuit: Circuit, simulator: AerSimulator, plain_gates: bool = True, ancillas: int = 0
) -> str:
    """`plain_gates` says that the circuit is compiled to gates that the stabilizer method has."""
    method = str(simulator.options.method)
    width = len(circuit.qubits) + ancillas
    if method == "stabilizer" and not circuit.is_clifford:
        raise PlpecError("Aer's stabilizer method needs a Clifford circuit. Choose another method.")
    if method == "automatic":
        if width <= MAX_DENSITY_WIDTH:
            # A dynamic circuit is run for each shot, so a density matrix would save nothing.
            method = "statevector" if circuit.is_dynamic else "density_matrix"
        elif plain_gates and circuit.is_clifford and simulator.options.noise_model is None:
            method = "stabilizer"
        else:
            method = "statevector"
    limits = {"statevector": MAX_WIDTH, "density_matrix": MAX_WIDTH // 2}
    if method in limits and width > limits[method]:
        raise too_wide(circuit)
    return method


def relaxation_of(model: Any) -> list[Any]:
    """The passes by which a device's noise model relaxes delays, if it has no other passes."""
    passes = getattr(model, "_custom_noise_passes", [])
    return list(passes) if all(map(_relaxes_delays, passes)) else []


def _relaxes_delays(noise_pass: Any) -> bool:
    if not isinstance(noise_pass, RelaxationNoisePass):
        return False
    return bool(noise_pass._ops == (Delay,))  # noqa: SLF001


def noise_on(model: Any, qubits: Sequence[int]) -> Any:
    """Copy a noise model without its relaxation passes and other qubits' errors, for speed."""
    if model is None:
        return None
    active = set(qubits)

    def on_active(errors: dict[tuple[int, ...], Any]) -> dict[tuple[int, ...], Any]:
        return {wires: error for wires, error in errors.items() if active.issuperset(wires)}

    # Aer has no public way to take errors out of a model.
    model = copy.copy(model)
    if relaxation_of(model):
        model._custom_noise_passes = []  # noqa: SLF001
    by_gate = model._local_quantum_errors.items()  # noqa: SLF001
    model._local_quantum_errors = {gate: on_active(e) for gate, e in by_gate}  # noqa: SLF001
    model._local_readout_errors = on_active(model._local_readout_errors)  # noqa: SLF001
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
    simulator: AerSimulator, circuit: QuantumCircuit, values: Floats, batch: Batch, **options: Any
) -> PackedBits:
    """Run a template for each row of `values`: (instances, parameters). Give `method=`."""
    # Aer 0.18's shot branching gives wrong outcomes for noisy dynamic circuits.
    may_branch = not batch.circuit.is_dynamic
    options |= {
        "parameter_binds": [dict(zip(circuit.parameters, values.T.tolist(), strict=True))],
        "memory": False,
        "runtime_parameter_bind_enable": options["method"] == "density_matrix",
        "shot_branching_enable": options["method"] == "statevector" and may_branch,
    }
    rng = np.random.default_rng(batch.seed)
    bytes_per_shot = math.ceil(circuit.cregs[0].size / 8)
    parts = []
    for done in range(0, batch.shots, MAX_SHOTS):
        shots = min(MAX_SHOTS, batch.shots - done)
        seed = int(rng.integers(2**62))
        result = _result(simulator, circuit, shots=shots, seed_simulator=seed, **options)
        outcomes = _outcomes(result, bytes_per_shot)
        parts.append(outcomes.reshape(batch.instances, shots, bytes_per_shot))
    bits = np.concatenate(parts, axis=1)
    order = rng.random(bits.shape[:2]).argsort()  # counts have none, so give the shots a random one
    return np.take_along_axis(bits, order[..., None], axis=1)


def _result(simulator: AerSimulator, circuit: QuantumCircuit, **options: Any) -> Any:
    try:
        result = simulator.run(circuit, **options).result()
    except AerError as error:
        raise PlpecError(
            f"Aer could not run the circuit: {error.message}. Check that its method and its "
            "noise model's basis_gates include the target's gates."
        ) from error
    if not result.success:
        raise PlpecError(f"Aer could not run the circuit: {result.status}")
    return result


def _outcomes(result: Any, bytes_per_shot: int) -> PackedBits:
    """Aer's counts of hexadecimal keys as a row for each shot, instance after instance."""
    counts = [item for experiment in result.results for item in experiment.data.counts.items()]
    packed = b"".join(int(key, 16).to_bytes(bytes_per_shot, "little") for key, _ in counts)
    distinct = np.frombuffer(packed, np.uint8).reshape(-1, bytes_per_shot)
    return distinct.repeat([count for _, count in counts], axis=0)


class PlacedError(NamedTuple):
    instruction: Any
    wires: tuple[int, ...]


class AerBackend(Simulator):
    """Aer, with the planted noise written into the compiled circuit."""

    seconds_per_instance = 5e-3

    def __init__(self, noise: NoiseModel | None = None, edges: Edges | None = None) -> None:
        super().__init__("aer", noise, edges)
        self._errors: dict[tuple[Layer | str, tuple[int, ...]], list[PlacedError]] = {}

    def offers_rzz(self) -> bool:
        return self.fractional

    def offers_dynamic(self) -> bool:
        return True

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        self._method(circuit)  # which refuses a circuit that is too wide

    def _method(self, circuit: Circuit) -> str:
        layers = compiler.steps_of(circuit)
        ancillas = max((len(self._ancillas(x, circuit.qubits)) for x in layers), default=0)
        return method_for(circuit, AerSimulator(), ancillas=ancillas)

    def run(self, batch: Batch) -> PackedBits:
        qubits = batch.circuit.qubits
        wire = {qubit: k for k, qubit in enumerate(qubits)}
        steps = compiler.steps_of(batch.circuit)
        width = len(qubits) + max((len(self._ancillas(x, qubits)) for x in steps), default=0)

        def write_layer(body: QuantumCircuit, layer: Layer) -> None:
            self._add_noise(body, layer, qubits)
            if layer in steps:
                _write_measurements(body, steps[layer], len(qubits), self._ancillas(layer, qubits))
            for kind, a, b in compiler.cliffords_in(layer):
                body.compose(compiler.gate_circuit(kind), [wire[a], wire[b]], inplace=True)
            for (a, b), angle in self.rzz_angles(layer).items():
                body.rzz(angle, wire[a], wire[b])

        simulator = AerSimulator()
        method = self._method(batch.circuit)
        slot_form = RZ_SX if method == "stabilizer" else ONE_U
        template, values = compiler.template(
            batch, width, range(len(qubits)), write_layer, slot_form
        )
        return run(simulator, self._with_noisy_ends(template, qubits), values, batch, method=method)

    def _with_noisy_ends(self, template: QuantumCircuit, qubits: tuple[int, ...]) -> QuantumCircuit:
        """Add the noise of preparation and readout. A template ends by measuring each qubit."""
        first_measurement = len(template) - len(qubits)
        circuit = template.copy_empty_like()
        self._add_noise(circuit, "preparation", qubits)
        for position, instruction in enumerate(template.data):
            if position == first_measurement:
                self._add_noise(circuit, "readout", qubits)
            circuit._append(instruction)  # noqa: SLF001 (Qiskit's documented fast path)
        return circuit

    def _add_noise(self, body: QuantumCircuit, part: Layer | str, qubits: tuple[int, ...]) -> None:
        if (part, qubits) not in self._errors:
            width, ancillas = len(qubits), self._ancillas(part, qubits)
            wire = {k: k for k in range(width)} | {width + k: w for k, w in ancillas.items()}
            self._errors[part, qubits] = [
                PlacedError(_error(channel), tuple(wire[k] for k in channel.columns))
                for channel in self.small_channels(part, qubits)
            ]
        for error in self._errors[part, qubits]:
            body.append(error.instruction, error.wires, copy=False)

    def _ancillas(self, part: Layer | str, qubits: tuple[int, ...]) -> dict[int, int]:
        """The wire of an ancilla for each column whose record or reset has noise of its own."""
        width = len(qubits)
        noisy = {k for channel in self.small_channels(part, qubits) for k in channel.columns}
        columns = sorted(k - width for k in noisy if k >= width)
        return {column: width + place for place, column in enumerate(columns)}


def _write_measurements(
    body: QuantumCircuit, step: DynamicLayer, width: int, ancillas: dict[int, int]
) -> None:
    """A column with an ancilla is copied to it for measuring, and swapped with it to reset."""
    for column, ancilla in ancillas.items():
        if column in step.measured:
            body.cx(column, ancilla)
        else:
            body.swap(column, ancilla)
    mid_circuit.write_measurements(body, step, [ancillas.get(k, k) for k in range(width)])
    for column in step.measured:
        if column in ancillas:
            body.reset(ancillas[column])


def _error(channel: SmallChannel) -> Any:
    """One error for a whole edge is several times faster than one for each generator.

    Qiskit's labels have the first wire rightmost.
    """
    if len(channel.columns) <= MAX_MIXTURE_WIDTH:
        chances = channel.probabilities().items()
        error = pauli_error([(label[::-1], chance) for label, chance in chances])
    else:
        labels = [label[::-1] for label in channel.rates]
        error = PauliLindbladError(labels, list(channel.rates.values()))
    return error.to_instruction()
