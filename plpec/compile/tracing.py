"""Carrying parameters through a router that knows nothing of them.

The router gets the circuit's two-qubit gates, with one marker M for all the one-qubit gates on
each stretch of wire between them. Wherever it puts that marker, it leaves some S = A M B. Routing
again with R M in its place, for a rotation R, gives S′ S† = A R A†. The angle of that says which
marker it is, and its axis, for R about X and about Z, gives A. Then B follows, and the real gates
can take the marker's place.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plpec.arrays import Floats, Integers, Unitaries
from plpec.errors import PlpecError
from plpec.ir.circuit import Circuit, Site, gates_of, identity_slots, with_gates
from plpec.ir.gates import bloch
from plpec.ir.pauli import MATRICES, X, Y, Z
from plpec.ir.tunable import GENERIC_RANGE, Local, rotations

TAG_RANGE = 0.5, 2.5  # the angles of R; at 0 and π a rotation's axis cannot be read
TOLERANCE = 1e-6  # a router may round angles


def traced(route: Callable[[Circuit], Circuit], circuit: Circuit) -> Circuit:
    """Route the circuit with `route`, and put its parameters back in the result."""
    stretches = _stretches(circuit)
    count = len(stretches)
    first, second, third = np.random.default_rng(0).uniform(*GENERIC_RANGE, (3, count))
    markers = rotations(Z, first) @ rotations(Y, second) @ rotations(Z, third)
    tags = np.linspace(*TAG_RANGE, count)

    def marked(gates: Unitaries) -> Circuit:
        plain = replace(circuit, parameters=())
        return with_gates(plain, dict(zip(stretches, gates, strict=True)))

    skeleton = marked(markers)
    routed = route(skeleton)
    if routed is skeleton:
        return circuit
    turned = [rotations(axis, tags) @ markers for axis in (X, Z)]
    probes = [route(marked(gates)) for gates in turned]
    if any((probe.layers, probe.qubits) != (routed.layers, routed.qubits) for probe in probes):
        raise _untraceable("gives other layers each time")

    times, columns = _marker_sites(routed, probes[0], tags)
    found = routed.slots[times, columns]
    after = _frames(*(probe.slots[times, columns] @ _inverse(found) for probe in probes))
    before = _inverse(after @ markers) @ found
    for probe, gates in zip(probes, turned, strict=True):
        expected = routed.slots.copy()
        expected[times, columns] = after @ gates @ before
        if abs(bloch(expected) - bloch(probe.slots)).max() > TOLERANCE:
            raise _untraceable("splits or merges one-qubit gates")

    result = gates_of(routed)
    for k, gate in enumerate(stretches.values()):
        result[int(times[k]), routed.qubits[columns[k]]] = after[k] @ gate @ before[k]
    return with_gates(replace(routed, parameters=circuit.parameters), result)


def _stretches(circuit: Circuit) -> dict[Site, Local]:
    """The product of the one-qubit gates from each two-qubit gate to the next, by its start."""
    gates = gates_of(circuit)
    identity = identity_slots(1, 1)[0, 0]
    start = dict.fromkeys(circuit.qubits, 0)
    stretches: dict[Site, Local] = {}
    for time in range(len(circuit.slots)):
        if time > 0:
            start.update(dict.fromkeys(circuit.layers[time - 1].qubits, time))
        for qubit in circuit.qubits:
            site = start[qubit], qubit
            stretches[site] = gates.get((time, qubit), identity) @ stretches.get(site, identity)
    return stretches


def _marker_sites(routed: Circuit, probe: Circuit, tags: Floats) -> tuple[Integers, Integers]:
    """The slot and the column of each marker."""
    change = bloch(probe.slots @ _inverse(routed.slots))
    cosines = (np.trace(change, axis1=-2, axis2=-1) - 1) / 2
    times, columns = np.nonzero(cosines < 1 - TOLERANCE)
    if len(times) != len(tags):
        raise _untraceable("splits or merges one-qubit gates")
    by_angle = np.argsort(-cosines[times, columns])
    return times[by_angle], columns[by_angle]


def _frames(about_x: Unitaries, about_z: Unitaries) -> Unitaries:
    """Recover the gate A from A Rx A† and A Rz A†."""
    from scipy.spatial.transform import Rotation

    x, z = (Rotation.from_matrix(bloch(turn)).as_rotvec() for turn in (about_x, about_z))
    axes = np.stack([x, np.cross(z, x), z], axis=-1)
    lengths = np.linalg.norm(axes, axis=-2, keepdims=True)
    if lengths.min() < TOLERANCE:
        raise _untraceable("splits or merges one-qubit gates")
    quaternions = Rotation.from_matrix(axes / lengths).as_quat()  # x, y, z, w
    basis = np.array([*(-1j * MATRICES[1:]), MATRICES[0]])
    return np.tensordot(quaternions, basis, axes=1)


def _inverse(unitaries: Unitaries) -> Unitaries:
    return unitaries.conj().swapaxes(-1, -2)


def _untraceable(fault: str) -> PlpecError:
    return PlpecError(
        f"Cannot follow the parameters through the device's router, which {fault}. Give a "
        "circuit that fits the device's edges, or bind the parameters first."
    )
