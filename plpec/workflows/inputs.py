"""A call's circuits and observables, read and brought to one numbering of their qubits."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from plpec.arrays import Floats, Letters
from plpec.compile.names import (
    Names,
    names_are_indices,
    names_of,
    renumbered,
    renumbering,
    shared_names,
)
from plpec.errors import PlpecError, listing, recording_warnings, warn
from plpec.files.circuits import as_circuit
from plpec.ir.circuit import Circuit
from plpec.ir.limits import LIMITS
from plpec.ir.observable import Rows, moved_to, support_of
from plpec.ir.parameters import bound
from plpec.mitigation.options import Options
from plpec.mitigation.problem import Subject
from plpec.mitigation.refusals import check_resolvable
from plpec.noise.model import Noise
from plpec.workflows.observables import rows_for
from plpec.workflows.parameters import parameter_sets


@dataclass(frozen=True)
class Source:
    """Circuits with their observables and parameters, as the user gave them."""

    circuits: Sequence[object]
    observables: object
    parameters: object
    has_many_sets: bool
    options: Options


@dataclass(frozen=True, eq=False)
class Item:
    """One circuit, and what is asked of it."""

    circuit: Circuit
    rows: Rows
    sets: Floats  # (sets, parameters); one empty set if it has no parameters
    options: Options


@dataclass(frozen=True)
class Inputs:
    items: list[Item]
    names: Names
    warnings: Sequence[str] = ()  # given while they were read

    @property
    def circuits(self) -> list[Circuit]:
        return [item.circuit for item in self.items]

    @property
    def rows(self) -> list[Rows]:
        """For each item and each of its sets of values."""
        return [item.rows for item in self.items for _ in item.sets]

    @property
    def points(self) -> int:
        """The sets of values, over all the parametrised items."""
        return sum(len(item.sets) for item in self.items if item.circuit.parameters)

    @property
    def options(self) -> Options:
        """The items' options differ at most in their precision. These have the finest."""
        return min((item.options for item in self.items), key=lambda each: each.precision or 0)

    @functools.cached_property
    def observed(self) -> set[int]:
        return support_of(each for item in self.items for each in item.rows.observables)


def read_inputs(sources: Sequence[Source], noise: Noise | None) -> Inputs:
    with recording_warnings() as doubts:
        return replace(_read(sources, noise), warnings=doubts)


def _read(sources: Sequence[Source], noise: Noise | None) -> Inputs:
    groups = [[as_circuit(each) for each in source.circuits] for source in sources]
    circuits = [circuit for group in groups for circuit in group]
    names = shared_names(circuits, {} if noise is None else _names_in_force(noise, circuits))
    items = []
    for source, group in zip(sources, groups, strict=True):
        if source.parameters is not None and len(group) > 1:
            raise PlpecError("parameters= goes with one circuit. Give one, or bind them all.")
        for circuit, rows in zip(group, rows_for(source.observables, group), strict=True):
            moves = renumbering(circuit, names)
            moved = tuple(moved_to(observable, moves) for observable in rows.observables)
            items.append(
                Item(
                    renumbered(circuit, names),
                    replace(rows, observables=moved),
                    parameter_sets(circuit, source.parameters, source.has_many_sets),
                    source.options,
                )
            )
            check_resolvable(rows, source.options)
    LIMITS.check(sets=sum(len(item.sets) for item in items))
    return Inputs(items, names)


def with_bound(inputs: Inputs, placed: Sequence[Circuit]) -> list[Circuit]:
    """The items' placed circuits; each parametrised one at each of its sets; any further ones."""
    count = len(inputs.items)
    points: list[Circuit] = []
    for item, circuit in zip(inputs.items, placed[:count], strict=True):
        if item.circuit.parameters:
            points += bound(circuit, item.sets)
    generic = list(map(_at_generic_values, placed))
    return [*generic[:count], *points, *generic[count:]]


def _at_generic_values(circuit: Circuit) -> Circuit:
    """Its light cones hold at every value. It never runs."""
    if not circuit.parameters:
        return circuit
    return Circuit(circuit.qubits, circuit.layers, circuit.slots, circuit.origin, circuit.outputs)


def subjects_of(
    inputs: Inputs, circuits: Sequence[Circuit], bases: Sequence[Letters] | None = None
) -> list[Subject]:
    """One for each of `inputs.rows`, from what `with_bound` gave."""
    points, subjects = iter(circuits[len(inputs.items) :]), []
    for k, item in enumerate(inputs.items):
        its_bases = None if bases is None else bases[k]
        subject = Subject(circuits[k], item.rows.observables, item.options, its_bases)
        if item.circuit.parameters:
            subjects += [subject.at(next(points)) for _ in item.sets]
        else:
            subjects += [subject] * len(item.sets)
    return subjects


def _names_in_force(noise: Noise, circuits: Sequence[Circuit]) -> Names:
    """The names that the model was learned with, if they say which qubits it is about."""
    known = noise.provenance.names
    own = [names_of(circuit) for circuit in circuits]
    if not known or all(map(names_are_indices, [known, *own])):
        return {}
    unknown = sorted({name for names in own for name in names} - set(known))
    if noise.provenance.layout:  # its qubits are a device's, and these circuits are placed on them
        return {} if unknown else known
    if unknown:
        raise PlpecError(
            f"The model was learned on the qubits {listing(known)}, so its noise on "
            f"{listing(unknown)} is unknown. Learn from this circuit."
        )
    if not all(own):
        warn(
            f"The model was learned on the qubits {listing(known)}, and this circuit's have no "
            "names, so they are matched by index. Check that they are the same qubits."
        )
    return known
