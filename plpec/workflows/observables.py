"""From the observables that a user gives to sums on each circuit's qubits."""

import cmath
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from plpec import plugins
from plpec.compile.names import names_are_indices, names_of
from plpec.errors import PlpecError, listed, listing, warn
from plpec.files.hamiltonians import from_file, from_text
from plpec.foreign import full_name, next_step
from plpec.ir.circuit import Circuit
from plpec.ir.observable import Observable, Rows, moved_to, spell_sum, support_of
from plpec.ir.operator import Bit, Operator
from plpec.ir.pauli import MAX_QUBITS, PLUS, Pauli, Z, pauli, spell
from plpec.ir.projectors import WIDEST_EXPANDED, expanded
from plpec.workflows.bit_strings import BitString, FrequentString, string_qubits

# An imaginary part is rounding if it is below the sum of these three.
ABSOLUTE_ROUNDING = 1e-10
OWN_ROUNDING = 1e-7  # times the real part: single precision
SUM_ROUNDING = 1e-12  # times the largest coefficient: what cancelling terms leave


def as_operators(observables: object) -> list[Operator]:
    """One observable, a list of them, or a mapping from names to them."""
    if plugins.by_type("observables", observables) and isinstance(observables, Mapping):
        return _read(observables)  # PennyLane's sums of Paulis are dicts
    if not isinstance(observables, Mapping):
        return [each for source in listed("observables", observables) for each in _read(source)]
    named = []
    for name in listed("observables", observables.keys()):
        source = observables[name]
        if isinstance(source, int | float | complex):
            raise PlpecError(
                f"A mapping names its observables, but {name!r:.40} has the number {source}. Give "
                "{'energy': 'Z0 Z1 + 0.5 X0'}, or write terms and coefficients as one sum."
            )
        operator, *more = _read(source)
        if more:
            raise PlpecError(f"{source} holds several observables, so it cannot have one name.")
        named.append(replace(operator, name=str(name)))
    return named


def _read(source: object) -> list[Operator]:
    if isinstance(source, Operator):
        return [source]
    if isinstance(source, os.PathLike):
        return from_file(source)
    if isinstance(source, str):
        if os.path.isfile(source) and not re.fullmatch("[IXYZ0-9 ]+", source):  # noqa: PTH113
            raise PlpecError(
                f"{source!r} names a file. Give pathlib.Path({source!r}), or --observables."
            )
        return [from_text(source)]
    if read := plugins.by_type("observables", source):
        return [read(source)]
    raise PlpecError(
        f"Cannot use {full_name(source)} as an observable. {next_step(source, 'observable')}"
    )


def rows_for(
    observables: object, circuits: Sequence[Circuit], widest: int = WIDEST_EXPANDED
) -> list[Rows]:
    """For each circuit, the observables on its qubits, with its layout applied where one is due.

    Projectors on up to `widest` qubits become sums of Paulis.
    """
    operators = as_operators(observables)
    in_paulis = [replace(each, terms=tuple(expanded(each.terms, widest))) for each in operators]
    written = [[_summed(operator, circuit) for operator in in_paulis] for circuit in circuits]
    unsteady = _unsteady(operators, written, circuits)
    rows = []
    for circuit, sums in zip(circuits, written, strict=True):
        names, placed, unchosen = [], [], {}
        for row, (operator, total) in enumerate(zip(operators, sums, strict=True)):
            has_expanded = len(operator.terms) != len(in_paulis[row].terms)
            names.append(
                operator.name or spell_sum(_summed(operator, circuit) if has_expanded else total)
            )
            if isinstance(operator, FrequentString):
                placed.append(operator.stand_in(circuit))
                unchosen[row] = operator.rank, operator.qubits_in(circuit)
                if operator.qubits is None:
                    _warn_if_bits_differ(circuit)
            elif isinstance(operator, BitString) and operator.width == len(string_qubits(circuit)):
                placed.append(moved_to(total, dict(enumerate(string_qubits(circuit)))))
                _warn_if_bits_differ(circuit)
            else:
                placed.append(_with_bits_read(_placed(operator, total, circuit, unsteady), circuit))
            _check_within(placed[-1], circuit)
        _warn_if_measurement_dropped(placed, circuit)
        rows.append(Rows(tuple(names), tuple(placed), unchosen))
    return rows


def _summed(operator: Operator, circuit: Circuit) -> Observable:
    """The operator with its qubits' names looked up, and like terms joined."""
    names = names_of(circuit)
    lined = names_are_indices(names)

    def index(qubit: int | str) -> int:
        if isinstance(qubit, int):
            return qubit
        if qubit in names:
            return names[qubit]
        line = re.fullmatch(r"q\(([0-9]+)\)", qubit)
        if line and lined:
            return int(line[1])
        raise PlpecError(
            f"The observable acts on {qubit}, outside the circuit. Add an identity gate there."
        )

    total: dict[Pauli, complex] = defaultdict(complex)
    for term in operator.terms:
        bits = [each.number for each, _ in term.factors if isinstance(each, Bit)]
        if bits and operator.width is not None:
            raise PlpecError("A classical bit cannot go with a dense label. Number its letters.")
        on_qubits = pauli(
            (index(q), letter) for q, letter in term.factors if not isinstance(q, Bit)
        )
        on_bits = [(MAX_QUBITS + bit, Z) for bit in sorted(bits)]
        total[(*on_qubits, *on_bits)] += term.coefficient
    largest = max((abs(c.real) for c in total.values()), default=0)
    for factors, c in total.items():
        rounding = ABSOLUTE_ROUNDING + OWN_ROUNDING * abs(c.real) + SUM_ROUNDING * largest
        if not cmath.isfinite(c) or abs(c.imag) > rounding:
            raise PlpecError(
                f"The coefficient of {spell(factors)} is {c:g}. "
                "An observable needs finite, real coefficients."
            )
    return {factors: c.real for factors, c in total.items() if c.real}


def _with_bits_read(total: Observable, circuit: Circuit) -> Observable:
    """Each classical bit as its record or, if it was measured at the end, as its qubit's letter."""
    if all(qubit < MAX_QUBITS for term in total for qubit, _ in term):
        return total
    read: Observable = defaultdict(float)
    for term, coefficient in total.items():
        letters = {qubit: letter for qubit, letter in term if qubit < MAX_QUBITS}
        sign = 1
        for bit in (qubit - MAX_QUBITS for qubit, _ in term if qubit >= MAX_QUBITS):
            if bit not in circuit.origin.bits:
                written = listing(f"C{each}" for each in sorted(circuit.origin.bits)) or "none"
                raise PlpecError(
                    f"The observable reads C{bit}, which no measurement of the circuit gives. "
                    f"Its bits are counted from 0, and it has {written}."
                )
            qubit, letter, is_inverted = circuit.origin.bits[bit]
            if letters.get(qubit, 0) not in (0, letter):
                raise PlpecError(
                    f"In {spell(term)}, C{bit} is the final measurement of qubit {qubit}, which "
                    "cannot be read in another basis as well. Leave one out."
                )
            letters[qubit] = letters.get(qubit, 0) ^ letter
            sign = -sign if is_inverted else sign
        read[tuple(sorted((q, s) for q, s in letters.items() if s))] += sign * coefficient
    return {term: coefficient for term, coefficient in read.items() if coefficient}


def _warn_if_measurement_dropped(observables: Sequence[Observable], circuit: Circuit) -> None:
    """In a dynamic circuit, a user may well expect every measurement to collapse its qubit."""
    if not circuit.is_dynamic:
        return
    final = {bit.qubit: bit.letter for bit in circuit.origin.bits.values()}
    factors = {factor for observable in observables for term in observable for factor in term}
    clashing = sorted(
        (q, letter) for q, letter in factors if final.get(q, letter % PLUS) != letter % PLUS
    )
    if clashing:
        warn(
            f"Nothing follows the last measurement of qubit {clashing[0][0]}, so that is dropped, "
            f"and {spell((clashing[0],))} is read on the state before it. To keep the measurement, "
            "add an identity gate after it; if it is not meant, remove it."
        )


def _unsteady(
    operators: Sequence[Operator],
    written: Sequence[Sequence[Observable]],
    circuits: Sequence[Circuit],
) -> bool:
    """Whether an operator as wide as the device would read other qubits in other circuits."""
    for k, operator in enumerate(operators):
        meanings = set()
        for circuit, sums in zip(circuits, written, strict=True):
            if circuit.origin.final_layout and operator.width == len(circuit.qubits):
                origin = {end: start for start, end in enumerate(circuit.origin.final_layout)}
                meanings.add(tuple(origin.get(qubit) for qubit in sorted(support_of([sums[k]]))))
        if len(meanings) > 1:
            return True
    return False


def _placed(operator: Operator, total: Observable, circuit: Circuit, unsteady: bool) -> Observable:
    """The operator's width tells whether it is for the circuit before `transpile`, or after."""
    layout = circuit.origin.final_layout
    support = {qubit for term in total for qubit, _ in term if qubit < MAX_QUBITS}
    if not support:
        return total
    if layout is None:
        _check_width(operator, circuit)
        if operator.width is not None and not circuit.origin.laid_out:
            _warn_if_read_elsewhere(support, circuit.origin.measured)
        return total
    if operator.width is None:
        _warn_if_moved(support, layout)
        return total
    fits_before, fits_after = operator.width == len(layout), operator.width == len(circuit.qubits)
    if fits_before and not fits_after:
        return moved_to(total, dict(enumerate(layout)))
    if fits_before and unsteady:
        warn(
            "These circuits end with their qubits in different places, so each operator is taken "
            "to be for the circuits before transpile, and gets each one's layout. If you have "
            "called apply_layout on it, the values are of other qubits: leave that out."
        )
        return moved_to(total, dict(enumerate(layout)))
    if not fits_after:
        raise PlpecError(
            f"The observable has {operator.width} qubits. The circuit had {len(layout)}, and is "
            f"laid out on {len(circuit.qubits)}. Write it for the first, or use "
            "observable.apply_layout(circuit.layout)."
        )
    if unsteady:
        warn(
            "These circuits end with their qubits in different places, so an operator with one "
            "circuit's layout reads other qubits in the rest. Leave out apply_layout: each "
            "circuit's layout is then applied."
        )
    elif fits_before:
        _warn_if_moved(support, layout)
    return total


def _warn_if_moved(support: set[int], layout: Sequence[int]) -> None:
    moves = [
        f"qubit {start} ended on qubit {end}"
        for start, end in enumerate(layout)
        if start in support and start != end
    ]
    if moves:
        warn(
            f"In transpiling, your {listing(moves, 4)}. The observable is read on the transpiled "
            "circuit's qubits, which is right if it has had apply_layout(circuit.layout). If not, "
            "apply that, or give the circuit before transpile."
        )


def _warn_if_read_elsewhere(support: set[int], measured: Sequence[int]) -> None:
    for bit, qubit in enumerate(measured):
        if bit in support and bit != qubit:
            warn(
                f"The circuit measures qubit {qubit} into bit {bit}, as if it was transpiled and "
                "has lost its layout. The operator is read on the qubits, not the bits; if it is "
                "for the circuit before transpile, use apply_layout on it."
            )
            return


def _warn_if_bits_differ(circuit: Circuit) -> None:
    for bit, (qubit, own) in enumerate(
        zip(circuit.origin.measured, string_qubits(circuit), strict=False)
    ):
        if qubit != own:
            warn(
                f"The circuit measures qubit {qubit} into bit {bit}, but a bit string is read on "
                "the qubits in their own order. For the order of the bits, give "
                f"qubits={list(circuit.origin.measured)} to bit_strings."
            )
            return


def _check_width(operator: Operator, circuit: Circuit) -> None:
    width, needed = operator.width, len(circuit.qubits)
    if width is None or width == needed or (circuit.origin.laid_out and width > needed):
        return
    if not operator.paddable:
        raise PlpecError(
            f"A dense label of {width} letters does not span the circuit's {needed} qubits. "
            "Number its letters, as in 'Z0 Z1'."
        )
    if width < needed:
        warn(
            f"The operator is narrower than the circuit ({width} qubits against {needed}), and is "
            f"read on qubits 0 to {width - 1}. If the circuit was transpiled and has lost its "
            "layout, as in OpenQASM, use apply_layout on the operator first."
        )


def _check_within(observable: Observable, circuit: Circuit) -> None:
    if outside := sorted(support_of([observable]) - set(circuit.qubits)):
        raise PlpecError(
            f"The observable acts on qubit {listing(outside)}, outside the circuit, whose qubits "
            f"are {listing(circuit.qubits)}. Indices count from 0."
        )
