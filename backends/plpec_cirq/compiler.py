"""A batch as concrete Cirq circuits, which simulate faster, or as one template for an engine."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import cirq
import numpy as np
import sympy  # type: ignore[import-untyped]

from plpec import Batch, Circuit, Layer
from plpec.extend import (
    Conditional,
    DynamicLayer,
    Floats,
    Letters,
    PackedBits,
    dynamic_layers,
    gate_matrix,
    pair_gates,
)
from plpec_cirq.frontend import GATES

KEY = "plpec"
PAULIS = (cirq.I, cirq.X, cirq.Y, cirq.Z)
Noise = Callable[[Layer | str], list[cirq.Moment]]
Angles = Callable[[Layer], dict[tuple[int, int], float]]
"""By how much each of a layer's rzz gates turns."""


@functools.cache
def two_qubit_gate(kind: str) -> cirq.Gate:
    return GATES.get(kind) or cirq.MatrixGate(gate_matrix(kind), name=kind)


def rzz(angle: float) -> cirq.Gate:
    """exp(−i angle ZZ/2), up to a phase."""
    return cirq.ZZPowGate(exponent=angle / np.pi)


def _as_asked(layer: Layer) -> dict[tuple[int, int], float]:
    return {(gate[1], gate[2]): gate[3] for gate in pair_gates(layer) if len(gate) == 4}


def _no_noise(part: Layer | str) -> list[cirq.Moment]:
    return []


def circuits(
    batch: Batch, qubits: Sequence[cirq.Qid], noise: Noise = _no_noise, angles: Angles = _as_asked
) -> Iterator[cirq.Circuit]:
    """A slot is one moment with a PhasedXZ gate on every qubit; a unitary layer is one moment.

    The noise of a dynamic layer may be on ancillas, which follow the circuit's own `qubits`.
    """

    @functools.cache
    def operation(column: int, x: float, z: float, axis: float) -> cirq.Operation:
        gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
        return gate(qubits[column])

    start, between = noise("preparation"), _after_slots(batch, qubits, noise, angles)
    for instance in _exponents(batch):
        moments = list(start)
        for slot, following in zip(instance.tolist(), between, strict=True):
            operations = (operation(column, *exponents) for column, exponents in enumerate(slot))
            moments += [cirq.Moment.from_ops(*operations), *following]
        yield cirq.Circuit.from_moments(*moments)


def template(
    batch: Batch, qubits: Sequence[cirq.Qid]
) -> tuple[cirq.Circuit, dict[str, list[float]]]:
    """The moments of `circuits` with symbols for exponents, and each symbol's value by instance."""
    values = _exponents(batch).reshape(batch.instances, -1)
    columns = {f"a{k}": column for k, column in enumerate(values.T.tolist())}
    symbols = map(sympy.Symbol, columns)
    moments = []
    for following in _after_slots(batch, qubits, _no_noise, _as_asked):
        slot = []
        for qubit in qubits:
            x, z, axis = next(symbols), next(symbols), next(symbols)
            gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
            slot.append(gate(qubit))
        moments += [cirq.Moment(slot), *following]
    return cirq.Circuit.from_moments(*moments), columns


def _exponents(batch: Batch) -> Floats:
    """The x, z and axis exponents of each PhasedXZ gate: (instances, slots, qubits, 3)."""
    theta, phi, lam = np.moveaxis(batch.angles() / np.pi, -1, 0)
    return np.stack([theta, phi + lam, 0.5 - lam], axis=-1)


def _after_slots(
    batch: Batch, qubits: Sequence[cirq.Qid], noise: Noise, angles: Angles
) -> list[list[cirq.Moment]]:
    """The moments that follow each slot: a layer or, at the end, the measurement."""
    circuit, width = batch.circuit, len(batch.circuit.qubits)
    named = dict(zip(circuit.qubits, qubits[:width], strict=True))

    def moment(layer: Layer) -> cirq.Moment:
        gates = {(g[1], g[2]): two_qubit_gate(g[0]) for g in pair_gates(layer) if len(g) == 3}
        gates |= {pair: rzz(angle) for pair, angle in angles(layer).items()}
        return cirq.Moment(gate(named[a], named[b]) for (a, b), gate in gates.items())

    layers = {layer: [*noise(layer), moment(layer)] for layer in circuit.unique_layers}
    following = [layers[layer] for layer in circuit.layers]
    for time, dynamic in dynamic_layers(circuit).items():
        errors = noise(circuit.layers[time])
        noisy = {qubit for each in errors for qubit in each.qubits}
        ancillas = {k: qubit for k, qubit in enumerate(qubits[width:]) if qubit in noisy}
        following[time] = [*errors, *_dynamic_moments(dynamic, qubits, ancillas)]
    return [*following, [*noise("readout"), cirq.Moment(cirq.measure(*qubits[:width], key=KEY))]]


def record_key(record: int) -> str:
    return f"{KEY}_{record}"


def record_of(key: cirq.MeasurementKey) -> int:
    return int(key.name.removeprefix(f"{KEY}_"))


def _dynamic_moments(
    layer: DynamicLayer, qubits: Sequence[cirq.Qid], ancillas: Mapping[int, cirq.Qid]
) -> list[cirq.Moment]:
    """A column that has an ancilla is measured or reset through it."""
    onto = [cirq.CNOT(qubits[k], ancillas[k]) for k in layer.measured if k in ancillas]
    onto += [cirq.SWAP(qubits[k], ancillas[k]) for k in layer.resets if k in ancillas]
    collapsing: list[cirq.Operation] = [
        cirq.measure(ancillas.get(k, qubits[k]), key=record_key(record))
        for k, record in zip(layer.measured, layer.records, strict=True)
    ]
    collapsing += [cirq.reset(qubits[k]) for k in layer.resets if k not in ancillas]
    steps = [onto, collapsing, [cirq.reset(ancilla) for ancilla in ancillas.values()]]
    feed_forward = cirq.Circuit(controlled(each, qubits) for each in layer.feed_forward)
    return [*(cirq.Moment(step) for step in steps if step), *feed_forward]


def controlled(conditional: Conditional, qubits: Sequence[cirq.Qid]) -> cirq.Operation:
    """One operation however many the records, so that a device's noise is always the same."""
    keys = [record_key(record) for record in conditional.records]
    condition = keys[0] if len(keys) == 1 else sympy.Xor(*map(sympy.Symbol, keys))
    pauli = PAULIS[conditional.letter].on(qubits[conditional.column])
    return pauli.with_classical_controls(condition)


def outcomes(measurements: Mapping[str, np.ndarray], circuit: Circuit) -> Letters:
    """(shots, bits): the qubits' final outcomes, and then the records."""
    keys = [KEY, *map(record_key, range(circuit.records))]
    return np.hstack([measurements[key] for key in keys]).astype(np.uint8)


def sample(sampler: cirq.Sampler, programs: Iterator[cirq.Circuit], batch: Batch) -> PackedBits:
    results = sampler.run_batch(list(programs), repetitions=batch.shots)
    return packed([result for (result,) in results], batch)


def packed(results: Sequence[cirq.Result], batch: Batch) -> PackedBits:
    """The bits of a result for each instance."""
    bits = np.array([outcomes(result.measurements, batch.circuit) for result in results])
    # qsim sorts its shots, so they are shuffled.
    order = np.random.default_rng(batch.seed).random(bits.shape[:2]).argsort()
    return np.packbits(
        np.take_along_axis(bits, order[..., None], axis=1), axis=2, bitorder="little"
    )
