"""Dynamic circuits by density matrices, one for each value of the classical bits."""

import functools
import itertools
import re
from collections import defaultdict

import numpy as np
import stim

import plpec
from plpec.extend import Builder

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
GATES = {
    "h": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "s": np.diag([1, 1j]),
    "cx": np.eye(4)[[0, 1, 3, 2]],
    "cz": np.diag([1, 1, 1, -1]),
}


def rotation(axis, angle):
    return np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * PAULIS[axis.upper()]


class Mixture:
    """Unnormalised states, by the set of bits that are 1. Qubit 0 is the most significant."""

    def __init__(self, width):
        self.width = width
        self.states = {frozenset(): np.diag(np.eye(2**width)[0]).astype(complex)}

    def matrix(self, small, qubits):
        whole = np.kron(small, np.eye(2 ** (self.width - len(qubits))))
        order = np.argsort([*qubits, *(q for q in range(self.width) if q not in qubits)])
        axes = [*order, *(order + self.width)]
        return whole.reshape((2,) * 2 * self.width).transpose(axes).reshape(whole.shape)

    def kraus(self, operators):
        """`operators(ones)` gives pairs of a matrix and the bits that are 1 after it."""
        states = defaultdict(int)
        for ones, rho in self.states.items():
            for matrix, after in operators(ones):
                states[after] = states[after] + matrix @ rho @ matrix.conj().T
        self.states = {ones: rho for ones, rho in states.items() if rho.trace().real > 1e-14}

    def gate(self, small, *qubits):
        matrix = self.matrix(small, qubits)
        self.kraus(lambda ones: [(matrix, ones)])

    def measure(self, qubit, bit):
        zero, one = (self.matrix(np.diag(row), [qubit]) for row in np.eye(2))
        self.kraus(lambda ones: [(zero, ones - {bit}), (one, ones | {bit})])

    def reset(self, qubit):
        lowered = [self.matrix(np.outer([1, 0], row), [qubit]) for row in np.eye(2)]
        self.kraus(lambda ones: [(matrix, ones) for matrix in lowered])

    def conditional(self, letter, qubit, bits, parity=1):
        pauli, identity = (self.matrix(PAULIS[each], [qubit]) for each in (letter, "I"))
        self.kraus(
            lambda ones: [(pauli if len(ones & set(bits)) % 2 == parity else identity, ones)]
        )

    def error(self, rate, letters, bits=()):
        """The Pauli {qubit: letter} and a flip of these bits, at a Lindblad rate."""
        pauli = self.pauli(letters)
        chance = (1 - np.exp(-2 * rate)) / 2
        spared = np.sqrt(1 - chance) * np.eye(len(pauli))
        self.kraus(lambda ones: [(spared, ones), (np.sqrt(chance) * pauli, ones ^ set(bits))])

    def pauli(self, letters):
        return functools.reduce(np.kron, (PAULIS[letters.get(q, "I")] for q in range(self.width)))

    def value(self, term):
        """Of a product such as "X0 C2"."""
        factors = [(letter, int(k)) for letter, k in re.findall(r"([XYZC])(\d+)", term)]
        pauli = self.pauli({k: letter for letter, k in factors if letter != "C"})
        bits = {k for letter, k in factors if letter == "C"}
        signed = ((-1) ** len(ones & bits) * rho for ones, rho in self.states.items())
        return sum(np.trace(pauli @ rho).real for rho in signed)


def random_program(seed, width=3, length=16, clifford=False):
    """Instructions for any front end. Bits are 0 to 3, and may be written again.

    They are ("h", q), ("s", q), ("rx", q, θ), ("ry", q, θ), ("cx", a, b), ("cz", a, b),
    ("measure", q, bit), ("reset", q) and ("if", "X", q, bits, parity). Each qubit ends with a
    gate, so that no measurement is final.
    """
    rng, program, written = np.random.default_rng(seed), [], set()

    def turn(qubit):
        if clifford:
            return str(rng.choice(["h", "h", "s"])), qubit
        return str(rng.choice(["rx", "ry"])), qubit, rng.uniform(0.2, 3)

    program += map(turn, range(width))
    for kind in rng.choice(
        ["turn", "pair", "pair", "measure", "measure", "reset", "if", "if"], length
    ):
        a, b = rng.permutation(width)[:2].tolist()
        if kind == "turn":
            program.append(turn(a))
        elif kind == "pair":
            program += [turn(a), (str(rng.choice(["cx", "cz"])), a, b)]
        elif kind == "reset":
            program.append(("reset", a))
        elif kind == "measure" or not written:
            program.append(("measure", a, min(int(rng.integers(4)), len(written))))
            written.add(program[-1][2])
        else:
            bits = rng.permutation(sorted(written))[: rng.integers(1, 4)].tolist()
            program.append(("if", str(rng.choice(list("XYZ"))), a, bits, int(rng.integers(2))))
    return program + list(map(turn, range(width)))


def terms_for(program, width=3):
    """Every Pauli of weight up to 2, alone and with some of the bits."""
    bits = sorted({each[2] for each in program if each[0] == "measure"})
    singles = [f"{letter}{qubit}" for qubit in range(width) for letter in "XYZ"]
    pairs = [f"{a} {b}" for a, b in itertools.combinations(singles, 2) if a[1:] != b[1:]]
    records = [f"C{bit}" for bit in bits]
    records += [" ".join(pair) for pair in itertools.combinations(records, 2)]
    return [*singles, *pairs, *records, *(f"{s} {r}" for s in singles for r in records[:4])]


def reference_values(program, terms, width=3):
    state = Mixture(width)
    for name, *rest in program:
        if name in ("rx", "ry"):
            state.gate(rotation(name[1], rest[1]), rest[0])
        elif name in GATES:
            state.gate(GATES[name], *rest)
        else:
            {"measure": state.measure, "reset": state.reset, "if": state.conditional}[name](*rest)
    return np.array([state.value(term) for term in terms])


def built(program, width=3):
    builder = Builder(range(width))
    for name, *rest in program:
        if name in ("rx", "ry"):
            builder.unitary(rotation(name[1], rest[1]), rest[0])
        elif name in GATES:
            builder.clifford(name, *rest)
        elif name == "if":
            letter, qubit, bits, parity = rest
            builder.feed_forward(letter, qubit, bits)
            if not parity:
                builder.clifford(letter, qubit)
        else:
            {"measure": builder.measure, "reset": builder.reset}[name](*rest)
    return builder.build()


def noisy_state(circuit, noise):
    """A layered circuit on the qubits 0, 1, … just after its readout errors. Bit r is record r."""
    state, history, count = Mixture(len(circuit.qubits)), defaultdict(list), itertools.count()

    def terms(channel):
        for term, rate in channel.rates.items() if channel else ():
            yield rate, {int(factor[1:]): factor[0] for factor in term.split()}

    for rate, letters in terms(noise.preparation):
        state.error(rate, letters)
    for slot, layer in itertools.zip_longest(circuit.slots, circuit.layers):
        for qubit, unitary in enumerate(slot):
            state.gate(unitary, qubit)
        gates = () if layer is None else layer.gates
        errors = [] if layer is None else list(terms(noise.get(layer)))
        if not gates or gates[0][0] not in ("measure", "reset", "x_if", "y_if", "z_if"):
            for rate, letters in errors:
                state.error(rate, letters)
            for name, a, b, *angle in gates:
                state.gate(_two_qubit_matrix(name, *angle), a, b)
            continue
        measured = {gate[1]: next(count) for gate in gates if gate[0] == "measure"}
        for qubit, record in measured.items():
            state.measure(qubit, record)
            history[qubit].append(record)
        for qubit in (gate[1] for gate in gates if gate[0] == "reset"):
            state.reset(qubit)
        for rate, letters in errors:  # a flip before is a flip after, and of the record
            after = {q: "XXI"["XYZ".index(s)] if q in measured else s for q, s in letters.items()}
            state.error(
                rate, after, [r for q, r in measured.items() if letters.get(q) in ("X", "Z")]
            )
        for name, qubit, records in (gate for gate in gates if gate[0].endswith("_if")):
            bits = [history[q][-1 - age] for q, age in records if age < len(history[q])]
            state.conditional(name[0].upper(), qubit, bits)
    for rate, letters in terms(noise.readout):
        state.error(rate, letters)
    return state


def _two_qubit_matrix(name, angle=None):
    if name == "rzz":
        return np.diag(np.exp(-0.5j * angle * np.array([1, -1, -1, 1])))
    return stim.Tableau.from_named_gate(name.upper()).to_unitary_matrix(endian="big")


def outcome_chances(circuit, noise):
    """The chance of each outcome: bit k of its index is bit k of a shot, records included."""
    width = len(circuit.qubits)
    chances = np.zeros(2 ** (width + circuit.records))
    for ones, rho in noisy_state(circuit, noise).states.items():
        first = sum(1 << (width + record) for record in ones)
        chances[first : first + 2**width] = rho.diagonal().real.reshape((2,) * width).T.ravel()
    return chances


def planted_on(circuit, seed=0, size=0.004, record=0.015):
    """Unequal rates on every qubit and on each pair of neighbours, and larger ones on records."""
    rng, qubits = np.random.default_rng(seed), circuit.qubits
    singles = [f"{letter}{qubit}" for qubit in qubits for letter in "XYZ"]
    channels = {}
    for layer in circuit.unique_layers:
        rates = {term: size * rng.random() ** 2 for term in singles}
        for a, b in itertools.pairwise(qubits):
            for s, t in rng.choice(list("XYZ"), (2, 2)):
                rates[f"{s}{a} {t}{b}"] = size * rng.random() / 2
        for name, qubit, *_ in layer.gates:
            if name in ("measure", "reset"):
                rates[f"{'Z' if name == 'measure' else 'X'}{qubit}"] = record * rng.uniform(
                    0.5, 1.5
                )
        channels[layer] = rates
    preparation = {f"X{qubit}": size * rng.random() for qubit in qubits}
    readout = {f"X{qubit}": record * rng.uniform(0.5, 1.5) for qubit in qubits}
    return plpec.NoiseModel(channels, preparation, readout)


def assert_runs_right(backend, circuit, noise, instances=40, shots=100, seed=0):
    """Twirled instances, once untwirled, must have the noisy circuit's outcomes, by a χ² test."""
    from scipy.stats import chi2

    from plpec.execution.batch import twirled, untwirled

    batch = twirled(circuit, instances, shots, np.random.default_rng(seed))
    backend.check(circuit)
    bits = untwirled(batch, backend.run(batch)).astype(int)
    indices = bits @ 256 ** np.arange(bits.shape[2])
    expected = instances * shots * outcome_chances(circuit, noise)
    seen = np.bincount(indices.ravel(), minlength=len(expected))
    is_rare = expected < 10
    seen, expected = (np.append(x[~is_rare], x[is_rare].sum()) for x in (seen, expected))
    assert chi2.sf(((seen - expected) ** 2 / expected.clip(3)).sum(), len(seen)) > 1e-5
