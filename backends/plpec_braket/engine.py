"""Noisy circuits on the engine of Braket's local simulator.

`LocalSimulator.run` prints and parses OpenQASM for every circuit, and takes no seed. So the engine
behind it is called directly, on the density matrix as a vector, and the shots are drawn here.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from braket.default_simulator import StateVectorSimulation
from braket.default_simulator.operation import GateOperation

from plpec import Circuit, PlpecError
from plpec.extend import PackedBits, Unitaries

MAX_WIDTH = 10  # a density matrix then takes 16 MB, and a deep instance some seconds


class Step(NamedTuple):
    """A channel, as a matrix on ρ's entries. There may be one for each instance."""

    matrix: Unitaries
    columns: tuple[int, ...]


class _Superoperator(GateOperation):  # type: ignore[misc]
    gate_type = None  # none of those that the engine has a shortcut for

    def __init__(self, matrix: Unitaries, columns: Sequence[int], width: int) -> None:
        super().__init__(targets=[*columns, *(width + column for column in columns)])
        self._matrix = matrix

    @property
    def _base_matrix(self) -> Unitaries:
        return self._matrix


def check_width(circuit: Circuit) -> None:
    if len(circuit.qubits) > MAX_WIDTH:
        raise PlpecError(
            f"The circuit is too wide to simulate: it has {len(circuit.qubits)} qubits, and "
            f"Braket's density matrices end at {MAX_WIDTH}. Use fewer qubits, or 'local'."
        )


def conjugation(operators: Unitaries) -> Unitaries:
    """K ⊗ K* for each operator, which takes ρ to K ρ K†."""
    size = operators.shape[-1] ** 2
    product = np.einsum("...ab,...cd->...acbd", operators, operators.conj())
    return np.asarray(product, complex).reshape(*operators.shape[:-2], size, size)


def sample(steps: Iterable[Step], width: int, instances: int, shots: int, seed: int) -> PackedBits:
    """Measure every column after the steps. An instance's shots share one density matrix."""
    fused = [
        Step(np.broadcast_to(matrix, (instances, *matrix.shape[-2:])), columns)
        for matrix, columns in _fused(steps)
    ]
    rng = np.random.default_rng(seed)
    outcomes = np.empty((instances, shots), np.uint16)
    for k in range(instances):
        simulation = StateVectorSimulation(2 * width, shots=0, batch_size=1)
        simulation.evolve([_Superoperator(matrix[k], columns, width) for matrix, columns in fused])
        chances = simulation.state_vector[:: 2**width + 1].real.clip(0)
        outcomes[k] = rng.choice(2**width, shots, p=chances / chances.sum())
    # Braket's first qubit is the most significant bit.
    bits = outcomes[..., None] >> np.arange(width, dtype=np.uint16)[::-1]
    return np.packbits(bits & 1, axis=-1, bitorder="little")


def _fused(steps: Iterable[Step]) -> Iterator[Step]:
    """Multiply out each run of steps on one column, for all the instances at once."""
    waiting: dict[int, Unitaries] = {}
    for matrix, columns in steps:
        if len(columns) == 1:
            waiting[columns[0]] = matrix @ waiting.get(columns[0], np.eye(4))
        else:
            yield from (Step(waiting.pop(k), (k,)) for k in columns if k in waiting)
            yield Step(matrix, columns)
    yield from (Step(matrix, (k,)) for k, matrix in waiting.items())
