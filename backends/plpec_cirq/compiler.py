"""A batch as concrete Cirq circuits, which simulate faster, or as one template for an engine."""

import functools
from collections.abc import Callable, Iterator, Sequence

import cirq
import numpy as np
import sympy  # type: ignore[import-untyped]

from plpec import Batch, Layer
from plpec.extend import Floats, PackedBits, gate_matrix, pair_gates
from plpec_cirq.frontend import GATES

KEY = "plpec"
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
    """A slot is one moment with a PhasedXZ gate on every qubit; a layer is one moment."""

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
    circuit = batch.circuit
    named = dict(zip(circuit.qubits, qubits, strict=True))

    def moment(layer: Layer) -> cirq.Moment:
        gates = {(g[1], g[2]): two_qubit_gate(g[0]) for g in pair_gates(layer) if len(g) == 3}
        gates |= {pair: rzz(angle) for pair, angle in angles(layer).items()}
        return cirq.Moment(gate(named[a], named[b]) for (a, b), gate in gates.items())

    layers = {layer: [*noise(layer), moment(layer)] for layer in circuit.unique_layers}
    return [
        *(layers[layer] for layer in circuit.layers),
        [*noise("readout"), cirq.Moment(cirq.measure(*qubits, key=KEY))],
    ]


def sample(sampler: cirq.Sampler, programs: Iterator[cirq.Circuit], batch: Batch) -> PackedBits:
    results = sampler.run_batch(list(programs), repetitions=batch.shots)
    return packed([result for (result,) in results], batch)


def packed(results: Sequence[cirq.Result], batch: Batch) -> PackedBits:
    """The bits of a result for each instance."""
    bits = np.array([result.measurements[KEY] for result in results], np.uint8)
    # qsim sorts its shots, so they are shuffled.
    order = np.random.default_rng(batch.seed).random(bits.shape[:2]).argsort()
    return np.packbits(
        np.take_along_axis(bits, order[..., None], axis=1), axis=2, bitorder="little"
    )
