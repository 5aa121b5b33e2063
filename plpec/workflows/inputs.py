"""A call's circuits and observables, read and brought to one numbering of their qubits."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from plpec.arrays import Letters
from plpec.compile.names import (
    Names,
    names_are_indices,
    names_of,
    renumbered,
    renumbering,
    shared_names,
)
from plpec.errors import PlpecError, listed, listing, recording_warnings, warn
from plpec.files.circuits import as_circuit
from plpec.ir.circuit import Circuit
from plpec.ir.limits import LIMITS
from plpec.ir.observable import Rows, support_of
from plpec.ir.parameters import bound
from plpec.ir.projectors import WIDEST_EXPANDED
from plpec.mitigation.options import Options
from plpec.mitigation.problem import Problem
from plpec.mitigation.refusals import check_resolvable
from plpec.noise.model import Noise
from plpec.workflows.observables import rows_for
from plpec.workflows.parameters import parameter_sets


@dataclass(frozen=True)
class Request:
    """A circuit and its observables, as for `sweep`.

    Attributes:
        parameters: The sets of values, such as an array of shape (sets, parameters).
        precision: The standard error to reach; None for a campaign with `instances=`.
    """

    circuit: object
    observables: object
    parameters: object = None
    precision: float | None = None


@dataclass(frozen=True)
class Inputs:
    """A call's problems as the user gave them, before they are placed on the device."""

    problems: list[Problem]
    names: Names
    sources: Sequence[Circuit]  # each problem's circuit, in its own numbering
    is_sweep: bool
    warnings: Sequence[str] = ()  # given while they were read

    @property
    def circuits(self) -> list[Circuit]:
        return [problem.circuit for problem in self.problems]

    @property
    def points(self) -> int:
        """The number of sets of values, over all the parametrised circuits."""
        return sum(len(each.sets) for each in self.problems if each.circuit.parameters)

    @property
    def options(self) -> Options:
        """The problems' options differ at most in their precision. These have the finest."""
        return min((each.options for each in self.problems), key=lambda each: each.precision or 0)

    @functools.cached_property
    def observed(self) -> set[int]:
        return support_of(each for problem in self.problems for each in problem.rows.observables)


def read_inputs(
    requests: Sequence[Request], options: Options, noise: Noise | None, is_sweep: bool
) -> Inputs:
    """Only in a sweep may a request have several sets of values, or a list of circuits."""
    with recording_warnings() as doubts:
        groups = [
            list(map(as_circuit, listed("circuits", each.circuit) if is_sweep else [each.circuit]))
            for each in requests
        ]
        circuits = [circuit for group in groups for circuit in group]
        names = shared_names(circuits, {} if noise is None else _names_in_force(noise, circuits))
        problems: list[Problem] = []
        for request, group in zip(requests, groups, strict=True):
            its_options = replace(options, precision=request.precision)
            problems += _problems(request, group, names, its_options, is_sweep)
    LIMITS.check(sets=sum(len(problem.sets) for problem in problems))
    return Inputs(problems, names, circuits, is_sweep, doubts)


def _problems(
    request: Request, circuits: Sequence[Circuit], names: Names, options: Options, is_sweep: bool
) -> Iterator[Problem]:
    if request.parameters is not None and len(circuits) > 1:
        raise PlpecError("parameters= goes with one circuit. Give one, or bind them all.")
    all_rows = rows_on_shared_qubits(request.observables, circuits, names, options.widest_expanded)
    for circuit, rows in zip(circuits, all_rows, strict=True):
        sets = parameter_sets(circuit, request.parameters, is_sweep)
        check_resolvable(rows, options)
        yield Problem(renumbered(circuit, names), rows, options, sets)


def rows_on_shared_qubits(
    observables: object, circuits: Sequence[Circuit], names: Names, widest: int = WIDEST_EXPANDED
) -> list[Rows]:
    """Projectors on up to `widest` qubits become sums of Paulis."""
    pairs = zip(rows_for(observables, circuits, widest), circuits, strict=True)
    return [rows.moved(renumbering(circuit, names)) for rows, circuit in pairs]


def with_bound(inputs: Inputs, placed: Sequence[Circuit]) -> list[Circuit]:
    """The circuits in the order in which a run folder stores them.

    First come the problems' placed circuits, then each parametrised one at each of its sets of
    values, and then any further circuits in `placed`.
    """
    count = len(inputs.problems)
    points: list[Circuit] = []
    for problem, circuit in zip(inputs.problems, placed[:count], strict=True):
        if problem.circuit.parameters:
            points += bound(circuit, problem.sets)
    generic = list(map(_at_generic_values, placed))
    return [*generic[:count], *points, *generic[count:]]


def _at_generic_values(circuit: Circuit) -> Circuit:
    """Its light cones hold at every value. It never runs."""
    if not circuit.parameters:
        return circuit
    return Circuit(circuit.qubits, circuit.layers, circuit.slots, circuit.origin, circuit.outputs)


def placed_problems(
    inputs: Inputs, circuits: Sequence[Circuit], bases: Sequence[Letters] | None = None
) -> list[list[Problem]]:
    """For each of the inputs' problems, one for each set of values, from what `with_bound` gave."""
    points, placed = iter(circuits[len(inputs.problems) :]), []
    for k, given in enumerate(inputs.problems):
        its_bases = None if bases is None else bases[k]
        problem = Problem(circuits[k], given.rows, given.options, bases=its_bases)
        if given.circuit.parameters:
            placed.append([problem.at(next(points)) for _ in given.sets])
        else:
            placed.append([problem] * len(given.sets))
    return placed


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
