"""A `LocalEmulator` or a `LocalSimulator` that the user has made."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from braket import circuits as braket
from braket.devices import LocalSimulator
from braket.emulation.emulator import Emulator

from plpec import Batch, Circuit, PlpecError
from plpec.extend import Calibration, Device, Edges, Floats, PackedBits, Unitaries, untouched
from plpec_braket import engine
from plpec_braket.chip import PROGRAM, Chip
from plpec_braket.compiler import Compiler
from plpec_braket.engine import Step, conjugation
from plpec_braket.native import NativeDevice
from plpec_braket.results import in_columns

_SIMULATED_GATES = frozenset({"rx", "rz", "cz", "zz", "iswap"})


class EmulatedDevice(NativeDevice):
    """The emulator validates each template and adds its noise; `engine` runs it, with a seed."""

    seconds_per_shot = 1e-6
    seconds_per_instance = 3e-3

    def __init__(self, emulator: Emulator, edges: Edges | None = None) -> None:
        try:
            properties = emulator.properties.dict()
        except NotImplementedError:
            raise PlpecError(
                "This emulator has not kept its device's properties. Make it by device.emulator(), "
                "or LocalEmulator.from_device_properties(BraketSchemaBase.parse_raw_schema(text))."
            ) from None
        super().__init__(emulator.name, Chip.of(emulator.name, properties), edges)
        self._emulator = emulator

    def settings(self) -> object:
        errors = self.calibration()
        return [sorted(each.items()) for each in (errors.gates, errors.qubits, errors.readout)]

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        engine.check_width(circuit)
        try:
            self._emulator.validate(self._compiler.program(untouched(circuit)).circuit)
        except Exception as error:  # Braket raises a bare Exception
            raise PlpecError(f"{self.name} refuses the circuit: {error}") from error

    def run(self, batch: Batch) -> PackedBits:
        circuit, inputs = self._compiler.program(batch)
        qubits = batch.circuit.qubits
        steps = steps_of(self._emulator.transform(circuit), inputs, qubits)
        return engine.sample(steps, len(qubits), batch.instances, batch.shots, batch.seed)


def steps_of(
    circuit: braket.Circuit, inputs: Mapping[str, Floats], qubits: Sequence[int]
) -> Iterator[Step]:
    """The gates and noise of a circuit that measures only at its end."""
    channels: dict[int, Unitaries] = {}  # by id: a noise model uses each of its objects many times
    for instruction in circuit.instructions:
        operator, columns = instruction.operator, tuple(map(qubits.index, instruction.target))
        if isinstance(operator, braket.Noise):
            if id(operator) not in channels:
                channels[id(operator)] = conjugation(np.array(operator.to_matrix())).sum(0)
            yield Step(channels[id(operator)], columns)
        elif isinstance(operator, braket.Gate):
            yield Step(conjugation(_matrices(operator, inputs)), columns)


def _matrices(gate: braket.Gate, inputs: Mapping[str, Floats]) -> Unitaries:
    """The gate's matrix, or one for each instance if it has free parameters."""
    angles = getattr(gate, "parameters", ())
    is_free = [isinstance(angle, braket.FreeParameterExpression) for angle in angles]
    if not any(is_free):
        return np.asarray(gate.to_matrix())
    values = [inputs[str(x)] if free else x for x, free in zip(angles, is_free, strict=True)]
    table = np.column_stack(np.broadcast_arrays(*values))
    distinct, rows = np.unique(table, axis=0, return_inverse=True)
    return np.array([type(gate)(*row).to_matrix() for row in distinct])[rows.ravel()]


class SimulatedDevice(Device):
    """Calls `LocalSimulator.run`, with any noise model that it has. That is slow, and unseeded."""

    all_to_all = True
    seconds_per_shot = 2e-5
    seconds_per_instance = 5e-2

    def __init__(self, simulator: LocalSimulator, edges: Edges | None = None) -> None:
        self.name, self.edges, self._simulator = simulator.name, edges, simulator
        if PROGRAM not in simulator.properties.action:
            raise PlpecError(f"{self.name} runs no gates. Give LocalSimulator('braket_dm').")
        self._most_qubits = simulator.properties.paradigm.qubitCount

    def offers_rzz(self) -> bool:
        return self.fractional

    def check(self, circuit: Circuit) -> None:
        if len(circuit.qubits) > self._most_qubits:
            raise PlpecError(
                f"The circuit has {len(circuit.qubits)} qubits, and {self.name} ends at "
                f"{self._most_qubits}. Use fewer qubits, or 'local'."
            )
        for layer in circuit.unique_layers:
            self._compiler(circuit.qubits).natives(layer)

    def _compiler(self, qubits: Sequence[int]) -> Compiler:
        couplers = dict.fromkeys(itertools.combinations(qubits, 2), _SIMULATED_GATES)
        chip = Chip(frozenset(qubits), _SIMULATED_GATES, couplers, True, False, Calibration())
        return Compiler(self.name, chip, verbatim=False)

    def run(self, batch: Batch) -> PackedBits:
        qubits = batch.circuit.qubits
        circuit, inputs = self._compiler(qubits).program(batch)
        bits = []
        for row in np.column_stack(list(inputs.values())).tolist():
            values = dict(zip(inputs, row, strict=True))
            result = self._simulator.run(circuit, shots=batch.shots, inputs=values).result()
            bits.append(in_columns(result.measurements, result.measured_qubits, qubits))
        return np.array(bits)
