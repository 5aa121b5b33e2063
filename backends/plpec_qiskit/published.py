"""What a Qiskit backend publishes of its timing and errors, from which a bill is forecast."""

import math
import re
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from qiskit.circuit import Parameter
from qiskit.transpiler import Target

from plpec import Circuit, Layer
from plpec.extend import Calibration, DynamicLayer, dynamic_layers
from plpec_qiskit.compiler import cliffords_in, rzz_in
from plpec_qiskit.gateset import Edge, GateSet
from plpec_qiskit.mid_circuit import name_on

IBM_SECONDS_PER_JOB = 2.0  # the overhead in IBM's own estimate of usage
FEED_FORWARD_SECONDS = 1e-6  # an allowance for deciding a layer's conditions; no target lists it


def repetition_delay(backend: Any) -> float | None:
    """The seconds between shots on an IBM device, real or fake; None for any other backend."""
    imitated = re.fullmatch(r"aer_simulator_from\((fake_\w+)\)", str(getattr(backend, "name", "")))
    if imitated:
        backend = _fake_device(imitated[1])
    configuration = getattr(backend, "configuration", None)
    if not callable(configuration):
        return None
    return getattr(configuration(), "default_rep_delay", None)


def _fake_device(name: str) -> Any:
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        return None
    for fake in vars(fake_provider).values():
        if getattr(fake, "backend_name", None) == name:
            return fake()
    return None


def seconds_without_layers(gates: GateSet) -> float:
    """The length of one slot and the readout, on a typical qubit."""
    qubits = range(gates.target.num_qubits or 0)
    return _median(
        _slot_seconds(gates, qubit) + _duration(gates.target, "measure", (qubit,))
        for qubit in qubits
    )


def seconds_per_layer(gates: GateSet, circuits: Sequence[Circuit]) -> float:
    """The mean length of a layer and its slot, each of which lasts as long as its slowest gate."""
    lengths = []
    for circuit in circuits:
        slot = max((_slot_seconds(gates, qubit) for qubit in circuit.qubits), default=0)
        slowest = {layer: _layer_seconds(gates, layer) for layer in circuit.unique_layers}
        lengths += [slowest[layer] + slot for layer in circuit.layers]
    return statistics.fmean(lengths) if lengths else 0


def seconds_per_dynamic_layer(gates: GateSet, circuits: Sequence[Circuit]) -> float:
    """The mean length of a layer's slowest measurement or reset, and of its feed-forward."""
    lengths = [
        _dynamic_seconds(gates.target, step, circuit.qubits)
        for circuit in circuits
        for step in dynamic_layers(circuit).values()
    ]
    return statistics.fmean(lengths) if lengths else 0


def _dynamic_seconds(target: Target, step: DynamicLayer, qubits: Sequence[int]) -> float:
    lengths = [_mid_circuit_seconds(target, "measure", qubits[k]) for k in step.measured]
    lengths += [_mid_circuit_seconds(target, "reset", qubits[k]) for k in step.resets]
    return max(lengths, default=0) + (FEED_FORWARD_SECONDS if step.feed_forward else 0)


def _mid_circuit_seconds(target: Target, name: str, qubit: int) -> float:
    return _duration(target, name_on(target, name, qubit), (qubit,))


def calibration(gates: GateSet, fractional: bool = False) -> Calibration:
    """The errors that the target lists, on the qubits and edges that work.

    If `fractional`, an edge's error is that of its rzz.
    """
    target = gates.target
    best = {edge: choices[0] for edge, choices in (gates.live or {}).items()}
    layer_seconds = _median(_gate_seconds(gates, *gate) for gate in best.values())
    edges: dict[Edge, float] = {}
    for edge, (kind, a, b) in best.items():
        rzz = gates.rzz_on(edge) if fractional else None
        if rzz is None:
            error, uses = _listed(target, gates.name_of(kind), (a, b), "error"), _uses(gates, kind)
        else:
            error, uses = _listed(target, "rzz", rzz, "error"), 1
        if error is not None and gates.faulty.keys().isdisjoint(edge):
            edges[edge] = error * uses

    sound = sorted(set(range(target.num_qubits or 0)).difference(gates.faulty))
    measuring = _median(_mid_circuit_seconds(target, "measure", qubit) for qubit in sound)
    wait = measuring + (FEED_FORWARD_SECONDS if "if_else" in target else 0)
    qubits, readout, waiting = {}, {}, {}
    for qubit in sound:
        parts = [_listed(target, name, (qubit,), "error") for name in _slot_names(gates)]
        parts.append(_relaxation(target, qubit, layer_seconds))
        known = [part for part in parts if part is not None]
        if any(known):  # a virtual rz is listed with error 0 even where the pulses have no figure
            qubits[qubit] = sum(known)
        error = _listed(target, "measure", (qubit,), "error")
        if error is not None:
            readout[qubit] = error
        relaxation = _relaxation(target, qubit, wait)
        if measuring and relaxation is not None:
            waiting[qubit] = qubits.get(qubit, 0) + relaxation
    return Calibration(gates=edges, qubits=qubits, readout=readout, waiting=waiting)


def _relaxation(target: Target, qubit: int, seconds: float) -> float | None:
    """The average infidelity of waiting: (3 - exp(-t/T1) - 2 exp(-t/T2)) / 6."""
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = getattr(properties, "t1", None), getattr(properties, "t2", None)
    if not t1:
        return None
    t2 = min(t2 or math.inf, 2 * t1)  # a larger T2 is a fault of the calibration
    return (3 - math.exp(-seconds / t1) - 2 * math.exp(-seconds / t2)) / 6


def _slot_names(gates: GateSet) -> list[str]:
    if gates.slot is None:
        return []
    return [gate.name for gate in gates.slot.gates(*map(Parameter, "abc"))]


def _slot_seconds(gates: GateSet, qubit: int) -> float:
    return sum(_duration(gates.target, name, (qubit,)) for name in _slot_names(gates))


def _layer_seconds(gates: GateSet, layer: Layer) -> float:
    lengths = [_gate_seconds(gates, *gate) for gate in cliffords_in(layer)]
    for edge in rzz_in(layer):
        pair = gates.rzz_on(edge)
        if pair is None:  # a forecast for a device that was opened without it: it lasts as a cz
            lengths.append(_gate_seconds(gates, "cz", *edge))
        else:
            lengths.append(_duration(gates.target, "rzz", pair))
    return max(lengths, default=0)


def _gate_seconds(gates: GateSet, kind: str, a: int, b: int) -> float:
    """The length of the gate that the device runs for a layer's gate."""
    choices = (gates.live or {}).get((min(a, b), max(a, b)))
    if choices and (kind, a, b) not in choices:
        kind, a, b = choices[0]
    return _duration(gates.target, gates.name_of(kind), (a, b)) * _uses(gates, kind)


def _uses(gates: GateSet, kind: str) -> int:
    """How many of the device's two-qubit gates make a layer's gate."""
    if kind == "cz" and gates.recipe is not None:
        return int(gates.recipe.body.num_nonlocal_gates())
    return 1


def _duration(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    return _listed(target, name, qubits, "duration") or 0


def _listed(target: Target, name: str, qubits: tuple[int, ...], field: str) -> float | None:
    places = target.get(name, {})
    value = getattr(places.get(qubits) or places.get(None), field, None)
    return None if value is None else float(value)


def _median(values: Iterable[float]) -> float:
    return statistics.median(list(values) or [0])
