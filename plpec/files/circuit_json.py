"""A layered circuit as JSON, as run folders keep it."""

from typing import Any

from plpec.files.json_files import pack, unpack
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.ir.parameters import require_bound


def circuit_to_json(circuit: Circuit) -> dict[str, Any]:
    require_bound(circuit, "saving it")
    return {
        "qubits": circuit.qubits,
        "layers": [layer.gates for layer in circuit.unique_layers],
        "order": [circuit.unique_layers.index(layer) for layer in circuit.layers],
        "slots": pack(circuit.slots),
        "outputs": circuit.outputs and list(circuit.outputs.items()),
    }


def circuit_from_json(body: dict[str, Any]) -> Circuit:
    unique = [Layer(gates) for gates in body["layers"]]
    layers = tuple(unique[k] for k in body["order"])
    outputs = dict(body["outputs"]) if body["outputs"] else None
    return Circuit(tuple(body["qubits"]), layers, unpack(body["slots"]), outputs=outputs)
