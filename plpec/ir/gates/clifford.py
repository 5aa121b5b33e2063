"""The two-qubit Clifford gates, and what they do to Paulis, from Stim."""

import functools
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import stim

from plpec.arrays import Bits, Floats, Integers, Letters, Unitaries
from plpec.errors import PlpecError
from plpec.ir.gates.kind import Gate, PairKind, checked_qubits
from plpec.ir.pauli import sign_of

_STIM_GATES = [
    gate
    for gate in stim.gate_data().values()
    if gate.is_unitary and gate.is_two_qubit_gate and gate.name != "II"
]
NAMES = {alias.lower(): gate.name.lower() for gate in _STIM_GATES for alias in gate.aliases}
NAMES |= {"ecr": "ecr", "dcx": "swapcx"}

# Echoed cross-resonance, which Stim lacks, in Qiskit's convention.
_ECR = "S {0}\nSQRT_X {1}\nCX {0} {1}\nX {0}"


class Clifford(PairKind[Gate]):
    """A gate such as ("cx", a, b), which takes every Pauli to a Pauli."""

    names = NAMES.keys()
    is_clifford = True

    def checked(self, name: str, *arguments: Any) -> Gate:
        if len(arguments) > 2:
            raise PlpecError(f"Only rzz takes an angle in a layer, not {name!r}. Leave it out.")
        standard = NAMES.get(str(name).lower())
        if standard is None:
            known = ", ".join(sorted(set(NAMES.values())))
            raise PlpecError(f"{name!r} is no two-qubit Clifford gate. Use one of: {known}.")
        a, b = checked_qubits(*arguments)
        if a > b and is_symmetric(standard):
            return standard, b, a
        return standard, a, b

    def key(self, gate: Gate) -> Gate:
        return gate

    def label(self, gate: Gate) -> str:
        return gate[0]

    def restrict_twirl(self, twirls: Letters, columns: Integers) -> None:
        """All 16 Paulis twirl a Clifford gate."""

    def clifford_form(self, gate: Gate) -> Gate:
        return gate

    def rotation(self, gate: Gate) -> None:
        return None

    def transfer(self, gate: Gate, values: Floats, angles: Floats) -> Floats:
        return permuted(gate[0], values)

    def clifford_steps(self, gate: Gate) -> tuple[Gate, ...]:
        return (gate,)

    def inner_site(self, gate: Gate) -> None:
        return None

    def corrections(self, gate: Gate) -> Unitaries:
        return _corrections(gate[0])


def stim_text(name: str, a: int, b: int) -> str:
    return _ECR.format(a, b) if name == "ecr" else f"{name.upper()} {a} {b}"


@functools.cache
def tableau(name: str) -> stim.Tableau:
    return stim.Circuit(stim_text(name, 0, 1)).to_tableau()


def exact_unitary(clifford: stim.Tableau) -> Unitaries:
    """Return the Clifford's matrix in double precision, with the first qubit most significant.

    Stim's single precision is rounded away: on two qubits, an entry's squared size is a multiple
    of 1/4, and its phase of π/4.
    """
    rough = clifford.to_unitary_matrix(endian="big").astype(complex)
    sizes = np.sqrt(np.round(4 * abs(rough) ** 2) / 4)
    eighths_of_a_turn = np.round(np.angle(rough) * 4 / np.pi)
    return np.asarray(sizes * np.exp(0.25j * np.pi * eighths_of_a_turn))


@functools.cache
def unitary(name: str) -> Unitaries:
    return exact_unitary(tableau(name))


@functools.cache
def is_symmetric(name: str) -> bool:
    return bool(stim.Circuit(stim_text(name, 1, 0)).to_tableau() == tableau(name))


class PairImages(NamedTuple):
    """What a gate makes of the letters (a, b) on its two qubits, at index 4a + b."""

    first: Letters
    second: Letters
    sign: Bits  # 1 where the sign changes


@functools.cache
def pair_images(name: str) -> PairImages:
    pairs = itertools.product(range(4), repeat=2)
    images = [tableau(name)(stim.PauliString(pair)) for pair in pairs]
    return PairImages(
        first=np.array([image[0] for image in images], np.uint8),
        second=np.array([image[1] for image in images], np.uint8),
        sign=np.array([image.sign == -1 for image in images], np.uint8),
    )


def permuted(name: str, values: Floats) -> Floats:
    """Apply the gate to the (…, 16) expectation values of the Paulis on its qubits."""
    images = pair_images(name)
    moved = np.empty_like(values)
    moved[..., 4 * images.first + images.second] = sign_of(images.sign) * values
    return moved


@functools.cache
def local_cliffords() -> list[stim.Tableau]:
    """The six permutations of X, Y and Z; the identity comes first."""
    names = ("I", "S", "SQRT_X", "H", "C_XYZ", "C_ZYX")
    return [stim.Tableau.from_named_gate(name) for name in names]


def local_pairs() -> Iterable[tuple[stim.Tableau, stim.Tableau]]:
    return itertools.product(local_cliffords(), repeat=2)


@functools.cache
def _corrections(name: str) -> Unitaries:
    """Two pairs of one-qubit Cliffords C with (C·gate)² a Pauli: shape (2, 2, 2, 2).

    The first pair keeps one-qubit Paulis' own letters; for cz it is the identity. The second
    returns the most Paulis to themselves, which resolves their single fidelities: for cz it is
    S ⊗ S, which takes YY back to XX.
    """
    paulis = list(stim.PauliString.iter_all(2))

    def fixed(clifford: stim.Tableau) -> int:
        return sum(list(clifford(pauli)) == list(pauli) for pauli in paulis)

    def kept(clifford: stim.Tableau) -> int:
        return sum(clifford(p)[k] == p[k] for p in paulis for k in (0, 1) if not p[1 - k])

    cycles = [(pair, tableau(name).then(pair[0] + pair[1])) for pair in local_pairs()]
    valid = [(pair, cycle) for pair, cycle in cycles if fixed(cycle**2) == len(paulis)]
    valid.sort(key=lambda item: -kept(item[1]))
    best = max(valid[1:] or valid, key=lambda item: fixed(item[1]))
    return np.array([[exact_unitary(local) for local in pair] for pair, _ in (valid[0], best)])
