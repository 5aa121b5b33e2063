"""Noise in IBM's formats. None of them records which side of its layer the noise is on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from plpec import Channel, Layer, NoiseModel, PlpecError, as_circuit
from plpec.errors import listing, real
from plpec.ir.circuit import relabelled, used_qubits
from plpec.ir.pauli import LETTERS, Pauli, pauli, spell
from plpec.noise.generators import Generators
from plpec.noise.model import is_after
from plpec.noise.small import labels
from plpec.plugins import needing_extra
from plpec.public.channel import channel_of, generators_of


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
        return NoiseModel({layer: _channel(source, qubits)}, side=side)
    try:
        items = [source] if hasattr(source, "error") else list(source)
        found = [(item.circuit, item.qubits, item.error) for item in items]
    except (TypeError, AttributeError) as error:
        raise PlpecError(
            f"Cannot read noise from {type(source).__name__}. Give a PauliLindbladMap (such as "
            "from to_pauli_lindblad_maps()), a PauliLindbladError or a NoiseLearnerResult."
        ) from error
    channels = {}
    for gates, wires, noise in found:
        circuit = relabelled(as_circuit(gates), dict(enumerate(wires)))
        if noise is None:
            raise PlpecError(
                f"The layer on qubits {listing(wires)} has no noise data. Leave it out."
            )
        if len(circuit.layers) != 1 or used_qubits(replace(circuit, layers=())):
            raise PlpecError(
                f"The circuit on qubits {listing(wires)} is not one layer of two-qubit "
                "Clifford gates."
            )
        channels[circuit.layers[0]] = _channel(noise, wires)
    return NoiseModel(channels, side=side)


def _channel(source: Any, qubits: Sequence[int]) -> Channel:
    if len(set(qubits)) != len(qubits) or len(qubits) != source.num_qubits:
        raise PlpecError(
            f"The noise is on {source.num_qubits} qubits, so name as many, not {list(qubits)}."
        )

    def term(letters: str, indices: Sequence[int]) -> Pauli:
        return pauli(
            (qubits[k], LETTERS.index(letter)) for k, letter in zip(indices, letters, strict=True)
        )

    if hasattr(source, "to_sparse_list"):
        terms = [term(letters, indices) for letters, indices, _ in source.to_sparse_list()]
    else:
        terms = [
            term(label[::-1].rstrip("-i"), range(len(qubits)))
            for label in source.generators.to_labels()
        ]
    rates = [
        real(f"The rate of {spell(t)}", rate) for t, rate in zip(terms, source.rates, strict=True)
    ]
    return channel_of(Generators.summed(item for item in zip(terms, rates, strict=True) if item[0]))


def _labelled(
    noise: NoiseModel, layer: Layer, side: str, qubits: Sequence[int]
) -> tuple[list[str], list[float]]:
    channel = generators_of(noise[layer])
    if is_after(side):
        channel = channel.moved(layer, forward=True)
    if outside := sorted(set(channel.qubits) - set(qubits)):
        raise PlpecError(f"The noise also acts on qubit {listing(outside)}. Add it to qubits=.")
    if not len(channel.rates):
        return ["I" * len(qubits)], [0.0]
    return labels(channel.paulis, list(qubits)[::-1]), channel.rates.tolist()


def to_pauli_lindblad_map(
    noise: NoiseModel, layer: Layer, *, side: str, qubits: Sequence[int]
) -> Any:
    """A layer's noise on that `side` of it, with index k standing for `qubits[k]`.

    >>> cx = Layer([("cx", 4, 7)])
    >>> noise = NoiseModel({cx: {"X4": 0.01}})
    >>> to_pauli_lindblad_map(noise, cx, side="after", qubits=[4, 7]).to_sparse_list()
    [('XX', [0, 1], 0.01)]
    """
    with needing_extra("PauliLindbladMap"):
        from qiskit.quantum_info import PauliLindbladMap
    return PauliLindbladMap.from_list(
        list(zip(*_labelled(noise, layer, side, qubits), strict=True))
    )


def to_aer_error(noise: NoiseModel, layer: Layer, *, side: str, qubits: Sequence[int]) -> Any:
    """Aer's `PauliLindbladError`, to append on `qubits` on that `side` of the layer.

    >>> cx = Layer([("cx", 4, 7)])
    >>> to_aer_error(NoiseModel({cx: {"X4": 0.01}}), cx, side="before", qubits=[4, 7]).generators
    PauliList(['IX'])
    """
    with needing_extra("Aer's PauliLindbladError"):
        from qiskit_aer.noise import PauliLindbladError
    generators, rates = _labelled(noise, layer, side, qubits)
    if min(rates) < 0:
        raise PlpecError("Aer cannot hold negative rates. Use to_pauli_lindblad_map.")
    return PauliLindbladError(generators, rates)


def to_noise_learner_result(noise: NoiseModel, *, side: str) -> Any:
    """A `NoiseLearnerResult` with a `LayerError` for each layer, its qubits ascending.

    The format has no place for preparation noise, so a "joint" model loses its gauge there.

    >>> noise = NoiseModel({Layer([("cx", 4, 7)]): {"X4": 0.01}})
    >>> to_noise_learner_result(noise, side="before")[0].qubits
    [4, 7]
    """
    with needing_extra("NoiseLearnerResult"):
        from qiskit import QuantumCircuit
        from qiskit.circuit.library import DCXGate, get_standard_gate_name_mapping
        from qiskit.quantum_info import PauliList
        from qiskit_ibm_runtime.results.noise_learner import (
            LayerError,
            NoiseLearnerResult,
            PauliLindbladError,
        )
    known, errors = get_standard_gate_name_mapping() | {"swapcx": DCXGate()}, []
    for layer, channel in noise.items():
        qubits = sorted({*layer.qubits, *channel.qubits})
        circuit = QuantumCircuit(len(qubits))
        for kind, a, b in layer.gates:
            if kind not in known:
                raise PlpecError(
                    f"Qiskit has no gate {kind}. Use to_pauli_lindblad_map for this layer."
                )
            circuit.append(known[kind], [qubits.index(a), qubits.index(b)])
        generators, rates = _labelled(noise, layer, side, qubits)
        errors.append(LayerError(circuit, qubits, PauliLindbladError(PauliList(generators), rates)))
    return NoiseLearnerResult(errors)
