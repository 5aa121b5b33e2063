"""The `Builder`, to which a front end gives a circuit one instruction at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from plpec.arrays import Unitaries
from plpec.compile.arrangements import (
    MAX_DEEPENING,
    arrangements,
    as_released,
    improves,
    with_alternatives,
)
from plpec.compile.blocks import (
    Block,
    CliffordStep,
    DynamicBlock,
    LocalStep,
    Step,
    diagonalised,
    local_block,
)
from plpec.compile.canonical import EXACT
from plpec.compile.dynamic import (
    FeedForward,
    Instruction,
    Measurement,
    Reset,
    factors_of,
    in_dynamic_layers,
)
from plpec.compile.layering import fewest_possible, in_whole_colours, layered
from plpec.compile.lowering import gate_matrix
from plpec.compile.merging import merged
from plpec.compile.synthesis import synthesised
from plpec.errors import PlpecError, listing, whole
from plpec.ir.circuit import Circuit, Origin
from plpec.ir.gates import CLIFFORD_NAMES, FROM_Z, bloch
from plpec.ir.limits import LIMITS, cannot_mitigate
from plpec.ir.pauli import LETTERS
from plpec.ir.tunable import Angle, Local, Rotation, Tunable, trial_columns

# Catches a wrong matrix, but not a long product of ones that an SDK took as unitary to 10⁻⁵.
UNITARITY_TOLERANCE = 1e-2


class Builder:
    """Collects gates in time order, and layers them. It holds every front end to the same rules.

    Args:
        qubits: The indices of the circuit's qubits.
        parameters: The names of its parameters, in the order in which values will be given.

    >>> builder = Builder(range(3))
    >>> builder.clifford("h", 0)
    >>> builder.clifford("cz", 0, 1)
    >>> builder.unitary([[1, 0], [0, 1j**0.5]], 1)
    >>> builder.clifford("cz", 1, 2)
    >>> builder.build().unique_layers
    (Layer([('cz', 0, 1)]), Layer([('cz', 1, 2)]))
    """

    def __init__(self, qubits: Sequence[int], parameters: Sequence[str] = ()) -> None:
        if len(qubits) == 0:
            raise PlpecError("The circuit has no qubits. Declare at least one.")
        LIMITS.check(qubits=len(qubits))
        self._qubits = {whole("A qubit", qubit) for qubit in qubits}
        LIMITS.check(qubits=max(self._qubits))
        self._parameters = tuple(map(str, parameters))
        if isinstance(parameters, str) or len(set(self._parameters)) < len(self._parameters):
            raise PlpecError(f"Cannot use {parameters!r:.80} as parameters. List distinct names.")
        self._trials = trial_columns(self._parameters)
        self._rotations = 0
        self._instructions: list[Instruction] = []
        self._last: dict[int, Block] = {}  # each qubit's latest two-qubit block or barrier
        self._pending: dict[int, Local] = {}  # the product of its one-qubit gates since then
        self._used: set[int] = set()  # the qubits that may have left |0⟩
        self._measured: dict[int, list[Measurement]] = {}  # those that may yet be final
        self._bits: dict[int, Measurement] = {}  # the latest that wrote each

    def unitary(self, matrix: ArrayLike, qubit: int, *others: int) -> None:
        """Any gate, as its matrix, in which the first qubit is the most significant.

        A gate on two qubits takes at most three Clifford gates, and a rotation two.

        >>> builder = Builder(range(2))
        >>> builder.unitary(np.diag([1, 1, 1, 1j]), 0, 1)
        >>> builder.build().layers
        (Layer([('cx', 0, 1)]), Layer([('cx', 0, 1)]))
        """
        if not others:
            self._turn(_one_qubit_matrix(matrix), qubit)
            return
        qubits = (qubit, *others)
        for each in qubits:
            self._check_declared(each)
        for steps in synthesised(_matrix_on(qubits, matrix), qubits):
            self.add(steps)

    def rotation(self, axis: str, angle: Angle) -> ArrayLike:
        """exp(−i angle P/2) for P = X, Y or Z, to give to `unitary` or `add` as a matrix.

        `angle` maps a dict with an array of values for each parameter to an array of radians.
        Messages name it by its `str`.

        >>> builder = Builder([0], parameters=["t"])
        >>> builder.unitary(builder.rotation("X", lambda values: 2 * values["t"]), 0)
        >>> builder.build().parameters
        ('t',)
        """
        letter = _letter("axis", axis)
        if not callable(angle) or not self._parameters:
            raise PlpecError(
                f"Cannot use {angle} as an angle. Give a function of the parameters that the "
                "Builder was given, or give a fixed gate as its matrix."
            )
        self._rotations += 1
        return Tunable.of(Rotation(letter, angle), self._rotations, self._trials)

    def clifford(self, name: str, *qubits: int) -> None:
        """A Clifford gate on one or two qubits, by a name that `gate_matrix` knows."""
        if len(qubits) == 1:
            self.unitary(gate_matrix(name), qubits[0])
        elif len(qubits) == 2:
            self.add([(name, qubits[0], qubits[1])])
        else:
            raise PlpecError(f"{name!r} is on {len(qubits)} qubits. Give it one or two.")

    def add(self, steps: Iterable[tuple[ArrayLike, int] | tuple[str, int, int]]) -> None:
        """One gate of the source on a pair of qubits, as steps that stay together in layering.

        A step is `(matrix, qubit)` or `(name, a, b)`, a two-qubit Clifford gate. Steps that are
        all of the first form may be on any number of qubits. Here is a ZZ rotation:

        >>> builder = Builder(range(2))
        >>> builder.add([("cx", 0, 1), ([[1, 0], [0, 1j**0.1]], 1), ("cx", 0, 1)])
        >>> len(builder.build().layers)
        2
        """
        checked = [_as_step(step) for step in steps]
        qubits = tuple(sorted({qubit for step in checked for qubit in step.qubits}))
        local = [step for step in checked if isinstance(step, LocalStep)]
        if len(local) == len(checked):
            for step in local:
                self._turn(step.matrix, step.qubit)
            return
        for qubit in qubits:
            self._check_open(qubit)
            self._used.add(qubit)
        if len(qubits) != 2:
            raise PlpecError(
                f"One gate's steps are on qubits {listing(qubits)}. Add them a pair at a time."
            )
        block = Block(qubits, checked)
        if not self._join_to_last(block):
            self._append(block)

    def barrier(self, qubits: Iterable[int] | None = None) -> None:
        """No gate on `qubits`, or by default on any qubit, is moved across this point."""
        if qubits is None:
            self._flush(list(self._pending))
            self._last.clear()
            self._append(Block((), []))
            return
        held = tuple(qubits)
        for qubit in held:
            self._check_declared(qubit)
        self._append(Block(held, []))

    def measure(
        self, qubit: int, bit: int | None = None, basis: str = "Z", *, inverted: bool = False
    ) -> None:
        """A measurement of X, Y or Z into a classical bit, which observables name as in "C3".

        It is final, and is dropped, if no gate follows on the qubit and no feed-forward reads it.
        One without a `bit` must be final. If `inverted`, the bit is 1 for the outcome +1.
        """
        self._check_declared(qubit)
        bit = None if bit is None else whole("A bit", bit)
        LIMITS.check(bits=bit or 0)
        measurement = Measurement(qubit, bit, _letter("basis", basis), bool(inverted))
        self._append_dynamic(measurement)
        self._measured.setdefault(qubit, []).append(measurement)
        if bit is not None:
            self._bits[bit] = measurement

    def reset(self, qubit: int, basis: str = "Z") -> None:
        """Put the qubit in the +1 eigenstate of X, Y or Z. At the start, that takes no layer."""
        letter = _letter("basis", basis)
        self._check_open(qubit)
        if qubit in self._used:
            self._append_dynamic(Reset(qubit))
        if basis != "Z":
            self.unitary(FROM_Z[letter], qubit)

    def feed_forward(self, pauli: str, qubit: int, bits: Iterable[int]) -> None:
        """X, Y or Z on the qubit, if an odd number of the bits are 1. One never written is 0.

        For the opposite condition, also apply that Pauli as a plain gate.

        >>> builder = Builder(range(2))
        >>> builder.clifford("h", 0)
        >>> builder.measure(0, bit=5)
        >>> builder.feed_forward("X", 1, [5])
        >>> print(*builder.build().layers)
        [measure 0, x 1 if m0]
        """
        letter = _letter("pauli", pauli)
        self._check_declared(qubit)
        counts = Counter(whole("A bit", bit) for bit in bits)
        read = [self._bits[bit] for bit, n in counts.items() if n % 2 and bit in self._bits]
        if not read:
            return
        for measurement in read:
            self._keep(measurement)
        self._check_open(qubit)
        self._used.add(qubit)
        # A Pauli gate commutes with this one, and so need not keep it out of the layer.
        passing = self._pending.pop(qubit) if _is_pauli(self._pending.get(qubit)) else None
        self._append_dynamic(FeedForward(qubit, letter, read))
        if passing is not None:
            self._turn(passing, qubit)
        if sum(measurement.is_inverted for measurement in read) % 2:
            self.clifford(pauli, qubit)

    def build(self, origin: Origin | None = None, *, instead_of: Circuit | None = None) -> Circuit:
        """The layered circuit. `origin` is what the source said about its qubits.

        `instead_of` is the same unitary on the same qubits, built from other gates. Its layers
        are kept unless these gates need fewer distinct ones and are no more in number. Either
        way, a model that was learned for it still serves.
        """
        self.barrier()
        qubits = tuple(sorted(self._qubits))
        origin = replace(origin or Origin(), bits=factors_of(self._bits, self._instructions))
        blocks = in_dynamic_layers(self._instructions)
        return _built(blocks, qubits, self._parameters, origin, instead_of)

    def _check_declared(self, qubit: int) -> None:
        if qubit not in self._qubits:
            raise PlpecError(f"The circuit has no qubit {qubit!r}. Declare it with the others.")

    def _check_open(self, qubit: int) -> None:
        """Note that an instruction on the qubit follows any measurement of it."""
        if qubit in self._measured:
            self._keep(self._measured[qubit][-1])
        if qubit not in self._used:
            self._check_declared(qubit)

    def _keep(self, measurement: Measurement) -> None:
        """Make it a mid-circuit measurement, and so also those before it on its qubit."""
        qubit = measurement.qubit
        while measurement.is_final:
            earliest = self._measured[qubit].pop(0)
            if earliest.bit is None:
                raise cannot_mitigate(
                    f"the mid-circuit measurement of qubit {qubit}",
                    "its front end names no bit for it",
                )
            earliest.is_final = False
            if not self._measured[qubit]:
                del self._measured[qubit]
        self._used.add(qubit)

    def _turn(self, matrix: Local, qubit: int) -> None:
        self._check_open(qubit)
        if qubit not in self._used and (isinstance(matrix, Tunable) or matrix[1, 0] != 0):
            self._used.add(qubit)
        earlier = self._pending.get(qubit)
        self._pending[qubit] = matrix if earlier is None else matrix @ earlier

    def _join_to_last(self, block: Block) -> bool:
        """Join two gates such as cx rz cx, which commute with their like where one cx does not.

        Returns whether the block became part of the last one on its qubits.
        """
        a, b = block.qubits
        last = self._last.get(a)
        if last is None or last is not self._last.get(b):
            return False
        if last.depth != 1 or block.depth != 1:
            return False
        between = [LocalStep(self._pending[q], q) for q in (a, b) if q in self._pending]
        following = [*between, *block.steps]
        if Block(block.qubits, [*last.steps, *following]).frames is None:
            return False
        last.extend(following)
        for step in between:
            del self._pending[step.qubit]
        return True

    def _flush(self, qubits: Iterable[int]) -> None:
        for qubit in qubits:
            if qubit in self._pending:
                self._instructions.append(local_block(self._pending.pop(qubit), qubit))

    def _append(self, block: Block) -> None:
        self._flush(block.qubits)
        for qubit in block.qubits:
            self._last[qubit] = block
        self._instructions.append(block)
        LIMITS.check(gates=len(self._instructions))

    def _append_dynamic(self, instruction: Measurement | Reset | FeedForward) -> None:
        self._flush([instruction.qubit])
        self._last.pop(instruction.qubit, None)
        self._instructions.append(instruction)
        LIMITS.check(gates=len(self._instructions))


def _is_pauli(gate: Local | None) -> bool:
    if gate is None or isinstance(gate, Tunable):
        return False
    return not bloch(gate)[~np.eye(3, dtype=bool)].any()


def _letter(name: str, text: str) -> int:
    if text not in ("X", "Y", "Z"):
        raise PlpecError(f"{name} must be 'X', 'Y' or 'Z', not {text!r}.")
    return LETTERS.index(text)


def _built(
    blocks: list[Block],
    qubits: tuple[int, ...],
    names: tuple[str, ...],
    origin: Origin,
    instead_of: Circuit | None,
) -> Circuit:
    segments = [diagonalised(segment) for segment in _segments(blocks)]
    plain = replace(layered(segments, qubits), parameters=names)
    _check_unitary(plain.slots)

    def others() -> Iterator[Circuit]:
        yield plain
        for other in in_whole_colours(segments, qubits):
            yield replace(other, parameters=names)
        if instead_of is not None:
            yield from arrangements(instead_of)

    def short() -> Circuit | None:
        fewer = merged(blocks)
        return None if fewer is None else _built(fewer, qubits, names, origin, None)

    best = _fewest_layers(plain, segments)
    released = plain
    if instead_of is not None:
        if instead_of.qubits != qubits:
            raise PlpecError("instead_of is on other qubits. Build both on the same ones.")
        released = as_released(instead_of)
        if not improves(best, instead_of):
            best = instead_of
    best = replace(best, origin=origin, parameters=names)
    return with_alternatives(best, released, others, short)


def _fewest_layers(plain: Circuit, segments: list[list[Block]]) -> Circuit:
    """`plain`, unless another schedule of its blocks has fewer distinct layers."""
    fewest = fewest_possible(segments)
    best = plain
    if len(best.unique_layers) > fewest:
        for other in in_whole_colours(segments, plain.qubits):
            is_shallow = len(other.layers) <= MAX_DEEPENING * len(plain.layers)
            if is_shallow and improves(other, best):
                best = other
            if len(best.unique_layers) <= fewest:
                break
    return best


def _as_step(step: tuple[ArrayLike, int] | tuple[str, int, int]) -> Step:
    match step:
        case (str(name), a, b):
            if name.lower() not in CLIFFORD_NAMES or a == b:
                raise PlpecError(
                    f"Cannot use {name!r} on qubits {a} and {b}. Give a two-qubit Clifford gate, "
                    "such as 'cx', on two different qubits."
                )
            return CliffordStep(CLIFFORD_NAMES[name.lower()], a, b)
        case (matrix, qubit):
            return LocalStep(_one_qubit_matrix(matrix), qubit)
    raise PlpecError(f"Cannot use {step!r} as a step. Give (matrix, qubit) or (name, a, b).")


def _one_qubit_matrix(matrix: ArrayLike) -> Local:
    """Return a copy of the matrix, since the caller may use its array again."""
    if isinstance(matrix, Tunable):
        return matrix
    try:
        copy = np.array(matrix, complex)
    except (TypeError, ValueError) as error:
        raise PlpecError(f"Cannot use {matrix!r} as a gate. Give a 2×2 matrix.") from error
    if copy.shape != (2, 2):
        raise PlpecError(f"A gate on one qubit has shape {copy.shape}. Give a 2×2 matrix.")
    return copy


def _matrix_on(qubits: Sequence[int], matrix: ArrayLike) -> Unitaries:
    """The nearest unitary, since an SDK's tolerance is looser than a decomposition's."""
    size = 2 ** len(qubits)
    if np.shape(matrix) != (size, size) or len(set(qubits)) < len(qubits):
        raise PlpecError(
            f"A gate on qubits {listing(qubits)} has shape {np.shape(matrix)}. "
            f"Give a {size}×{size} matrix, on distinct qubits."
        )
    given = np.array(matrix, complex)
    if not np.isfinite(given).all():
        raise cannot_mitigate("a gate", "one of its angles is not finite")
    defect = abs(given @ given.conj().T - np.eye(size)).max()
    if defect > UNITARITY_TOLERANCE:
        raise cannot_mitigate("a gate", "its matrix is not unitary")
    if defect < EXACT:
        return given
    left, _, right = np.linalg.svd(given)
    return np.asarray(left @ right, complex)


def _segments(blocks: list[Block]) -> list[list[Block]]:
    """The blocks, cut at each barrier that spans all the qubits with two-qubit gates."""
    paired = {qubit for block in blocks if block.depth > 0 for qubit in block.qubits}
    segments: list[list[Block]] = [[]]
    for block in blocks:
        cuts = block.is_barrier and (not block.qubits or paired.issubset(block.qubits))
        if isinstance(block, DynamicBlock):
            segments += [[block], []]
        elif not cuts:
            segments[-1].append(block)
        elif segments[-1]:
            segments.append([])
    return segments


def _check_unitary(slots: Unitaries) -> None:
    """A 2×2 matrix is unitary if |det U| = 1 and Tr(U†U) = 2."""
    if not np.isfinite(slots).all():
        raise cannot_mitigate("a gate", "one of its angles is not finite")
    determinants = slots[..., 0, 0] * slots[..., 1, 1] - slots[..., 0, 1] * slots[..., 1, 0]
    traces = np.square(abs(slots)).sum(axis=(-2, -1))
    if max(abs(abs(determinants) - 1).max(), abs(traces - 2).max()) > UNITARITY_TOLERANCE:
        raise cannot_mitigate("a gate", "its matrix is not unitary")
