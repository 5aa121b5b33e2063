"""Braket's circuits and OpenQASM programs."""

import itertools

from braket import circuits
from braket.circuits.compiler_directives import StartVerbatimBox
from braket.circuits.measure import Measure
from braket.ir.openqasm import Program

from plpec import Circuit, PlpecError
from plpec.extend import LIMITS
from plpec_braket.instructions import Readout, layered, warn_of_results
from plpec_braket.qasm import read_program


def read_circuit(source: object) -> Circuit:
    """Qubits keep their numbers, and free parameters are in the order of their names.

    A feedback key is the number of its bit. Each `measure` then takes the next bit.
    A circuit with a verbatim box is on physical qubits, so it is not moved to others.

    >>> read_circuit(circuits.Circuit().h(5).cnot(5, 2)).layers
    (Layer([('cx', 5, 2)]),)
    """
    if isinstance(source, str):
        return read_program(source, {})
    if isinstance(source, Program):
        return read_program(source.source, source.inputs or {})
    if not isinstance(source, circuits.Circuit):
        raise PlpecError(
            f"Cannot use Braket's {type(source).__name__} as a circuit. "
            "Give a braket.circuits.Circuit or a braket.ir.openqasm.Program."
        )
    instructions = source.instructions
    LIMITS.check(gates=len(instructions))
    warn_of_results([result.name for result in source.result_types])
    bits = itertools.count()
    entries = [
        Readout(int(each.target[0]), next(bits)) if isinstance(each.operator, Measure) else each
        for each in instructions
    ]
    used = {qubit for each in instructions for qubit in (*each.control, *each.target)}
    return layered(
        entries,
        set(map(int, used.union(source.qubits))),
        [parameter.name for parameter in source.parameters],
        laid_out=any(isinstance(each.operator, StartVerbatimBox) for each in instructions),
    )
