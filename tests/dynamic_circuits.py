"""The usual dynamic circuits, as programs for `dynamic_reference.built`."""

import numpy as np


def teleportation(theta=1.1, phi=0.7):
    """Qubit 2 ends with ⟨X⟩, ⟨Y⟩, ⟨Z⟩ = sin θ, −cos θ sin φ, cos θ cos φ."""
    prepare = [("ry", 0, theta), ("rx", 0, phi), ("h", 1), ("cx", 1, 2), ("cx", 0, 1), ("h", 0)]
    correct = [("measure", 0, 0), ("measure", 1, 1), ("if", "X", 2, [1], 1), ("if", "Z", 2, [0], 1)]
    values = np.sin(theta), -np.cos(theta) * np.sin(phi), np.cos(theta) * np.cos(phi)
    return prepare + correct, ["X2", "Y2", "Z2"], np.array(values)


def reuse(angles=(0.9, 0.5, 1.2)):
    """Qubit 1 is turned, copied from, measured and reset again and again."""
    program = [("ry", 0, 0.6)]
    for bit, angle in enumerate(angles):
        program += [("ry", 1, angle), ("cx", 0, 1), ("measure", 1, bit), ("reset", 1)]
    values = (
        np.cos(0.6) * np.cos(angles[0]),
        np.cos(angles[1]) * np.cos(angles[2]),
        np.cos(angles[0]),
        1,
    )
    return program, ["C0", "C1 C2", "Z0 C0", "Z1"], np.array(values)


def ghz(width):
    """Stim text for a GHZ state of odd width in constant depth, and its stabilisers."""
    data, ancillas = range(0, width, 2), range(1, width, 2)

    def gate(name, *columns):
        return " ".join([name, *(str(q) for row in zip(*columns, strict=False) for q in row)])

    lines = [gate("H", data), gate("CX", data, ancillas), gate("CX", data[1:], ancillas)]
    lines.append(gate("M", ancillas))
    for k, qubit in enumerate(data):
        lines += [f"CX rec[{j - len(ancillas)}] {qubit}" for j in range(k)]
    lines += [gate("R", ancillas), gate("CX", data, ancillas)]
    stabilisers = [f"Z{q} Z{q + 1}" for q in range(width - 1)]
    return "\n".join(lines) + "\n", [*stabilisers, " ".join(f"X{q}" for q in range(width))]
