"""A job's batches as pubs, in order of time, and its results as batches again.

A job has up to eight windows, of about 5 s or more. IBM does not guarantee the order of its pubs.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from plpec import Batch
from plpec.extend import Floats, PackedBits
from plpec_qiskit import compiler, mid_circuit

Pub = tuple[QuantumCircuit, Floats]

# A circuit's metadata comes back with its bits, so a job's id is all that is needed to split them.
_POSITIONS = "plpec_positions"  # in the job, of each batch of the pub
_ROWS = "plpec_rows"  # of each batch of the pub

MOST_WINDOWS = 8
WINDOW_SECONDS = 5  # the least; the noise hardly drifts in less

# The compressed payload, as the runner estimates it when it fills a job.
_TEMPLATE_BYTES = 12  # for each parameter
_ANGLE_BYTES = 10
_CLIFFORD_ANGLE_BYTES = 1.2


def merged(
    batches: Sequence[Batch],
    compiled: Callable[[Batch], Pub],
    seconds: float = 0,
    max_bytes: float = math.inf,
) -> list[Pub]:
    """One pub for the batches of a window that have the same qubits and layers.

    A pub runs as a whole, so merging undoes the interleaving of its batches with the others. A job
    that is forecast at many `seconds` is therefore cut into consecutive windows. Each sends its
    templates again, so there are only as many as fit in `max_bytes` and in the limit on
    broadcasts.
    """
    templates: dict[Hashable, QuantumCircuit] = {}
    values = []
    for batch in batches:
        template, rows = compiled(batch)
        templates.setdefault(_template_key(batch), template)
        values.append(rows)
    windows = min(int(seconds / WINDOW_SECONDS), MOST_WINDOWS)
    circuits = {_template_key(batch): batch.circuit for batch in batches}
    broadcasts = sum(map(mid_circuit.broadcasts, circuits.values()))
    if broadcasts:
        windows = min(windows, int(mid_circuit.BROADCASTS_TO_FILL / broadcasts))
    room = max_bytes - sum(map(_bytes_of, values)) if windows > 1 else 0
    groups = _groups(batches, max(windows, 1))
    while windows > 1 and _TEMPLATE_BYTES * sum(values[g[0]].shape[1] for g in groups) > room:
        windows -= 1
        groups = _groups(batches, windows)
    pubs = []
    for positions in groups:
        template = templates[_template_key(batches[positions[0]])].copy()
        template.metadata = {_POSITIONS: positions, _ROWS: [len(values[k]) for k in positions]}
        pubs.append((template, np.concatenate([values[k] for k in positions])))
    return pubs


def _template_key(batch: Batch) -> Hashable:
    return batch.circuit.qubits, batch.circuit.layers


def _groups(batches: Sequence[Batch], windows: int) -> list[list[int]]:
    """The positions of each pub's batches. The windows have about equally many instances."""
    total, done = sum(batch.instances for batch in batches), 0
    sharing: dict[Hashable, list[int]] = {}
    for position, batch in enumerate(batches):
        window = done * windows // total
        sharing.setdefault((window, _template_key(batch)), []).append(position)
        done += batch.instances
    return list(sharing.values())


def _bytes_of(angles: Floats) -> float:
    quarter_turns = angles / (np.pi / 2)
    generic = int(np.count_nonzero(abs(quarter_turns - np.rint(quarter_turns)) > 1e-9))
    return generic * _ANGLE_BYTES + (angles.size - generic) * _CLIFFORD_ANGLE_BYTES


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
