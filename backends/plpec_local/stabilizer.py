"""Clifford templates: one noisy Stim circuit, with each instance's Paulis pushed to its end."""

import functools
from collections.abc import Sequence

import numpy as np
import stim

from plpec.execution.batch import Batch
from plpec.ir.circuit import actions_of, rotations_of
from plpec.ir.gates import local_action, stim_text
from plpec.ir.layer import Layer
from plpec.ir.pauli import LETTERS, Array, Paulis, X, Z, flips
from plpec.noise.generators import Generators


@functools.cache
def _gate_names() -> dict[int, str]:
    names = {}
    for name, gate in stim.gate_data().items():
        if gate.is_unitary and gate.is_single_qubit_gate:
            x, z = gate.tableau.x_output(0), gate.tableau.z_output(0)
            names[x[0] + 4 * (x.sign == -1) + 8 * z[0] + 32 * (z.sign == -1)] = name
    return names


@functools.lru_cache(maxsize=64)
def _slot(codes: bytes) -> stim.Circuit:
    lines = {name: [name] for name in _gate_names().values()}
    for qubit, code in enumerate(codes):
        lines[_gate_names()[code]].append(str(qubit))
    return stim.Circuit("\n".join(" ".join(line) for line in lines.values() if line[1:]))


@functools.lru_cache(maxsize=64)
def _layer(layer: Layer, qubits: tuple[int, ...]) -> stim.Circuit:
    column = {qubit: k for k, qubit in enumerate(qubits)}
    return stim.Circuit("\n".join(stim_text(g, column[a], column[b]) for g, a, b in layer.gates))


@functools.lru_cache(maxsize=64)
def _errors(qubits: bytes, letters: bytes, rates: bytes, weight: int) -> stim.Circuit:
    arrays = np.frombuffer(qubits, np.intp), np.frombuffer(letters, np.uint8)
    paulis = Paulis(*(array.reshape(-1, weight) for array in arrays))
    chances = (-np.expm1(-2 * np.frombuffer(rates)) / 2).tolist()
    return stim.Circuit(
        "\n".join(
            f"E({chance!r}) " + " ".join(f"{LETTERS[letter]}{qubit}" for qubit, letter in term)
            for term, chance in zip(paulis, chances, strict=True)
            if chance
        )
    )


def _noise(channel: Generators) -> stim.Circuit:
    paulis = channel.paulis
    arrays = paulis.qubits, paulis.letters, channel.rates
    return _errors(*(array.tobytes() for array in arrays), paulis.qubits.shape[1])


def sample(batch: Batch, noise: Sequence[Generators], rng: np.random.Generator) -> Array:
    """`noise` holds the channels of preparation, of each layer in turn, and of readout."""
    circuit, columns = batch.circuit, np.arange(len(batch.circuit.qubits))
    images, signs = local_action(rotations_of(circuit))
    codes = images[..., X] + 4 * signs[..., X] + 8 * images[..., Z] + 32 * signs[..., Z]
    distinct = {id(channel): channel for channel in noise}
    errors = {key: _noise(channel) for key, channel in distinct.items()}
    program = errors[id(noise[0])].copy()
    frames = np.zeros_like(batch.before[:, 0])
    for time, channel in enumerate(noise[1:]):
        program += _slot(codes[time].tobytes())
        program += errors[id(channel)]
        frames = images[time][columns, frames ^ batch.before[:, time]] ^ batch.after[:, time]
        if time < len(circuit.layers):
            program += _layer(circuit.layers[time], circuit.qubits)
            frames = actions_of(circuit)[time].dense(frames)
    program += stim.Circuit("M " + " ".join(map(str, columns)))
    sampler = program.compile_sampler(seed=int(rng.integers(2**63)))
    bits = sampler.sample(batch.instances * batch.shots, bit_packed=True)
    flipped = np.packbits(flips(frames), axis=1, bitorder="little")
    outcomes: Array = bits.reshape(batch.instances, batch.shots, -1) ^ flipped[:, None]
    return outcomes
