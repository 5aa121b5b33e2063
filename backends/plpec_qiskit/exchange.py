"""Noise in IBM's formats. None of them records which side of its layer the noise is on."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from plpec import Channel, Layer, NoiseModel, PlpecError, as_circuit
from plpec.extend import Letters, Unitaries, listing, pair_gates, through_layer, warn

LETTERS = "IXYZ"
ROUNDING = 1e-7  # a one-qubit gate this close to the identity is none


def from_qiskit(
    source: Any, *, side: str, layer: Layer | None = None, qubits: Sequence[int] | None = None
) -> NoiseModel:
    """A model from a `PauliLindbladMap`, a `PauliLindbladError`, or `LayerError`s.

    Args:
        source: A `NoiseLearnerResult` and its `LayerError`s name their gates and qubits. The
            others need `layer` and `qubits`.
        side: "before" or "after" the gates. IBM's current Estimator and learners use "after".
        layer: The gates, on device qubits.
        qubits: The device qubit for each of the source's indices; index 0 is a label's rightmost
            letter. For `NoiseLearnerV3`, these are the box's qubits in ascending order.

    >>> from qiskit.quantum_info import PauliLindbladMap
    >>> cx, noise = Layer([("cx", 4, 7)]), PauliLindbladMap.from_list([("IX", 0.01)])
    >>> from_qiskit(noise, side="after", layer=cx, qubits=[4, 7])[cx].rates
    {'X4 X7': 0.01}
    """
    if hasattr(source, "rates"):
        if layer is None or qubits is None:
            raise PlpecError(
                f"A {type(source).__name__} names no gates or qubits. Give layer= and qubits=."
            )
        _require_unitary(layer)
        return NoiseModel({layer: _channel(source, qubits)}, side=side)
    try:
        items = [source] if hasattr(source, "error") else list(source)
        layer_errors = [(item.circuit, item.qubits, item.error) for item in items]
    except (TypeError, AttributeError) as error:
        raise PlpecError(
            f"Cannot read noise from {type(source).__name__}. Give a PauliLindbladMap (such as "
            "from to_pauli_lindblad_maps()), a PauliLindbladError or a NoiseLearnerResult."
        ) from error
    channels = {}
    for circuit, wires, noise in layer_errors:
        if noise is None:
            raise PlpecError(
                f"The layer on qubits {listing(wires)} has no noise data. Leave it out."
            )
        channels[_layer(circuit, wires)] = _channel(noise, wires)
    return NoiseModel(channels, side=side)


def _layer(source: Any, qubits: Sequence[int]) -> Layer:
    """The one layer of a Qiskit circuit, whose wire k stands for `qubits[k]`."""
    circuit = as_circuit(source)
    for layer in circuit.unique_layers:
        _require_unitary(layer)
    rotations = []
    if len(circuit.layers) != 1 or not _all_identities(circuit.slots):
        cliffords = source.copy_empty_like()
        for item in source.data:
            if item.name == "rzz":
                a, b = (qubits[source.find_bit(qubit).index] for qubit in item.qubits)
                rotations.append(("rzz", a, b, item.params[0]))
            else:
                cliffords.append(item)
        circuit = as_circuit(cliffords)
    if (
        len(circuit.layers) > 1
        or not _all_identities(circuit.slots)
        or not (circuit.layers or rotations)
    ):
        raise PlpecError(
            f"The circuit on qubits {listing(qubits)} is not one layer of two-qubit Clifford gates "
            "and rzz gates."
        )
    gates = [
        (g[0], qubits[g[1]], qubits[g[2]]) for layer in circuit.layers for g in pair_gates(layer)
    ]
    return Layer([*gates, *rotations])


def _all_identities(unitaries: Unitaries) -> bool:
    """Whether these 2 × 2 matrices are nothing but phases."""
    phases = unitaries[..., :1, :1]
    return np.allclose(unitaries, phases * np.eye(2), rtol=0, atol=ROUNDING)


def _channel(source: Any, qubits: Sequence[int]) -> Channel:
    if len(set(qubits)) != len(qubits) or len(qubits) != source.num_qubits:
        raise PlpecError(
            f"The noise is on {source.num_qubits} qubits, so name as many, not {list(qubits)}."
        )
    rates: dict[str, float] = defaultdict(float)
    for letters, rate in zip(_generators(source), source.rates, strict=True):
        factors = sorted((int(qubits[k]), letter) for k, letter in letters.items() if letter != "I")
        if factors:  # the identity is no noise, whatever its rate
            rates[" ".join(f"{letter}{qubit}" for qubit, letter in factors)] += rate
    return Channel(rates)


def _generators(source: Any) -> list[dict[int, str]]:
    """Each generator's letters, by the source's own index."""
    if hasattr(source, "to_sparse_list"):
        terms = source.to_sparse_list()
        return [dict(zip(indices, letters, strict=True)) for letters, indices, _ in terms]
    unsigned = [label.lstrip("-i") for label in source.generators.to_labels()]
    return [dict(enumerate(reversed(label))) for label in unsigned]


def _require_unitary(layer: Layer) -> None:
    if layer.gates and not pair_gates(layer):
        raise PlpecError(
            f"IBM's formats have no place for the noise of {layer}, which measures, resets or "
            "feeds forward. Keep this model in plpec's own file, with its save method."
        )


def _labelled(
    noise: NoiseModel, layer: Layer, side: str, qubits: Sequence[int]
) -> tuple[list[str], list[float]]:
    """The labels of a layer's generators, with `qubits[0]` rightmost, and their rates."""
    _require_unitary(layer)
    channel = noise[layer]
    if side not in ("before", "after"):
        raise PlpecError(f"side must be 'before' or 'after' the layer's gates, not {side!r}.")
    if any(noise.over_rotations.get(layer, {}).values()):
        warn(
            f"IBM's formats have no place for the over-rotations of {layer}, so they are left "
            "out. Read them from the model's over_rotations."
        )
    if noise.preparation is not None and any(noise.preparation.rates.values()):
        warn(
            "IBM's formats have no place for the model's preparation noise, so it is left out. "
            'The layers of a "joint" model give biased values without it. Apply the model\'s '
            'preparation and readout as well, or export one learned with method="symmetry".'
        )
    if not channel.rates:
        return ["I" * len(qubits)], [0.0]  # IBM's formats need a generator
    involved = sorted({*qubits, *layer.qubits, *channel.qubits})
    paulis = _as_letters(channel, involved)
    if side == "after":
        paulis = through_layer(paulis, layer, involved)
    noisy = np.array(involved)[paulis.any(axis=0)].tolist()
    outside = sorted(set(noisy) - set(qubits))
    if outside:
        raise PlpecError(f"The noise also acts on qubit {listing(outside)}. Add it to qubits=.")
    columns = [involved.index(qubit) for qubit in reversed(qubits)]
    labels = ["".join(LETTERS[letter] for letter in row) for row in paulis[:, columns].tolist()]
    return labels, list(channel.rates.values())


def _as_letters(channel: Channel, qubits: Sequence[int]) -> Letters:
    """The channel's Paulis, such as "X4 Z7", as an array: (terms, qubits)."""
    column = {qubit: k for k, qubit in enumerate(qubits)}
    paulis = np.zeros((len(channel.rates), len(qubits)), np.uint8)
    for row, pauli in enumerate(channel.rates):
        for factor in pauli.split():
            paulis[row, column[int(factor[1:])]] = LETTERS.index(factor[0])
    return paulis


@contextlib.contextmanager
def _needing(purpose: str) -> Iterator[None]:
    """Turn a failed import into an error that gives the install command."""
    try:
        yield
    except ImportError as error:
        extra = "ibm" if "ibm" in (error.name or "") else "qiskit"
        raise PlpecError(
            f"{purpose} needs a package that is missing ({error}). "
            f"Install plpec's '{extra}' extra: pip install '.[{extra}]' in its checkout."
        ) from error


def to_pauli_lindblad_map(
    noise: NoiseModel, layer: Layer, *, side: str, qubits: Sequence[int]
) -> Any:
    """A layer's noise on that `side` of it, with index k standing for `qubits[k]`.

    >>> cx = Layer([("cx", 4, 7)])
    >>> noise = NoiseModel({cx: {"X4": 0.01}})
    >>> to_pauli_lindblad_map(noise, cx, side="after", qubits=[4, 7]).to_sparse_list()
    [('XX', [0, 1], 0.01)]
    """
    with _needing("PauliLindbladMap"):
        from qiskit.quantum_info import PauliLindbladMap
    generators, rates = _labelled(noise, layer, side, qubits)
    return PauliLindbladMap.from_list(list(zip(generators, rates, strict=True)))


def to_aer_error(noise: NoiseModel, layer: Layer, *, side: str, qubits: Sequence[int]) -> Any:
    """Aer's `PauliLindbladError`, to append on `qubits` on that `side` of the layer.

    >>> cx = Layer([("cx", 4, 7)])
    >>> to_aer_error(NoiseModel({cx: {"X4": 0.01}}), cx, side="before", qubits=[4, 7]).generators
    PauliList(['IX'])
    """
    with _needing("Aer's PauliLindbladError"):
        from qiskit_aer.noise import PauliLindbladError
    generators, rates = _labelled(noise, layer, side, qubits)
    if min(rates) < 0:
        raise PlpecError("Aer cannot hold negative rates. Use to_pauli_lindblad_map.")
    return PauliLindbladError(generators, rates)


def to_noise_learner_result(noise: NoiseModel, *, side: str) -> Any:
    """A `NoiseLearnerResult` with a `LayerError` for each layer, its qubits ascending.

    The format has no place for preparation noise, so a "joint" model causes a warning.

    >>> noise = NoiseModel({Layer([("cx", 4, 7)]): {"X4": 0.01}})
    >>> to_noise_learner_result(noise, side="before")[0].qubits
    [4, 7]
    """
    with _needing("NoiseLearnerResult"):
        from qiskit import QuantumCircuit
        from qiskit.circuit.library import DCXGate, RZZGate, get_standard_gate_name_mapping
        from qiskit.quantum_info import PauliList
        from qiskit_ibm_runtime.results.noise_learner import (
            LayerError,
            NoiseLearnerResult,
            PauliLindbladError,
        )
    known = get_standard_gate_name_mapping() | {"swapcx": DCXGate()}
    for layer in noise:
        _require_unitary(layer)
    errors = []
    for layer, channel in noise.items():
        qubits = sorted({*layer.qubits, *channel.qubits})
        circuit = QuantumCircuit(len(qubits))
        for gate in pair_gates(layer):
            kind, wires = gate[0], [qubits.index(qubit) for qubit in gate[1:3]]
            if kind not in known:
                raise PlpecError(
                    f"Qiskit has no gate {kind}. Use to_pauli_lindblad_map for this layer."
                )
            circuit.append(known[kind] if len(gate) == 3 else RZZGate(gate[3]), wires)
        generators, rates = _labelled(noise, layer, side, qubits)
        errors.append(LayerError(circuit, qubits, PauliLindbladError(PauliList(generators), rates)))
    return NoiseLearnerResult(errors)
