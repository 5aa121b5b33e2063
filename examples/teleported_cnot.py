"""The fidelity of a CNOT that is teleported along a chain, against its length. Needs `.[ibm]`."""

import functools

import matplotlib.pyplot as plt
import numpy as np
from common import save
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr

import plpec

DISTANCES = (3, 7, 11, 15, 19)


def teleported_cnot(distance):
    """A CNOT from qubit 0, in |+⟩, to the last. The ancillas between them start as Bell pairs."""
    circuit, target = QuantumCircuit(distance + 1, distance + 1), distance
    odd, even = range(1, target, 2), range(2, target, 2)
    circuit.h([0, *odd])
    circuit.cx(odd, even)
    circuit.cx(range(0, target, 2), range(1, target + 1, 2))
    circuit.h(even)
    circuit.measure(range(1, target), range(1, target))
    with circuit.if_test(functools.reduce(expr.bit_xor, (circuit.clbits[k] for k in odd), False)):
        circuit.x(target)
    with circuit.if_test(functools.reduce(expr.bit_xor, (circuit.clbits[k] for k in even), False)):
        circuit.z(0)
    return circuit


def main():
    device = plpec.as_backend("local", like="fake_boston")
    results = []
    for d in DISTANCES:
        bell_fidelity = f"0.25 + 0.25 X0 X{d} - 0.25 Y0 Y{d} + 0.25 Z0 Z{d}"
        circuit = teleported_cnot(d)
        results.append(plpec.mitigate(circuit, bell_fidelity, device, precision=0.01, seed=d))
    values, errors, raw = np.array([(r.values, r.errors, r.unmitigated) for r in results]).T[0]

    figure, axis = plt.subplots(figsize=(6, 3.6), layout="constrained")
    axis.axhline(1, color="0.6", lw=1)
    axis.errorbar(DISTANCES, values, errors, fmt="o", label="mitigated")
    axis.plot(DISTANCES, raw, "s", label="unmitigated")
    axis.set(xlabel="distance, in edges", ylabel="fidelity of the Bell state", xticks=DISTANCES)
    axis.legend()
    save(figure, "teleported_cnot")


if __name__ == "__main__":
    main()
