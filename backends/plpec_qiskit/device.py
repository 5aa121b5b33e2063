"""Any Qiskit backend or V2 sampler."""

import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target
from qiskit_aer import AerSimulator

from plpec.errors import PlpecError
from plpec.execution.backend import Backend, Edges, Simulator
from plpec.execution.batch import Batch, untouched
from plpec.execution.native import rebased
from plpec.ir.circuit import Circuit, relabelled
from plpec.ir.layer import Gate, Layer
from plpec.ir.lowering import equivalence
from plpec.ir.pauli import Array
from plpec_qiskit import aer, compiler, routing


class Device(Backend):
    """Compiles for a target. Subclasses say how the result is run."""

    _has_local_noise = False  # if so, qubits keep their indices even without a coupling map

    def __init__(
        self, name: str, target: Target | None, edges: Edges | None, decouple: bool
    ) -> None:
        self.name, self._target, self._decouple = (
            name,
            target,
            decouple,
        )
        coupling = None if target is None else target.build_coupling_map()
        self._live = None if coupling is None else routing.live_gates(target)
        self.edges = edges if edges is not None or coupling is None else list(coupling.get_edges())
        if target is not None and coupling is not None:
            self._width = target.num_qubits

    def _settings(self) -> object:
        return self._decouple

    def _native(self, gate: Gate) -> Gate | None:
        """The gate that the device runs for this one, in its own direction."""
        kind, a, b = gate
        if self._live is not None:
            choices = self._live.get((min(a, b), max(a, b)), [])
        else:
            names = (kind, "cz", "cx", "ecr")
            choices = [(n, a, b) for n in names if self._target is not None and n in self._target]
        matches = [c for c in choices if equivalence(kind, c[0], c[1] != a) is not None]
        if gate in matches:
            return gate
        return next(iter(matches), None if self._live is not None else gate)

    def _fits(self, circuit: Circuit) -> bool:
        gates = {gate for layer in circuit.unique_layers for gate in layer.gates}
        return circuit.qubits[-1] < self._width and all(map(self._native, gates))

    def _layout(self, circuits: Sequence[Circuit], hint: dict[int, int]) -> dict[int, int]:
        if any(circuit._laid_out for circuit in circuits):
            return {}
        if hint or self._live is None:
            return hint
        if (width := len({q for circuit in circuits for q in circuit.qubits})) > self._width:
            raise PlpecError(f"The circuit uses {width} qubits, and {self.name} has {self._width}.")
        return (
            {} if all(map(self._fits, circuits)) else routing.choose_layout(circuits, self._target)
        )

    def _route(self, circuit: Circuit, layout: Mapping[int, int]) -> Circuit:
        circuit = relabelled(circuit, layout)
        if self._fits(circuit) or circuit._laid_out or circuit.qubits[-1] >= self._width:
            return circuit
        return routing.route(circuit, self._target)

    def check(self, circuit: Circuit) -> None:
        if circuit.qubits[-1] >= self._width:
            raise PlpecError(
                f"{self.name} has {self._width} qubits, so no qubit {circuit.qubits[-1]}."
            )
        for gate in (gate for layer in circuit.unique_layers for gate in layer.gates):
            if self._native(gate) is None:
                raise PlpecError(
                    f"{self.name} has no working gate for {gate}: the edge is dead or missing, or "
                    "its gate is of another class. Give a circuit without a layout, and plpec "
                    "routes it."
                )
        if self._target is not None:
            compiler.check_isa(self._compile(untouched(circuit))[0], self._target)

    def _compile(self, batch: Batch, passes: Sequence[object] = ()) -> tuple[QuantumCircuit, Array]:
        """`passes` are run once on each distinct layer."""
        target, qubits = self._target, batch.circuit.qubits
        wires = range(len(qubits)) if self._live is None and not self._has_local_noise else qubits
        wire = dict(zip(qubits, wires, strict=True))
        # A Layer orders a symmetric gate's qubits, so the device's direction is looked up again.
        native = functools.cache(lambda gate: self._native(gate) or gate)

        def write(body: QuantumCircuit, layer: Layer) -> None:
            placed = [(kind, wire[a], wire[b]) for kind, a, b in map(native, layer.gates)]
            for kind, a, b in placed:
                if target is not None and kind in target:
                    body.append(get_standard_gate_name_mapping()[kind], [a, b])
                else:
                    body.compose(compiler.gate_circuit(kind), [a, b], inplace=True)
            if target is not None:
                compiler.pad_idle(body, placed, wires, target, self._decouple)
            if passes:
                body.data = PassManager(passes).run(body).data

        width = max(wires) + 1 if self._live is None else int(self._width)
        pulses = target is None or "sx" in target
        return compiler.template(rebased(batch, native), width, wires, write, pulses)


class AerDevice(Device):
    """A user's AerSimulator, with its own noise."""

    seconds_per_shot, seconds_per_instance = Simulator.seconds_per_shot, 5e-3

    def __init__(
        self,
        simulator: AerSimulator,
        target: Target,
        name: str,
        edges: Edges | None,
        decouple: bool,
    ) -> None:
        super().__init__(name, target, edges, decouple)
        self._simulator = simulator
        self._has_local_noise = simulator.options.noise_model is not None

    def _settings(self) -> object:
        model = self._simulator.options.noise_model
        errors = [] if model is None else model.to_dict(serializable=True)["errors"]
        return self._decouple, sorted(str(error | {"id": None}) for error in errors)

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        aer.method_for(circuit, self._simulator)

    def run(self, batch: Batch) -> Array:
        # Left to itself, Aer would make a new error for every delay, which takes far longer.
        compiled = self._compile(batch, aer.relaxation_of(self._simulator.options.noise_model))
        model = aer.noise_on(self._simulator.options.noise_model, batch.circuit.qubits)
        method = aer.method_for(batch.circuit, self._simulator)
        return aer.run(self._simulator, *compiled, batch, method=method, noise_model=model)


class SamplerDevice(Device):
    def __init__(self, sampler: BaseSamplerV2, edges: Edges | None, decouple: bool) -> None:
        backend = getattr(sampler, "backend", None)
        name = getattr(backend, "name", type(sampler).__name__)
        super().__init__(name, getattr(backend, "target", None), edges, decouple)
        self._sampler = sampler

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        if isinstance(self._sampler, StatevectorSampler) and len(circuit.qubits) > aer.MAX_WIDTH:
            raise aer.too_wide(circuit)

    def run(self, batch: Batch) -> Array:
        # A fixed seed would give every instance, or every batch, the same shots.
        sampler = self._sampler
        if type(sampler) is StatevectorSampler:
            sampler = StatevectorSampler(seed=np.random.default_rng(batch.seed))
        elif isinstance(sampler, BackendSamplerV2) and hasattr(
            sampler.backend.options, "seed_simulator"
        ):
            sampler = copy.copy(sampler)
            sampler._options = replace(sampler.options, seed_simulator=batch.seed)
        (result,) = sampler.run([self._compile(batch)], shots=batch.shots).result()
        return compiler.packed(result.data[compiler.REGISTER].array)


def wrap(target: object, edges: Edges | None = None, decouple: bool = True) -> Backend:
    if isinstance(target, BaseSamplerV2) and isinstance(
        getattr(target, "_backend", None), AerSimulator
    ):
        simulator = copy.copy(target._backend)  # Aer's own sampler, which only wraps this
        if extra := getattr(target.options, "run_options", None):
            simulator = copy.deepcopy(simulator)
            simulator.set_options(**extra)
        target = simulator
    if isinstance(target, AerSimulator):
        return AerDevice(target, target.target, target.name, edges, decouple)
    if isinstance(target, BackendV2):
        target = BackendSamplerV2(backend=target)
    if not isinstance(target, BaseSamplerV2):
        raise PlpecError(
            f"Cannot run on {type(target).__name__}. Give a Qiskit backend or V2 sampler."
        )
    return SamplerDevice(target, edges, decouple)
