"""A layer with correction gates after it, chosen so that twice is the identity.

Each gate's kind gives its corrections. For a rotation they are an echo, which reverses it.
"""

from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Integers, Letters, Mask, PackedBits, Unitaries
from plpec.execution.batch import Batch
from plpec.ir import gates
from plpec.ir.circuit import identity_slots
from plpec.ir.layer import Action, Layer, action, axes_of, clifford_form, pair_gates
from plpec.ir.pauli import Paulis, X, Z, sign_of

VARIANTS = 2  # of the correction gates; they pair the fidelities differently
SMALLEST_AMPLITUDE = 1e-3  # keeps the logarithm finite for a gate that hardly turns


@dataclass(frozen=True, eq=False)
class Cycle:
    """V = C·U. A term P decays as (f_P f_VP)^(d/2), and is P at even depth, VP at odd.

    A rotation counts here as at θ = π/2. At other angles it splits a term in two: an echo joins
    the parts again, and odd depth leaves sin θ of it as VP.
    """

    layer: Layer
    axes: Paulis  # of the layer's rotations
    correction: Unitaries  # (qubits, 2, 2)
    action: Action
    images: Paulis  # VP for each term P
    there: Integers  # (terms,) 1 where V changes the sign of P
    back: Integers  # likewise for VP

    @classmethod
    def of(cls, layer: Layer, variant: int, qubits: tuple[int, ...], terms: Paulis) -> "Cycle":
        correction = identity_slots(1, len(qubits))[0]
        column = {qubit: k for k, qubit in enumerate(qubits)}
        for gate in pair_gates(layer):
            columns = [column[qubit] for qubit in gate[1:3]]
            correction[columns] = gates.pair_kind_of(gate).corrections(gate)[variant]
        clifford = action(clifford_form(layer), qubits)
        whole = clifford.then_local(*gates.local_action(gates.bloch(correction)))
        images, there = whole.on_paulis(terms)
        axes = axes_of(layer).on(qubits)
        return cls(layer, axes, correction, whole, images, there, whole.on_paulis(images)[1])

    def physical(self, basis: Letters) -> Letters:
        """The basis in which the qubits are prepared or measured, for the terms within this one."""
        return basis

    def in_repeats(self, paulis: Paulis) -> Paulis:
        """The letters by which the terms' paths meet the noise of every repeat."""
        return paulis

    def has_rate(self, terms: Paulis) -> Mask:
        """Which terms are noise that this layer can have."""
        return np.ones(len(terms), bool)

    def outcomes(self, batch: Batch, bits: PackedBits, basis: Letters) -> tuple[Batch, PackedBits]:
        """A batch and its bits, with one for each qubit, whose parities are those of the terms."""
        return batch, bits

    def losses(self, angles: Floats) -> Floats:
        """(terms,): −log(amplitude)/2 at odd depth, if the rotations turn by these angles."""
        amplitudes = np.sin(angles).clip(SMALLEST_AMPLITUDE)
        return np.asarray(self.images.anticommuting(self.axes) @ (-np.log(amplitudes) / 2))

    def twirl_echoes(self, before: Letters, after: Letters, rng: np.random.Generator) -> None:
        """Complete the twirl in place, with a Pauli that anticommutes with each rotation's axis.

        Such a Pauli cannot pass one rotation, but it can pass an echo, which is Clifford.
        """
        instances, slots, _ = after.shape
        starts = np.arange(0, slots - 2, 2)[:, None]
        columns = self.axes.qubits[:, 0]
        chosen = rng.integers(2, size=(instances, len(starts), len(columns)), dtype=np.uint8)
        images, _ = gates.local_action(gates.bloch(self.correction[columns]))
        letters = np.where(self.axes.letters[:, 0] == X, Z, X).astype(np.uint8)
        after[:, starts, columns] ^= chosen * letters
        before[:, starts + 2, columns] ^= chosen * images[np.arange(len(columns)), letters]

    def signs(self, depth: int) -> Integers:
        """(terms,): each one's ideal value, ±1, after so many repeats."""
        return sign_of((depth + 1) // 2 * self.there + depth // 2 * self.back)

    def image_basis(self, basis: Letters) -> Letters:
        """The product basis that measures the images of as many of `basis`'s Paulis as one can."""
        columns, table = np.arange(len(basis)), self.action.image
        other = basis[self.action.partner]
        # The table gives a qubit's new letter from 4 × its letter + its partner's.
        of_both = table[columns, 4 * basis + other]
        of_itself = table[columns, 4 * basis]
        of_partner = table[columns, other]
        of_either = np.where(of_itself > 0, of_itself, of_partner)
        return np.asarray(np.where(of_both > 0, of_both, of_either))

    @property
    def moves_qubits(self) -> bool:
        """Whether a gate is like iSWAP or SWAP, and takes some Pauli off its qubit altogether."""
        return bool((self.action.image[:, 4::4] == 0).any())
