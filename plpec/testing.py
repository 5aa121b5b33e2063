"""A conformance check for backend plugins."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from plpec.adapters.lookup import as_backend
from plpec.arrays import Bits, Letters, Unitaries
from plpec.errors import PlpecError
from plpec.execution.backend import Backend, checked_edges
from plpec.execution.batch import Batch
from plpec.execution.device import as_device, runs_rzz
from plpec.execution.queue.runner import run_alone
from plpec.ir.circuit import Circuit, bits_per_shot, identity_slots
from plpec.ir.gates import FROM_Z, TO_Z
from plpec.ir.layer import AnyGate, Layer
from plpec.ir.pauli import MATRICES, X, Y, Z
from plpec.ir.unfolding import unfolded
from plpec.workflows.exact import exact_values, rotation

__all__ = ["check_backend"]

TOLERANCE = 0.25  # on a bit's probability: room for a real device's noise, and 7σ of 200 shots
SHOTS = 200
FRAMED_INSTANCES = 16
COIN_SHOTS = 3000  # which show a correlation of 0.11
COIN_SIGMAS = 6  # beyond chance, in some hundreds of comparisons
LONGEST_SHIFT = 8
RZZ_ANGLES = (0.2, 1.5)  # far apart, so that a template which keeps its first angle shows
# What three qubits hold in three measurement layers and at the end: 12 bits, which change if they
# are reversed within or between layers, listed by qubit, or put before the final outcomes.
RECORD_PATTERN = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1]])


def check_backend(backend: object, *, qubits: int = 10, seed: int = 0) -> None:
    """Run about 40,000 shots of tiny circuits, and raise a `PlpecError` that lists any faults.

    It finds misshapen replies, reversed bits, dropped or swapped frames, wrong gate directions,
    wrong angles, and shots that are correlated between instances or batches. Only the bit order
    is tried on all `qubits`; give more than 8, if the backend has them, to try the byte order.
    Where the backend offers a native rzz, that is tried too. Where it offers dynamic circuits, so
    are the order of the records, reset and feed-forward, except for what its `check` refuses.

    >>> check_backend("local")
    """
    probe = _Probe(as_backend(backend), seed)
    faults = list(probe.bit_order(qubits)) or [
        *probe.frames(),
        *probe.gates(),
        *probe.seeds(),
        *probe.rzz(),
        *probe.dynamic(qubits),
    ]
    if faults:
        raise PlpecError(
            f"{probe.backend.name} fails the conformance check:\n- " + "\n- ".join(faults)
        )


def _flips(bits: ArrayLike) -> Unitaries:
    """Slots with an X wherever `bits`, of shape (slots, qubits), has a 1."""
    return np.array(MATRICES[X * np.asarray(bits)], complex)


class _Probe:
    def __init__(self, backend: Backend, seed: int) -> None:
        self.backend = backend
        self._rng = np.random.default_rng(seed)
        self._pair = next(filter(self._works, checked_edges(backend.edges or [(0, 1)])), (0, 1))

    def _works(self, pair: tuple[int, int], layer: Layer | None = None) -> bool:
        layer = layer or Layer([("cx", *pair)])
        try:
            self.backend.check(Circuit(pair, (layer,), identity_slots(2, 2)))
        except PlpecError:
            return False
        return True

    def _is_usable(self, qubit: int) -> bool:
        try:
            self.backend.check(Circuit((qubit,), (), identity_slots(1, 1)))
        except PlpecError:
            return False
        return True

    def _bits(self, circuit: Circuit, before: Letters, after: Letters, shots: int) -> Bits:
        """Frames of shape (instances, slots, qubits) give bits (instances, shots, qubits)."""
        self.backend.check(circuit)
        batch = Batch(circuit, before, after, shots, int(self._rng.integers(2**31)))
        bits = run_alone(self.backend, batch)
        return np.unpackbits(bits, axis=2, count=bits_per_shot(circuit), bitorder="little")

    def _agrees(self, circuit: Circuit, *, before: bool = False, after: bool = False) -> bool:
        """With random Paulis on the sides asked for, is each bit's probability right?"""
        instances = FRAMED_INSTANCES if before or after else 1
        shape = instances, *circuit.slots.shape[:2]
        first = self._frames(shape, random=before)
        last = self._frames(shape, random=after)
        each_z = [f"Z{qubit}" for qubit in circuit.qubits]
        framed_slots = MATRICES[last] @ circuit.slots @ MATRICES[first]
        z = np.array(
            [
                exact_values(unfolded(replace(circuit, slots=slots)), each_z)
                for slots in framed_slots
            ]
        )
        frequencies = self._bits(circuit, first, last, SHOTS).mean(axis=1)
        return bool(abs(frequencies - (1 - z) / 2).max() < TOLERANCE)

    def _frames(self, shape: tuple[int, ...], *, random: bool) -> Letters:
        if random:
            return self._rng.integers(4, size=shape, dtype=np.uint8)
        return np.zeros(shape, np.uint8)

    def _usable(self, qubits: int) -> tuple[int, ...]:
        return tuple(itertools.islice(filter(self._is_usable, range(2 * qubits)), qubits)) or (0,)

    def bit_order(self, qubits: int) -> Iterator[str]:
        columns = self._usable(qubits)
        width = len(columns)
        slots = identity_slots(1, width)
        # A pattern that changes if the bits, or the bytes, are reversed
        flipped = [0, *range(3, min(width - 1, 5))]
        slots[0, flipped] = MATRICES[X]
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
        slots = np.array(
            [
                [rotation(Z, 0.9) @ rotation(Y, 1.3), rotation(X, 1.1)],
                [rotation(X, 1.4), rotation(X, 0.8) @ rotation(Z, 0.4)],
            ]
        )
        if not self._agrees(Circuit(self._pair, (Layer([]),), slots)):
            yield "angles: a slot must be U = Rz(φ) Ry(θ) Rz(λ), with (θ, φ, λ) in that order"

    def rzz(self) -> Iterator[str]:
        if not runs_rzz(self.backend):
            return
        edges = checked_edges(self.backend.edges or [(0, 1)])
        working = (e for e in edges if self._works(e, Layer([("rzz", *e, RZZ_ANGLES[0])])))
        pair = next(working, None)
        if pair is None:
            if getattr(self.backend, "fractional", False):
                yield "rzz: it is offered, but `check` refuses it on every edge"
            return  # a device may have to be opened for it
        # With the first qubit in |0⟩, rzz(θ) turns the second by θ, from +X towards +Y.
        slots = np.array([[np.eye(2), FROM_Z[X]], [np.eye(2), TO_Z[Y]]])
        circuits = [Circuit(pair, (Layer([("rzz", *pair, a)]),), slots) for a in RZZ_ANGLES]
        # Along X, a wrong size of the angle shows; along Y, a wrong sign.
        along_x = np.array([slots[0], [np.eye(2), TO_Z[X]]])
        circuits = [*(replace(circuit, slots=along_x) for circuit in circuits), circuits[-1]]
        if not all(map(self._agrees, circuits)):
            yield "rzz: it must be exp(−iθ ZZ/2), with each layer's own θ"
        elif not self._agrees(circuits[-1], before=True, after=True):
            yield "rzz: the Paulis around it must be applied, also those that anticommute with ZZ"

    def dynamic(self, qubits: int) -> Iterator[str]:
        if as_device(self.backend).offers_dynamic():
            yield from list(self._records(qubits)) or [*self._resets(), *self._feed_forward()]

    def _differs(
        self,
        layers: Sequence[Sequence[AnyGate]],
        slots: Unitaries,
        chances: Sequence[float],
        qubits: tuple[int, ...] = (),
    ) -> bool:
        """Whether the bits miss their chances of being 1. A refused circuit is not tried."""
        circuit = Circuit(qubits or self._pair, tuple(map(Layer, layers)), slots)
        try:
            self.backend.check(circuit)
        except PlpecError:
            return False
        no_frames = np.zeros((1, *slots.shape[:2]), np.uint8)
        frequencies = self._bits(circuit, no_frames, no_frames, SHOTS)[0].mean(axis=0)
        return bool(abs(frequencies - chances).max() > TOLERANCE)

    def _records(self, qubits: int) -> Iterator[str]:
        columns = self._usable(qubits)[: RECORD_PATTERN.shape[1]]
        *records, final = held = RECORD_PATTERN[:, : len(columns)]
        layers = [[("measure", qubit) for qubit in columns]] * len(records)
        slots = _flips(np.diff(held, axis=0, prepend=0) % 2)
        if self._differs(layers, slots, np.concatenate([final, *records]).tolist(), columns):
            yield (
                "record order: record r must be bit len(circuit.qubits) + r, in order of layer "
                "and then of qubit, and a measurement must leave its qubit as it found it"
            )
            return
        slots = np.array([[FROM_Z[X], FROM_Z[X]], [TO_Z[X], TO_Z[X]]])
        if self._differs([[("measure", self._pair[0])]], slots, [0.5, 0, 0.5]):
            yield "measurement: it must collapse its own qubit, and no other"

    def _resets(self) -> Iterator[str]:
        layers = [[("reset", self._pair[0])]]
        if any(self._differs(layers, _flips([[bit, 1], [0, 0]]), [0, 1]) for bit in (0, 1)):
            yield "reset: it must put its own qubit in |0⟩, and no other"

    def _feed_forward(self) -> Iterator[str]:
        a, b = self._pair
        faults = []
        for letter, name in ((X, "x_if"), (Y, "y_if"), (Z, "z_if")):
            for record, basis in itertools.product((0, 1), (X, Z)):
                slots = _flips([[record, 0], [0, 0]])
                slots[:, 1] = FROM_Z[basis], TO_Z[basis]
                chances = [record, record and letter != basis, record]
                if self._differs([[("measure", a), (name, b, ((a, 0),))]], slots, chances):
                    faults.append(
                        f"feed-forward: {name} must apply its Pauli just if the record is 1"
                    )
                    break
        if faults:
            yield from faults
            return
        both: list[AnyGate] = [("measure", a), ("measure", b), ("x_if", b, ((a, 0), (b, 0)))]
        if any(
            self._differs([both], _flips([[m, n], [0, 0]]), [m, m, m, n])
            for m, n in itertools.product((0, 1), repeat=2)
        ):
            yield "feed-forward: on several records, it must obey their parity"
        # The qubit is flipped between its two records, and the Pauli obeys the older one.
        layers: list[list[AnyGate]] = [[("measure", a)], [("measure", a), ("x_if", b, ((a, 1),))]]
        if any(
            self._differs(layers, _flips([[m, 0], [1, 0], [0, 0]]), [1 - m, m, m, 1 - m])
            for m in (0, 1)
        ):
            yield "feed-forward: it must be able to obey an earlier layer's record"

    def seeds(self) -> Iterator[str]:
        no_frames = np.zeros((4, 1, 2), np.uint8)
        fair_coins = Circuit(self._pair, (), FROM_Z[[[X, X]]])
        batches = [self._bits(fair_coins, no_frames, no_frames, COIN_SHOTS) for _ in range(2)]
        tosses = np.concatenate(batches)[..., 0].astype(float)  # (instances, shots)
        coins = (tosses - tosses.mean(1, keepdims=True)) / tosses.std(1, keepdims=True).clip(1e-9)
        # Neighbouring seeds of some simulators give the same shots, moved along by a few places.
        for shift in range(LONGEST_SHIFT + 1):
            scores = coins @ np.roll(coins, shift, axis=1).T / np.sqrt(COIN_SHOTS)
            if shift == 0:
                np.fill_diagonal(scores, 0)  # an instance may equal itself
            if abs(scores).max() > COIN_SIGMAS:
                yield (
                    "correlated seeds: shots must be independent within and between instances "
                    "and batches"
                )
                return
