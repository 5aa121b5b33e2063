"""A layered circuit as JSON, as run folders keep it.

Of a parametrised circuit it keeps the names, and which gates depend on them, but no formula.
Read back, that serves as the template of circuits bound earlier, and refuses to be bound.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from plpec.arrays import Floats
from plpec.errors import PlpecError
from plpec.files.json_files import pack, unpack
from plpec.ir.circuit import Circuit, tunables_of
from plpec.ir.layer import Layer
from plpec.ir.pauli import Z
from plpec.ir.tunable import Rotation, Tunable


def circuit_to_json(circuit: Circuit) -> dict[str, Any]:
    body: dict[str, Any] = {
        "qubits": circuit.qubits,
        "layers": [layer.gates for layer in circuit.unique_layers],
        "order": [circuit.unique_layers.index(layer) for layer in circuit.layers],
        "slots": pack(circuit.slots),
        "outputs": circuit.outputs and list(circuit.outputs.items()),
    }
    if circuit.parameters:
        body |= {"parameters": circuit.parameters, "tunable": list(tunables_of(circuit))}
    return body


def circuit_from_json(body: dict[str, Any]) -> Circuit:
    unique = [Layer(gates) for gates in body["layers"]]
    layers = tuple(unique[k] for k in body["order"])
    outputs = dict(body["outputs"]) if body["outputs"] else None
    circuit = Circuit(tuple(body["qubits"]), layers, unpack(body["slots"]), outputs=outputs)
    if "parameters" not in body:
        return circuit
    tunables = {}
    for time, qubit in body["tunable"]:
        generic = circuit.slots[time, circuit.qubits.index(qubit)]
        tunables[time, qubit] = Tunable((Rotation(Z, _not_saved),), np.array([generic, generic]))
    return replace(circuit, parameters=tuple(body["parameters"]), _tunables=tunables)


def _not_saved(columns: Mapping[str, Floats]) -> NoReturn:
    raise PlpecError("A run folder keeps no formulas of angles. Give the circuit itself.")
