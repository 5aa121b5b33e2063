"""Clifford templates: one noisy Stim circuit, with each instance's Paulis pushed to its end."""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import stim

from plpec import Batch, Circuit, Layer
from plpec.extend import (
    DynamicLayer,
    Letters,
    PackedBits,
    Unitaries,
    dynamic_layers,
    pair_gates,
    through_layer,
)
from plpec_local.letters import Misread, X, Y, Z, x_part

Noise = Callable[[Layer | str, tuple[int, ...]], stim.Circuit]
"""The errors of "preparation", a layer or "readout", on the columns for some qubits."""

MINUS = 4  # added to a letter to make a signed letter: 5, 6, 7 are −X, −Y, −Z
_ECR = "S {0}\nSQRT_X {1}\nCX {0} {1}\nX {0}"  # the one gate of a layer that Stim has no name for


def sample(
    batch: Batch, noise: Noise, misread: Misread | None, rng: np.random.Generator
) -> PackedBits:
    """The outcomes: (instances, shots, bytes). `misread` serves dynamic circuits alone."""
    slots = batch.circuit.slots
    # U X U† and U Z U† are the axes along which U|+⟩ and U|0⟩ point.
    x_images = _axis_of((slots[..., 0] + slots[..., 1]) / np.sqrt(2))
    z_images = _axis_of(slots[..., 0])
    program = _noisy_template(batch.circuit, x_images, z_images, noise)
    sampler = program.compile_sampler(seed=int(rng.integers(2**63)))
    if batch.circuit.is_dynamic:
        plain = sampler.sample(batch.instances * batch.shots).view(np.uint8)
        by_instance = plain.reshape(batch.instances, batch.shots, -1)
        return _with_records(batch, by_instance, _images(x_images, z_images), misread)
    bits = sampler.sample(batch.instances * batch.shots, bit_packed=True)
    final = _paulis_at_end(batch, _images(x_images, z_images))
    flipped = np.packbits(x_part(final), axis=1, bitorder="little")
    outcomes: PackedBits = bits.reshape(batch.instances, batch.shots, -1) ^ flipped[:, None]
    return outcomes


def errors(terms: Sequence[tuple[str, float]]) -> stim.Circuit:
    """Each Pauli as an independent error, of probability (1 − e^(−2λ))/2."""
    rates = np.array([rate for _, rate in terms])
    chances = (-np.expm1(-2 * rates) / 2).tolist()
    lines = [
        f"E({chance!r}) {pauli}"
        for (pauli, _), chance in zip(terms, chances, strict=True)
        if chance > 0
    ]
    return stim.Circuit("\n".join(lines))


def _axis_of(states: Unitaries) -> Letters:
    """The signed letter that stabilises each one-qubit state, given as (…, 2) amplitudes."""
    zero, one = states[..., 0], states[..., 1]
    coherence = 2 * zero.conj() * one
    x, y, z = coherence.real, coherence.imag, abs(zero) ** 2 - abs(one) ** 2
    # One component of this Bloch vector is ±1, and the others are 0.
    letters = np.where(abs(x) > 0.5, X, np.where(abs(y) > 0.5, Y, Z))
    return np.where(x + y + z < 0, letters + MINUS, letters).astype(np.uint8)


def _noisy_template(
    circuit: Circuit, x_images: Letters, z_images: Letters, noise: Noise
) -> stim.Circuit:
    """The circuit without any instance's Paulis. The images are signed: (slots, columns)."""
    qubits, dynamic = circuit.qubits, dynamic_layers(circuit)
    program = noise("preparation", qubits).copy()
    program += _slot(x_images[0].tobytes(), z_images[0].tobytes())
    for slot, layer in enumerate(circuit.layers, start=1):
        program += noise(layer, qubits)
        if slot - 1 in dynamic:
            program += _dynamic_layer(dynamic[slot - 1], len(qubits), program.num_measurements)
        else:
            program += _layer(layer, qubits)
        program += _slot(x_images[slot].tobytes(), z_images[slot].tobytes())
    program += noise("readout", qubits)
    program += stim.Circuit("M " + " ".join(map(str, range(len(qubits)))))
    return program


def _dynamic_layer(layer: DynamicLayer, width: int, earlier_records: int) -> stim.Circuit:
    """It goes through the ancillas on which its noise is given."""
    lines = [f"CX {k} {width + k}\nMR {width + k}" for k in layer.measured]
    lines += [f"SWAP {k} {width + k}\nR {width + k}" for k in layer.resets]
    now = earlier_records + len(layer.measured)
    for each in layer.feed_forward:
        gate = "C" + "IXYZ"[each.letter]
        lines += [f"{gate} rec[{record - now}] {each.column}" for record in each.records]
    return stim.Circuit("\n".join(lines))


def _images(x_images: Letters, z_images: Letters) -> Letters:
    """Without signs, by (slot, column, letter). Y is X times Z, and so is its image."""
    x, z = x_images % MINUS, z_images % MINUS
    return np.stack([np.zeros_like(x), x, x ^ z, z], axis=-1)


def _with_records(
    batch: Batch, plain: Letters, images: Letters, misread: Misread | None
) -> PackedBits:
    """From the template's bits, (instances, shots, records + qubits), to the instances' outcomes.

    A Pauli or a misreading that flips a record also changes what is fed forward.
    """
    circuit, dynamic = batch.circuit, dynamic_layers(batch.circuit)
    columns = np.arange(len(circuit.qubits))
    records, final = np.split(plain, [circuit.records], axis=2)
    # Without misreadings, all of an instance's shots have the same Paulis.
    shots = 1 if misread is None else batch.shots
    paulis: Letters = np.zeros((batch.instances, shots, len(columns)), np.uint8)
    flipped = np.zeros((batch.instances, shots, circuit.records), np.uint8)
    for slot, layer in enumerate([*circuit.layers, None]):
        paulis = images[slot][columns, paulis ^ batch.before[:, None, slot]]
        paulis ^= batch.after[:, None, slot]
        if slot in dynamic:
            its = dynamic[slot]
            flips = x_part(paulis[..., its.measured])
            if misread is not None:
                template = records[..., its.records]
                flips = misread(template ^ flips, its.measured) ^ template
            flipped[..., its.records] = flips
            paulis[..., its.resets] = 0
            paulis ^= its.paulis(flipped, len(columns))
        elif layer is not None:
            paulis = through_layer(paulis, layer, circuit.qubits)
    final = final ^ x_part(paulis)
    if misread is not None:
        final = misread(final, columns.tolist())
    return np.packbits(np.dstack([final, records ^ flipped]), axis=2, bitorder="little")


def _paulis_at_end(batch: Batch, images: Letters) -> Letters:
    """The product of each instance's Paulis, moved past all gates: (instances, columns)."""
    circuit = batch.circuit
    columns = np.arange(len(circuit.qubits))
    paulis: Letters = images[0][columns, batch.before[:, 0]] ^ batch.after[:, 0]
    for slot, layer in enumerate(circuit.layers, start=1):
        paulis = through_layer(paulis, layer, circuit.qubits) ^ batch.before[:, slot]
        paulis = images[slot][columns, paulis] ^ batch.after[:, slot]
    return paulis


@functools.cache
def _gate_names() -> dict[tuple[int, int], str]:
    """Stim's name for each one-qubit Clifford, by its signed images of X and Z."""

    def signed(pauli: stim.PauliString) -> int:
        return int(pauli[0] + MINUS if pauli.sign == -1 else pauli[0])

    return {
        (signed(gate.tableau.x_output(0)), signed(gate.tableau.z_output(0))): name
        for name, gate in stim.gate_data().items()
        if gate.is_unitary and gate.is_single_qubit_gate
    }


@functools.lru_cache(maxsize=64)
def _slot(x_images: bytes, z_images: bytes) -> stim.Circuit:
    """A slot's gates. The images are bytes, since an array cannot be the key of a cache."""
    names = _gate_names()
    targets = defaultdict(list)
    for column, images in enumerate(zip(x_images, z_images, strict=True)):
        targets[names[images]].append(str(column))
    return stim.Circuit("\n".join(f"{name} {' '.join(targets[name])}" for name in targets))


@functools.lru_cache(maxsize=64)
def _layer(layer: Layer, qubits: tuple[int, ...]) -> stim.Circuit:
    column = {qubit: k for k, qubit in enumerate(qubits)}
    gates = (gate[:3] for gate in pair_gates(layer))  # a Clifford circuit's have no angles
    return stim.Circuit("\n".join(_gate(kind, column[a], column[b]) for kind, a, b in gates))


def _gate(kind: str, a: int, b: int) -> str:
    return _ECR.format(a, b) if kind == "ecr" else f"{kind.upper()} {a} {b}"
