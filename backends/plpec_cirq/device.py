"""Any cirq.Sampler, with its device's qubits, connectivity and gate set if it has one."""

import copy
import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import cirq

from plpec import Backend, Batch, Circuit, PlpecError
from plpec.extend import (
    Calibration,
    Device,
    Edges,
    PackedBits,
    Tariff,
    choose_layout,
    dynamic_layers,
    equivalence,
    pair_gates,
    rebased,
    refuse_planting,
    untouched,
)
from plpec_cirq import compiler, engine, routing, streams, trajectories
from plpec_cirq.simulator import MAX_WIDTH

Gate = tuple[str, int, int]  # as in `Layer.gates`
GENERIC_ANGLE = 0.3  # a gate set that has rzz at this angle is taken to have it at any


class CirqBackend(Device):
    """On a device, qubit k is the k-th of its qubits in sorted order."""

    seconds_per_instance = 5e-2

    def __init__(
        self, sampler: cirq.Sampler, edges: Edges | None = None, device: cirq.Device | None = None
    ) -> None:
        if not isinstance(sampler, cirq.Sampler):
            raise PlpecError(f"Cannot run on {type(sampler).__name__}. Give a cirq.Sampler.")
        self._processor = processor = getattr(sampler, "processor", None)  # of an engine
        self.name = getattr(processor, "processor_id", type(sampler).__name__)
        self._sampler, self._device = sampler, device or (processor and processor.get_device())
        self._qubits: dict[int, cirq.Qid] = {}
        self._pairs: set[tuple[int, int]] = set()
        if self._device:
            self._qubits = dict(enumerate(sorted(self._device.metadata.qubit_set)))
            self.qubit_names = {k: str(qubit) for k, qubit in self._qubits.items()}
            index = {qubit: k for k, qubit in self._qubits.items()}
            self._pairs = {
                (index[min(pair)], index[max(pair)])
                for pair in self._device.metadata.nx_graph.edges
            }
        self.edges = edges if edges is not None else sorted(self._pairs) or None

    def tariff(self, circuits: Sequence[Circuit]) -> Tariff:
        tariff = super().tariff(circuits)
        if self._processor is None:
            return tariff
        return replace(tariff, per_job=engine.SECONDS_PER_JOB)

    def calibration(self) -> Calibration:
        if not hasattr(self._processor, "get_current_calibration"):
            return Calibration()
        return engine.calibration(self._processor, {q: k for k, q in self._qubits.items()})

    def offers_rzz(self) -> bool:
        gateset = getattr(self._device.metadata, "gateset", None) if self._device else None
        return self.fractional if gateset is None else compiler.rzz(GENERIC_ANGLE) in gateset

    def offers_dynamic(self) -> bool:
        return True  # `check` refuses the parts that it lacks

    def native_gate(self, a: int, b: int) -> Gate:
        return self._native(("cz", a, b)) or super().native_gate(a, b)

    def working_edges(self) -> list[tuple[int, int]]:
        return sorted(self._pairs)

    def for_circuits(self, circuits: Sequence[Circuit]) -> Device:
        if self._device:
            return self
        named = copy.copy(self)  # a simulator's noise may be tied to the user's qubit objects
        named.name_qubits(circuits)
        return named

    def name_qubits(self, circuits: Sequence[Circuit]) -> None:
        """Run on the qubit objects that these circuits were written with."""
        self._qubits = {
            k: qubit for circuit in circuits for qubit, k in circuit.origin.names.items()
        }

    def _native(self, gate: Gate) -> Gate | None:
        kind, a, b = gate
        if not self._device:
            return gate
        if (min(a, b), max(a, b)) not in self._pairs:
            return None
        gateset = getattr(self._device.metadata, "gateset", None)
        for name in (kind, "cz", "cx", "iswap"):
            is_offered = gateset is None or compiler.two_qubit_gate(name) in gateset
            if is_offered and equivalence(kind, name) is not None:
                return name, a, b
        return None

    def _runs(self, gate: Gate | tuple[str, int, int, float]) -> bool:
        if len(gate) == 3:
            return self._native(gate) is not None
        return not self._device or gate[1:3] in self._pairs

    def layout(self, circuits: Sequence[Circuit], hint: dict[int, int]) -> dict[int, int]:
        if not self._device:
            return {} if self._qubits else hint
        index = {qubit: k for k, qubit in self._qubits.items()}
        names = {(k, name) for circuit in circuits for name, k in circuit.origin.names.items()}
        if names and all(name in index for _, name in names):
            return {k: index[name] for k, name in sorted(names)}
        return hint or choose_layout(circuits, len(index), self._pairs)

    def route(self, circuit: Circuit) -> Circuit:
        fits = all(
            self._runs(gate) for layer in circuit.unique_layers for gate in pair_gates(layer)
        )
        return circuit if fits else routing.route(circuit, self._pairs)

    def check(self, circuit: Circuit) -> None:
        if not self._device:
            self._check_dynamic(circuit)
            if (
                isinstance(self._sampler, cirq.Simulator | cirq.DensityMatrixSimulator)
                and len(circuit.qubits) > MAX_WIDTH
            ):
                raise PlpecError(
                    f"The circuit's {len(circuit.qubits)} qubits are too wide to simulate. "
                    "Use fewer."
                )
            return
        if circuit.qubits[-1] >= len(self._qubits):
            raise PlpecError(
                f"{self.name} has {len(self._qubits)} qubits, so no qubit {circuit.qubits[-1]}."
            )
        for gate in (gate for layer in circuit.unique_layers for gate in pair_gates(layer)):
            if not self._runs(gate):
                raise PlpecError(
                    f"{self.name} has no gate for {gate}. Use connected qubits, and gates like cz."
                )
        self._check_dynamic(circuit)
        try:
            self._device.validate_circuit(next(self._compile(untouched(circuit))))
        except ValueError as error:
            raise PlpecError(f"{self.name} refuses the compiled circuit: {error}") from error

    def _check_dynamic(self, circuit: Circuit) -> None:
        qubits = list(map(self._qubit, circuit.qubits))
        is_wide = len(qubits) > trajectories.MAX_WIDTH
        if circuit.is_dynamic and is_wide and trajectories.serves(self._sampler):
            raise PlpecError(
                f"The dynamic circuit's {len(qubits)} qubits are too wide to simulate. Use at most "
                f"{trajectories.MAX_WIDTH}."
            )
        is_qsim = any(kind.__module__.startswith("qsimcirq") for kind in type(self._sampler).mro())
        for layer in dynamic_layers(circuit).values():
            if not all(self._takes(cirq.reset(qubits[column])) for column in layer.resets):
                raise PlpecError(
                    f"{self.name} has no reset. Use a fresh qubit in its place, or another device."
                )
            controls = [compiler.controlled(each, qubits) for each in layer.feed_forward]
            if controls and (is_qsim or not all(map(self._takes, controls))):
                raise PlpecError(
                    f"{self.name} has no classical control, so no feed-forward. Control the gate "
                    "by the qubit before measuring it, or use a backend such as 'cirq'."
                )

    def _takes(self, operation: cirq.Operation) -> bool:
        try:
            if self._device:
                self._device.validate_operation(operation)
        except ValueError:
            return False
        return True

    def _qubit(self, index: int) -> cirq.Qid:
        if index in self._qubits:
            return self._qubits[index]
        line = cirq.LineQubit(index)
        return cirq.NamedQubit(f"idle {index}") if line in self._qubits.values() else line

    def _compile(self, batch: Batch) -> Iterator[cirq.Circuit]:
        qubits = list(map(self._qubit, batch.circuit.qubits))
        return compiler.circuits(self._in_native_gates(batch), qubits)

    def _in_native_gates(self, batch: Batch) -> Batch:
        return rebased(batch, functools.cache(lambda gate: self._native(gate) or gate))

    def run(self, batch: Batch) -> PackedBits:
        if batch.circuit.is_dynamic and trajectories.serves(self._sampler):
            noisy = (trajectories.with_noise_of(self._sampler, x) for x in self._compile(batch))
            return trajectories.sample(noisy, batch)
        with streams.seeded(self._sampler, batch.seed) as sampler:
            if self._processor is None:
                return compiler.sample(sampler, self._compile(batch), batch)
            qubits = list(map(self._qubit, batch.circuit.qubits))
            return engine.run(sampler, self._in_native_gates(batch), qubits)


def willow_pink(noise: object = None, edges: Edges | None = None) -> Backend:
    """Google's noisy virtual machine, on qsim."""
    refuse_planting(noise)
    import cirq_google
    import qsimcirq

    machine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(
        "willow_pink", simulator_class=qsimcirq.QSimSimulator
    )
    return CirqBackend(machine.get_sampler("willow_pink"), edges)
