"""A noise model as JSON.

A learned model adds `deviations` beside each `rates` (64 bootstrap replicas, a column for each
term, sorted by weight, qubits and letters) and `learning`: the method, qubits, layout, shots, χ²,
warnings and decay curves. In version 2, `learning` may also have `names`, the index of each named
qubit; `blind_spot`; `lineage`, equal for fits that share data; `has_shift`, if values must be
corrected for the mean of the deviations; and `device_names`, the device's own name for each qubit
number, used to detect renumbering.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from plpec.arrays import Integers
from plpec.errors import PlpecError, whole
from plpec.files.json_files import MAX_JSON_BYTES, pack, read_json, unpack, write_json
from plpec.files.model_keys import check_keys
from plpec.files.text import StrPath, read_text
from plpec.ir.layer import Layer, is_clifford_layer, is_dynamic, rotations_in
from plpec.ir.pauli import spell
from plpec.noise.generators import Generators
from plpec.noise.model import Noise, OverRotation, is_after
from plpec.noise.provenance import Decays, Provenance

NEWEST_VERSION = 3  # of the files that hold a model; it added dynamic layers and metadata
IN_VERSION_2 = ("names", "has_shift", "blind_spot", "lineage", "device_names")  # provenance
# These keys are the format. An attribute that is renamed must still be saved under its key.
_PROVENANCE_KEYS = (
    *("method", "qubits", "layout", "shots", "chi_squared", "warnings", "decays"),
    *IN_VERSION_2,
)
_DECAY_KEYS = (
    *("bases", "basis", "depth", "term", "pair", "mean", "error", "fitted", "first"),
    *("second_qubits", "second_letters", "measured", "measured_error"),
)
TABLES = (".csv", ".tsv")

Json = dict[str, Any]


def version_of(noise: Noise) -> int:
    """The oldest format that holds this model, so that old releases open most files."""
    if noise.provenance.metadata or any(map(is_dynamic, noise.layers)):
        return 3
    has_newer_keys = any(getattr(noise.provenance, name) for name in IN_VERSION_2)
    return 2 if has_newer_keys or not all(map(is_clifford_layer, noise.layers)) else 1


def holds_json(path: StrPath) -> bool:
    return read_text(path, MAX_JSON_BYTES).lstrip().startswith("{")


def write_noise(path: StrPath, noise: Noise) -> None:
    write_json(path, "noise-model", noise_to_json(noise), version_of(noise))


def read_noise(path: StrPath) -> Noise:
    with read_json(path, "noise-model", NEWEST_VERSION) as body:
        return noise_from_json(body)


def noise_to_json(noise: Noise) -> Json:
    layers = [
        {"gates": layer.gates} | _entry(part) | _angles_entry(layer, noise)
        for layer, part in noise.layers.items()
    ]
    body: Json = {"side": "before", "layers": layers}
    body |= {key: _entry(part) for key, part in noise.parts().items() if isinstance(key, str)}
    if noise.provenance.method:
        body["learning"] = _learning(noise)
    return body


def without_metadata(noise: Noise) -> Noise:
    """What a seed fixes of a model: its metadata has dates."""
    return replace(noise, provenance=replace(noise.provenance, metadata={}))


def _entry(part: Generators) -> Json:
    entry: Json = {"rates": {spell(term): rate for term, rate in part.terms()}}
    if part.deviations is not None:
        entry["deviations"] = pack(part.deviations[:, _file_order(part)])
    return entry


def _angles_entry(layer: Layer, noise: Noise) -> Json:
    if layer not in noise.over_rotations:
        return {}
    over = noise.over_rotations[layer]
    pairs = zip(rotations_in(layer), over.angles.tolist(), strict=True)
    entry: Json = {"over_rotations": [(*gate.qubits, angle) for gate, angle in pairs]}
    if over.deviations is not None:
        entry["over_rotation_deviations"] = pack(over.deviations)
    return entry


def _over_rotation(layer: Layer, entry: Json) -> OverRotation:
    over = OverRotation.of(layer, (((a, b), angle) for a, b, angle in entry["over_rotations"]))
    if "over_rotation_deviations" not in entry:
        return over
    deviations = unpack(entry["over_rotation_deviations"])
    if deviations.shape[1:] != over.angles.shape:
        raise PlpecError(
            'the gates no longer match their "over_rotation_deviations". Remove those.'
        )
    return replace(over, deviations=deviations)


def _learning(noise: Noise) -> Json:
    provenance = noise.provenance
    body = {key: getattr(provenance, key) for key in _PROVENANCE_KEYS}
    body["layout"] = list(provenance.layout.items())
    body["decays"] = [
        {key: pack(getattr(provenance.decays[layer], key)) for key in _DECAY_KEYS}
        for layer in noise.layers
    ]
    body = {key: value for key, value in body.items() if value or key not in IN_VERSION_2}
    return body | {"metadata": provenance.metadata} if provenance.metadata else body


def noise_from_json(body: Json) -> Noise:
    check_keys(body)
    layers = {Layer(entry["gates"]): _generators(entry) for entry in body["layers"]}
    if len(layers) < len(body["layers"]):
        raise PlpecError("a layer is listed twice. Keep one.")
    if is_after(body["side"]):
        layers = {layer: part.moved(layer, forward=False) for layer, part in layers.items()}
    return Noise(
        layers,
        _generators(body["preparation"]) if body.get("preparation") else None,
        _generators(body["readout"]) if body.get("readout") else None,
        _provenance(body["learning"], list(layers)) if body.get("learning") else Provenance(),
        {
            layer: _over_rotation(layer, entry)
            for layer, entry in zip(layers, body["layers"], strict=True)
            if "over_rotations" in entry
        },
    )


def _generators(entry: Json) -> Generators:
    part = Generators.parsed(entry["rates"])
    if "deviations" not in entry:
        return part
    order, deviations = _file_order(part), unpack(entry["deviations"])
    if deviations.shape[1:] != order.shape:
        raise PlpecError('the rates no longer match their "deviations". Remove those.')
    return Generators(part.paulis[order], part.rates[order], deviations)


def _provenance(learning: Json, layers: list[Layer]) -> Provenance:
    decays = [
        Decays(**{key: unpack(entry[key]) for key in _DECAY_KEYS}) for entry in learning["decays"]
    ]
    return replace(
        Provenance(**learning),
        qubits=tuple(whole("A qubit", qubit) for qubit in learning["qubits"]),
        layout=dict(learning["layout"]),
        shots=whole("shots", learning["shots"]),
        warnings=tuple(learning["warnings"]),
        names={name: whole("A qubit", k) for name, k in learning.get("names", {}).items()},
        device_names={int(k): str(name) for k, name in learning.get("device_names", {}).items()},
        metadata=dict(learning.get("metadata", {})),
        decays=dict(zip(layers, decays, strict=True)),
    )


def _file_order(part: Generators) -> Integers:
    """By weight, qubits, then letters, as learning has them. JSON's keys may come in any order."""
    paulis = part.paulis
    return np.lexsort(
        [*paulis.letters.T[::-1], *paulis.qubits.T[::-1], (paulis.letters > 0).sum(1)]
    )
