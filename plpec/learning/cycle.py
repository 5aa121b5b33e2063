"""A layer with correction gates after it, chosen so that twice is the identity.

For an rzz gate that is an echo: an X on one qubit reverses it, so U·C·U = C at any angle.
"""

import functools
from dataclasses import dataclass

import numpy as np
import stim

from plpec.arrays import Floats, Integers, Letters, Unitaries
from plpec.ir import gates
from plpec.ir.circuit import identity_slots
from plpec.ir.layer import Action, Layer, action
from plpec.ir.pauli import MATRICES, Paulis, X, sign_of
from plpec.ir.rzz import at_right_angles, axes_of

VARIANTS = 2  # of the correction gates; they pair the fidelities differently
SMALLEST_AMPLITUDE = 1e-3  # keeps the logarithm finite for a gate that hardly turns
_S = np.diag([1, 1j])
_ECHOES = np.array([[MATRICES[X], np.eye(2)], [MATRICES[X] @ _S, _S]])


@functools.cache
def corrections(kind: str) -> Unitaries:
    """Two pairs of one-qubit Cliffords C with (C·gate)² a Pauli: shape (2, 2, 2, 2).

    The first pair keeps one-qubit Paulis' own letters; for cz it is the identity. The second
    returns the most Paulis to themselves, which resolves their single fidelities: for cz it is
    S ⊗ S, which takes YY back to XX.
    """
    if kind == "rzz":
        return _ECHOES
    paulis = list(stim.PauliString.iter_all(2))

    def fixed(clifford: stim.Tableau) -> int:
        return sum(list(clifford(pauli)) == list(pauli) for pauli in paulis)

    def kept(clifford: stim.Tableau) -> int:
        return sum(clifford(p)[k] == p[k] for p in paulis for k in (0, 1) if not p[1 - k])

    cycles = [(pair, gates.tableau(kind).then(pair[0] + pair[1])) for pair in gates.local_pairs()]
    valid = [(pair, cycle) for pair, cycle in cycles if fixed(cycle**2) == len(paulis)]
    valid.sort(key=lambda item: -kept(item[1]))
    best = max(valid[1:] or valid, key=lambda item: fixed(item[1]))
    return np.array(
        [[gates.exact_unitary(local) for local in pair] for pair, _ in (valid[0], best)]
    )


@dataclass(frozen=True, eq=False)
class Cycle:
    """V = C·U. A term P decays as (f_P f_VP)^(d/2), and is P at even depth, VP at odd.

    An rzz gate counts here as at θ = π/2. At other angles it splits a term in two: an echo joins
    the parts again, and odd depth leaves sin θ of it as VP.
    """

    layer: Layer
    axes: Paulis  # ZZ for each rzz gate
    correction: Unitaries  # (qubits, 2, 2)
    action: Action
    images: Paulis  # VP for each term P
    there: Integers  # (terms,) 1 where V changes the sign of P
    back: Integers  # likewise for VP

    @classmethod
    def of(cls, layer: Layer, variant: int, qubits: tuple[int, ...], terms: Paulis) -> "Cycle":
        correction = identity_slots(1, len(qubits))[0]
        column = {qubit: k for k, qubit in enumerate(qubits)}
        for kind, a, b, *_ in layer.gates:
            correction[[column[a], column[b]]] = corrections(kind)[variant]
        clifford = action(at_right_angles(layer), qubits)
        whole = clifford.then_local(*gates.local_action(gates.bloch(correction)))
        images, there = whole.on_paulis(terms)
        axes = axes_of(layer).on(qubits)
        return cls(layer, axes, correction, whole, images, there, whole.on_paulis(images)[1])

    def losses(self, angles: Floats) -> Floats:
        """(terms,): −log(amplitude)/2 at odd depth, if the rzz gates turn by these angles."""
        amplitudes = np.sin(angles).clip(SMALLEST_AMPLITUDE)
        return np.asarray(self.images.anticommuting(self.axes) @ (-np.log(amplitudes) / 2))

    def twirl_echoes(self, before: Letters, after: Letters, rng: np.random.Generator) -> None:
        """An echo is Clifford, so an X may pass it too. That completes a twirl, in place."""
        instances, slots, _ = after.shape
        starts = np.arange(0, slots - 2, 2)[:, None]
        columns = self.axes.qubits[:, 0]
        chosen = rng.integers(2, size=(instances, len(starts), len(columns)), dtype=np.uint8)
        images, _ = gates.local_action(gates.bloch(self.correction[columns]))
        after[:, starts, columns] ^= chosen * np.uint8(X)
        before[:, starts + 2, columns] ^= chosen * images[:, X]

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
