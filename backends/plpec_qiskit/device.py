"""Any Qiskit backend or V2 sampler."""

import contextlib
import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import PassManager, Target
from qiskit_aer import AerSimulator

from plpec import Backend, Batch, Circuit, Layer, PlpecError
from plpec.extend import (
    Calibration,
    Device,
    Edges,
    Floats,
    PackedBits,
    Tariff,
    Unitaries,
    absorbed,
    equivalence,
    listing,
    pair_gates,
    rebased,
    untouched,
    warn,
)
from plpec_qiskit import aer, compiler, mid_circuit, published, routing
from plpec_qiskit.gateset import ENTANGLERS, Gate, GateSet, Places, with_rzz
from plpec_qiskit.slots import RZ_SX, STANDARD


class QiskitDevice(Device):
    """Compiles for a target. Subclasses say how the result is run."""

    _has_local_noise = False  # if so, qubits keep their indices even without a coupling map
    _tariff: Tariff | None = None  # set if the device publishes its timing

    def __init__(
        self,
        name: str,
        target: Target | None,
        edges: Edges | None,
        decouple: bool,
        aer_noise: object = None,
    ) -> None:
        self.name = name
        self.edges = edges
        self.listed_rzz: Places = {}  # an IBM device's properties have it, however it was opened
        self._decouple = decouple
        self._offers_dynamic = True
        self._gates = gates = None if target is None else GateSet(target, aer_noise)
        self._target = None if gates is None else gates.target
        self._live = None if gates is None else gates.live
        self._faulty = {} if gates is None else gates.faulty
        self._recipe = None if gates is None else gates.recipe
        self._slot = RZ_SX if gates is None or gates.slot is None else gates.slot
        coupling = None if target is None else target.build_coupling_map()
        if edges is None and coupling is not None:
            self.edges = list(coupling.get_edges())
        if gates is not None and gates.live is not None:
            self.width = gates.target.num_qubits

    def settings(self) -> object:
        return self._decouple

    def price_as(self, backend: object, rep_delay: float | None = None) -> None:
        """Take the costs of the Qiskit backend that this runs on, or imitates.

        `rep_delay` is a sampler's own delay between shots, in place of the device's default.
        """
        if self._gates is None:
            return
        default_delay = published.repetition_delay(backend)
        length = published.seconds_without_layers(self._gates)
        if default_delay is not None:
            delay = default_delay if rep_delay is None else rep_delay
            self._tariff = Tariff(
                per_shot=delay + length, per_job=published.IBM_SECONDS_PER_JOB, packs_jobs=True
            )
        elif length and not isinstance(backend, AerSimulator):
            # Qiskit has no place for another vendor's delay between shots, so ours is assumed.
            self._tariff = Tariff(
                per_shot=Backend.seconds_per_shot + length,
                per_instance=Backend.seconds_per_instance,
            )
        else:
            return
        self.seconds_per_shot = self._tariff.per_shot
        # Where instances are free, this only steers how many shots each of them gets.
        self.seconds_per_instance = Backend.seconds_per_instance

    @property
    def _is_ibm(self) -> bool:
        """Whether it is one of IBM's devices or imitates one. Only they pack their jobs."""
        return self._tariff is not None and self._tariff.packs_jobs

    def tariff(self, circuits: Sequence[Circuit]) -> Tariff:
        if self._tariff is None or self._gates is None:
            return super().tariff(circuits)
        per_layer = published.seconds_per_layer(self._gates, circuits)
        tariff = replace(
            self._tariff,
            per_shot=self.seconds_per_shot,
            per_layer=per_layer,
            per_dynamic_layer=published.seconds_per_dynamic_layer(self._gates, circuits),
            dynamic_layers_per_job=mid_circuit.layers_per_ibm_job(circuits)
            if self._is_ibm
            else None,
        )
        if self.seconds_per_instance != Backend.seconds_per_instance:  # the user has set it
            return replace(tariff, per_instance=self.seconds_per_instance)
        return tariff

    def calibration(self) -> Calibration:
        if self._gates is None:
            return Calibration()
        return published.calibration(self._gates, self.fractional)

    def offers_rzz(self) -> bool:
        if self._gates is None:
            return self.fractional
        return self._gates.has_rzz or bool(self.listed_rzz)

    def offers_dynamic(self) -> bool:
        """Any qubit can be measured. `check` names a reset or feed-forward that is missing."""
        return self._offers_dynamic

    def for_circuits(self, circuits: Sequence[Circuit]) -> Device:
        """With native rotations, circuits are placed only on the edges where rzz works."""
        if self._gates is None or not self.fractional:
            return self
        gates = self._gates
        if "rzz" not in gates.target and self.listed_rzz:  # a forecast of what it would save
            gates = GateSet(with_rzz(gates.target, self.listed_rzz))
        if not any(circuit.origin.laid_out for circuit in circuits):
            gates = gates.where_rzz_works()
        narrowed = copy.copy(self)
        narrowed._gates, narrowed._live = gates, gates.live  # noqa: SLF001
        return narrowed

    def for_rehearsal(self) -> Device:
        return _Description(self)

    def native_gate(self, a: int, b: int) -> Gate:
        return self._native(("cz", a, b)) or super().native_gate(a, b)

    def working_edges(self) -> list[tuple[int, int]]:
        sound = (edge for edge in self._live or () if self._faulty.keys().isdisjoint(edge))
        return sorted(edge for edge in sound if self._native(("cx", *edge)))

    def _native(self, gate: Gate) -> Gate | None:
        """The gate that the device runs for this one, in its own direction."""
        if self._gates is None:
            return gate
        kind, a, b = gate
        if self._live is not None:
            choices = self._live.get((min(a, b), max(a, b)), [])
        else:
            names = (kind, "cz", "cx", "ecr", "cy")
            choices = [(name, a, b) for name in names if self._gates.has(name)]
        matches = [choice for choice in choices if equivalence(kind, choice[0]) is not None]
        if gate in matches:
            return gate
        if matches:
            return matches[0]
        if self._live is not None:
            return None
        parts = compiler.gate_circuit(kind).count_ops()
        return gate if all(part in self._gates.target for part in parts) else None

    def _has_gates(self, circuit: Circuit) -> bool:
        gates = {gate for layer in circuit.unique_layers for gate in compiler.cliffords_in(layer)}
        return all(map(self._native, gates))

    def _is_sound(self, circuit: Circuit) -> bool:
        """Whether all its qubits, the idle ones too, exist and work."""
        return self._has_qubits(circuit) and self._faulty.keys().isdisjoint(circuit.qubits)

    def _has_qubits(self, circuit: Circuit) -> bool:
        return self.width is None or circuit.qubits[-1] < self.width

    def _require_universal(self, circuit: Circuit) -> None:
        if self._gates is not None:
            self._gates.require_universal(self.name, entangling=not self._has_gates(circuit))

    def layout(self, circuits: Sequence[Circuit], hint: dict[int, int]) -> dict[int, int]:
        for circuit in circuits:
            self._require_universal(circuit)
        if any(circuit.origin.laid_out for circuit in circuits):
            return {}
        if hint or self._gates is None or self._live is None:
            return hint
        width = len({qubit for circuit in circuits for qubit in circuit.qubits})
        if width > self._gates.target.num_qubits - len(self._faulty):
            faulty = f", of which these are faulty: {listing(sorted(self._faulty))}"
            raise PlpecError(
                f"The circuit uses {width} qubits, and {self.name} has {self.width}"
                f"{faulty if self._faulty else ''}."
            )
        if all(self._is_sound(circuit) and self._has_gates(circuit) for circuit in circuits):
            return {}
        if self._faulty:
            # Taking qubits out changes the transpiler's random choices everywhere, and with them
            # the layers that saved models hold. So they are taken out only if they are in the way.
            with contextlib.suppress(PlpecError):
                layout = routing.choose_layout(circuits, self._gates)
                if all(self._is_sound(self.placed(circuit, layout)) for circuit in circuits):
                    return layout
        return routing.choose_layout(circuits, self._gates, avoid=self._faulty)

    def route(self, circuit: Circuit) -> Circuit:
        if self._gates is None or self._has_gates(circuit):
            return circuit
        if self._live is None:
            return routing.lowered(circuit)
        if circuit.origin.laid_out or not self._is_sound(circuit):
            return circuit  # for `check` to refuse
        routed = routing.route(circuit, self._gates)
        if self._is_sound(routed):
            return routed
        return routing.route(circuit, self._gates, avoid=self._faulty)

    def check(self, circuit: Circuit) -> None:
        self._require_universal(circuit)
        if not self._has_qubits(circuit):
            raise PlpecError(
                f"{self.name} has {self.width} qubits, so no qubit {circuit.qubits[-1]}."
            )
        for qubit in circuit.qubits:
            if qubit in self._faulty:
                raise PlpecError(
                    f"Qubit {qubit} of {self.name} is faulty: {self._faulty[qubit]}. Use other "
                    "qubits, or give a circuit without a layout and learn its noise afresh."
                )
        for layer in circuit.unique_layers:
            self._check_gates(layer)
        if self._is_ibm:
            mid_circuit.check_ibm_limits(circuit, self.name)
        if self._target is not None:
            mid_circuit.check_instructions(circuit, self._wires(circuit), self._target, self.name)
            compiler.check_isa(self._compile(untouched(circuit))[0], self._target)

    def _check_gates(self, layer: Layer) -> None:
        for gate in compiler.cliffords_in(layer):
            if self._native(gate) is None:
                raise PlpecError(
                    f"{self.name} has no working gate for {gate}: the edge is dead or missing, or "
                    "its gate is of another class. Give a circuit without a layout, and plpec "
                    "routes it."
                )
        if self._gates is not None:
            for edge, angle in compiler.rzz_in(layer).items():
                self._gates.require_rzz(self.name, edge, angle)

    def _wires(self, circuit: Circuit) -> Sequence[int]:
        if self._live is None and not self._has_local_noise:
            return range(len(circuit.qubits))
        return circuit.qubits

    def _compile(
        self, batch: Batch, passes: Sequence[object] = ()
    ) -> tuple[QuantumCircuit, Floats]:
        """`passes` are run once on each distinct layer."""
        target, recipe, qubits = self._target, self._recipe, batch.circuit.qubits
        wires, steps = self._wires(batch.circuit), compiler.steps_of(batch.circuit)
        wire = dict(zip(qubits, wires, strict=True))
        # A Layer orders a symmetric gate's qubits, so the device's direction is looked up again.
        native = functools.cache(lambda gate: self._native(gate) or gate)

        def dressing(gate: Gate) -> Unitaries | None:
            if recipe is None or gate[0] != "cz":
                return None
            return recipe.dressing if native(gate) == gate else recipe.dressing[:, ::-1]

        def write(body: QuantumCircuit, layer: Layer) -> None:
            if layer in steps:
                mid_circuit.write_measurements(body, steps[layer], wires, target)
            for kind, a, b in map(native, compiler.cliffords_in(layer)):
                pair = [wire[a], wire[b]]
                if kind == "cz" and recipe is not None:
                    body.compose(recipe.body, pair, inplace=True)
                elif target is not None and kind in target:
                    body.append(STANDARD[kind], pair)
                else:
                    body.compose(compiler.gate_circuit(kind), pair, inplace=True)
            for edge, angle in compiler.rzz_in(layer).items():
                a, b = edge if self._gates is None else self._gates.rzz_on(edge) or edge
                body.rzz(angle, wire[a], wire[b])
            if target is not None:
                compiler.pad_idle(body, wires, target, self._decouple)
            if passes:
                body.data = PassManager(passes).run(body).data

        batch = rebased(batch, native)
        if recipe is not None:
            batch = absorbed(batch, dressing)
        width = max(wires) + 1 if self.width is None else self.width
        paulis = mid_circuit.pauli_gates(target, wires, self._slot) if steps else {}
        return compiler.template(batch, width, wires, write, self._slot, paulis)


class _Description(QiskitDevice):
    """A device's gates and prices, without the sampler or simulator that runs its circuits."""

    def __init__(self, device: QiskitDevice) -> None:
        super().__init__(device.name, None, None, decouple=True)  # to tell which fields are ours
        prices = "_tariff", "seconds_per_shot", "seconds_per_instance"
        for field in (*vars(self), *prices, "width", "fractional"):
            setattr(self, field, getattr(device, field))

    def run(self, batch: Batch) -> PackedBits:
        raise TypeError("This copy only answers questions. Run the device itself.")


class AerDevice(QiskitDevice):
    """A user's AerSimulator, with its own noise."""

    seconds_per_shot = 1e-5
    seconds_per_instance = 5e-3

    def __init__(
        self,
        simulator: AerSimulator,
        target: Target,
        name: str,
        edges: Edges | None,
        decouple: bool,
    ) -> None:
        super().__init__(name, target, edges, decouple, simulator.options.noise_model)
        self.price_as(simulator)
        self._simulator = simulator
        self._has_local_noise = simulator.options.noise_model is not None

    def settings(self) -> object:
        model = self._simulator.options.noise_model
        errors = [] if model is None else model.to_dict(serializable=True)["errors"]
        return self._decouple, sorted(str(error | {"id": None}) for error in errors)

    def offers_rzz(self) -> bool:
        """Aer has every gate, so rzz is offered unrequested only if it is noisy or listed."""
        noisy = getattr(self._simulator.options.noise_model, "noise_instructions", ())
        like_a_device = "rzz" in noisy or bool(self.listed_rzz)
        return super().offers_rzz() and (self.fractional or like_a_device)

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        self._method(circuit)
        self._warn_of_unused_noise(circuit)

    def _warn_of_unused_noise(self, circuit: Circuit) -> None:
        model = self._simulator.options.noise_model
        noisy = set(getattr(model, "noise_instructions", ())).intersection(ENTANGLERS)
        if self._live is not None or not noisy or not any(map(pair_gates, circuit.unique_layers)):
            return
        if "rzz" not in noisy and any(map(compiler.rzz_in, circuit.unique_layers)):
            warn(
                f"The simulator has noise on {listing(sorted(noisy))} but none on rzz, so this "
                "circuit's rzz gates run without any. Add it, or leave out fractional=True."
            )
        elif noisy.isdisjoint(self._compile(untouched(circuit))[0].count_ops()):
            warn(
                f"The simulator has noise on {listing(sorted(noisy))}, but this circuit's layers "
                "run as other gates, without it. Give AerSimulator basis_gates with no other "
                "two-qubit gate, or put the noise on the circuit's gates."
            )

    def _method(self, circuit: Circuit) -> str:
        plain_gates = self._slot.names == RZ_SX.names and self._recipe is None
        return aer.method_for(circuit, self._simulator, plain_gates)

    def run(self, batch: Batch) -> PackedBits:
        # By default, Aer would make a new error for every delay, which takes far longer.
        relaxation = aer.relaxation_of(self._simulator.options.noise_model)
        template, values = self._compile(batch, relaxation)
        aer.spell_out_gates(template)
        mid_circuit.use_plain_measurements(template)
        model = aer.noise_on(self._simulator.options.noise_model, batch.circuit.qubits)
        method = self._method(batch.circuit)
        return aer.run(self._simulator, template, values, batch, method=method, noise_model=model)


class SamplerDevice(QiskitDevice):
    def __init__(self, sampler: BaseSamplerV2, edges: Edges | None, decouple: bool) -> None:
        backend = getattr(sampler, "backend", None)
        name = getattr(backend, "name", type(sampler).__name__)
        super().__init__(name, getattr(backend, "target", None), edges, decouple)
        self.price_as(backend)
        self._sampler = sampler
        self._offers_dynamic = not isinstance(sampler, StatevectorSampler)

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        if isinstance(self._sampler, StatevectorSampler) and len(circuit.qubits) > aer.MAX_WIDTH:
            raise aer.too_wide(circuit)

    def run(self, batch: Batch) -> PackedBits:
        # A fixed seed would give every instance, or every batch, the same shots.
        sampler = self._sampler
        if type(sampler) is StatevectorSampler:
            sampler = StatevectorSampler(seed=np.random.default_rng(batch.seed))
        elif isinstance(sampler, BackendSamplerV2) and hasattr(
            sampler.backend.options, "seed_simulator"
        ):
            sampler = copy.copy(sampler)
            sampler._options = replace(sampler.options, seed_simulator=batch.seed)  # noqa: SLF001
        template, values = self._compile(batch)
        if isinstance(getattr(sampler, "backend", None), GenericBackendV2):  # which runs on Aer
            aer.spell_out_gates(template)
        if _is_simulated(getattr(sampler, "backend", None)):
            mid_circuit.use_plain_measurements(template)
        (result,) = sampler.run([(template, values)], shots=batch.shots).result()
        return compiler.packed(result.data[compiler.REGISTER].array)


def _is_simulated(backend: object) -> bool:
    """Whether it runs on Aer, as the fake devices of Qiskit and of IBM do."""
    is_fake = any("fake_provider" in cls.__module__ for cls in type(backend).__mro__)
    return is_fake or isinstance(backend, AerSimulator)


def _is_another_vendors(backend: object) -> bool:
    """Whether it is a backend whose results Qiskit's generic sampler may misread."""
    known = "qiskit_aer.", "qiskit_ibm_runtime.", "qiskit.providers.fake_provider."
    return isinstance(backend, BackendV2) and not type(backend).run.__module__.startswith(known)


def wrap(
    target: Any,
    edges: Edges | None = None,
    decouple: bool = True,
    run_options: Mapping[str, Any] | None = None,
) -> Backend:
    """`run_options` are further keywords for the `run` of another vendor's backend."""
    if type(target) is BackendSamplerV2 and _is_another_vendors(target.backend):
        run_options = target.options.run_options if run_options is None else run_options
        target = target.backend
    if _is_another_vendors(target):
        from plpec_qiskit.provider import Provider  # which subclasses QiskitDevice

        return Provider(target, edges, decouple, run_options or {})
    if run_options is not None:
        raise PlpecError("This backend takes no run_options. Set its options where it is created.")
    if isinstance(target, BaseSamplerV2) and isinstance(
        getattr(target, "_backend", None), AerSimulator
    ):
        simulator = copy.copy(target._backend)  # noqa: SLF001 (Aer's sampler only wraps this)
        extra = getattr(target.options, "run_options", None)
        if extra:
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
