"""A conformance check for backend plugins."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plpec.adapters.lookup import as_backend
from plpec.app import standard
from plpec.errors import PlpecError
from plpec.execution.backend import Backend, checked_edges
from plpec.execution.batch import Batch
from plpec.execution.runner import Runner
from plpec.execution.store import Store
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.gates import FROM_Z, TO_Z
from plpec.ir.layer import Layer
from plpec.ir.pauli import MATRICES, Array, X, Y, Z

__all__ = ["check_backend"]

TOLERANCE = 0.25  # on a bit's probability: room for a real device's noise, and 7σ of 200 shots


def check_backend(backend: object, *, qubits: int = 10, seed: int = 0) -> None:
    """Run about 40,000 shots of tiny circuits, and raise a `PlpecError` that lists any faults.

    It finds misshapen replies, reversed bits, dropped or swapped frames, wrong gate directions,
    wrong angles, and shots that are correlated between instances or batches. Only the bit order
    is tried on all `qubits`; give more than 8, if the backend has them, to try the byte order.

    >>> check_backend("local")
    """
    probe = _Probe(as_backend(backend), seed)
    faults = list(probe.bit_order(qubits)) or [*probe.frames(), *probe.gates(), *probe.seeds()]
    if faults:
        raise PlpecError(
            f"{probe.backend.name} fails the conformance check:\n- " + "\n- ".join(faults)
        )


class _Probe:
    def __init__(self, backend: Backend, seed: int) -> None:
        self.backend, self._rng = backend, np.random.default_rng(seed)
        self._runner = Runner(backend, Store(None, ""))
        self._pair = next(filter(self._works, checked_edges(backend.edges or [(0, 1)])), (0, 1))

    def _works(self, pair: tuple[int, int]) -> bool:
        try:
            self.backend.check(Circuit(pair, (Layer([("cx", *pair)]),), identity_slots(2, 2)))
        except PlpecError:
            return False
        return True

    def _is_usable(self, qubit: int) -> bool:
        try:
            self.backend.check(Circuit((qubit,), (), identity_slots(1, 1)))
        except PlpecError:
            return False
        return True

    def _bits(self, circuit: Circuit, before: Array, after: Array, shots: int) -> Array:
        self.backend.check(circuit)
        batch = Batch(circuit, before, after, shots, int(self._rng.integers(2**31)))
        ((_, bits),) = self._runner.run([batch])
        return np.unpackbits(bits, axis=2, count=len(circuit.qubits), bitorder="little")

    def _agrees(self, circuit: Circuit, *, before: bool = False, after: bool = False) -> bool:
        """With random Paulis on the sides asked for, is each bit's probability right?"""
        shape = 16 if before or after else 1, *circuit.slots.shape[:2]
        first, last = (
            self._rng.integers(4 if used else 1, size=shape, dtype=np.uint8)
            for used in (before, after)
        )
        names = [f"Z{qubit}" for qubit in circuit.qubits]
        exact = [
            standard.exact_values(replace(circuit, slots=s), names)
            for s in MATRICES[last] @ circuit.slots @ MATRICES[first]
        ]
        return bool(
            abs(self._bits(circuit, first, last, 200).mean(1) - (1 - np.array(exact)) / 2).max()
            < TOLERANCE
        )

    def bit_order(self, qubits: int) -> Iterator[str]:
        usable = itertools.islice(filter(self._is_usable, range(2 * qubits)), qubits)
        columns = tuple(usable) or (0,)
        width = len(columns)
        slots = identity_slots(1, width)
        slots[0, [0, *range(3, min(width - 1, 5))]] = MATRICES[X]
        if not self._agrees(Circuit(columns, (), slots)):
            yield "bit order: column k must be bit k % 8 of byte k // 8, and 1 must mean |1⟩"

    def frames(self) -> Iterator[str]:
        # Between these slots, a Pauli's effect depends on its letter and on its side.
        slots = np.array([[FROM_Z[X], FROM_Z[Y]], [TO_Z[X], TO_Z[Y]]])
        circuit = Circuit(self._pair, (Layer([]),), slots)
        for side in ("before", "after"):
            if not self._agrees(circuit, **{side: True}):
                yield f"frames: the Paulis in batch.{side} are dropped or misplaced"

    def gates(self) -> Iterator[str]:
        for control, (a, b) in enumerate((self._pair, self._pair[::-1])):
            slots = identity_slots(2, 2)
            slots[0, control] = MATRICES[X]
            if not self._agrees(Circuit(self._pair, (Layer([("cx", a, b)]),), slots)):
                yield f"gate direction: cx {a} {b} must be controlled by qubit {a}"
        slots = np.array([[MATRICES[X], FROM_Z[X]], [np.eye(2), TO_Z[X]]])
        if not self._agrees(Circuit(self._pair, (Layer([("cz", *self._pair)]),), slots)):
            yield "gates: cz has the wrong effect"
        turn = standard.rotation
        slots = np.array(
            [
                [turn(Z, 0.9) @ turn(Y, 1.3), turn(X, 1.1)],
                [turn(X, 1.4), turn(X, 0.8) @ turn(Z, 0.4)],
            ]
        )
        if not self._agrees(Circuit(self._pair, (Layer([]),), slots)):
            yield "angles: a slot must be U = Rz(φ) Ry(θ) Rz(λ), with (θ, φ, λ) in that order"

    def seeds(self) -> Iterator[str]:
        none, circuit = np.zeros((4, 1, 2), np.uint8), Circuit(self._pair, (), FROM_Z[[[X, X]]])
        bits = (
            np.concatenate([self._bits(circuit, none, none, 3000)[..., 0] for _ in range(2)]) * 1.0
        )
        coins = (bits - bits.mean(1, keepdims=True)) / bits.std(1, keepdims=True).clip(1e-9)
        # Neighbouring seeds of some simulators give the same shots, moved along by a few places.
        for shift in range(9):
            scores = coins @ np.roll(coins, shift, axis=1).T / np.sqrt(3000)
            if abs(scores * (1 - np.eye(len(coins)) * (shift == 0))).max() > 6:
                yield (
                    "correlated seeds: shots must be independent within and between instances "
                    "and batches"
                )
                return
