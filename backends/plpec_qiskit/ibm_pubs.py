"""A job's batches as pubs, each template once, and its results as batches again."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from plpec import Batch
from plpec.extend import Floats, PackedBits
from plpec_qiskit import compiler

Pub = tuple[QuantumCircuit, Floats]

# A circuit's metadata comes back with its bits, so a job's id is all that is needed to split them.
_POSITIONS = "plpec_positions"  # in the job, of each batch of the pub
_ROWS = "plpec_rows"  # of each batch of the pub


def merged(batches: Sequence[Batch], compiled: Callable[[Batch], Pub]) -> list[Pub]:
    """One pub for all the batches that have the same qubits and layers."""
    sharing: dict[object, list[int]] = {}
    for position, batch in enumerate(batches):
        sharing.setdefault((batch.circuit.qubits, batch.circuit.layers), []).append(position)
    pubs = []
    for positions in sharing.values():
        template, first_values = compiled(batches[positions[0]])
        values = [first_values, *(compiled(batches[position])[1] for position in positions[1:])]
        template.metadata = {_POSITIONS: positions, _ROWS: [len(rows) for rows in values]}
        pubs.append((template, np.concatenate(values)))
    return pubs


def split(results: Iterable[Any]) -> list[PackedBits]:
    """Each batch's bits, in the order in which `merged` was given them.

    A pub without the metadata is one batch. Were it several, the runner would refuse its shape.
    """
    found: list[tuple[int, PackedBits]] = []
    for index, result in enumerate(results):
        if compiler.REGISTER not in result.data:
            continue
        bits = compiler.packed(result.data[compiler.REGISTER].array)
        notes = getattr(result, "metadata", {}).get("circuit_metadata") or {}
        if _POSITIONS in notes:
            starts = np.cumsum(notes[_ROWS], dtype=int)[:-1]
            found += zip(notes[_POSITIONS], np.split(bits, starts), strict=True)
        else:
            found.append((index, bits))
    return [bits for _, bits in sorted(found, key=lambda pair: pair[0])]
