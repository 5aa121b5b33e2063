"""Two Clifford gates that make one rotation, such as cx · rz · cx, as one native rzz.

What becomes of the gates on one pair:

- A rotation at a fixed angle is one rzz with 0 < θ < π/2, even with a barrier between its two
  gates. The rest goes into the one-qubit gates on either side.
- cx · rz(±π/2) · cx is one cz. A rotation by a parameter keeps its two Clifford gates.
- Over three gates, with no barrier, parameter or gate to a third qubit among them, become at most
  three. If they repeat one rotation, or their product is Clifford, each rotation is one gate.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plpec.arrays import Unitaries
from plpec.compile.arrangements import (
    MAX_DEEPENING,
    arrangements,
    as_released,
    changed_alike,
    improves,
    shortened,
    with_alternatives,
)
from plpec.compile.blocks import Block, CliffordStep, LocalStep, Step
from plpec.compile.canonical import EXACT, S_ON_BOTH, Dressed, as_rotation, is_diagonal
from plpec.ir.circuit import Circuit, Site, assembled, edges_of, gates_of, tunables_of
from plpec.ir.gates import ROUNDING_NOISE, kind_of
from plpec.ir.gates.kind import PairGate
from plpec.ir.layer import AnyGate, Layer, is_dynamic, pair_gates
from plpec.ir.rzz import has_rzz
from plpec.ir.tunable import Local, Tunable

_IDENTITY: Unitaries = np.eye(2, dtype=complex)


class _Timed(NamedTuple):
    """A Clifford gate, and the index of its layer."""

    time: int
    gate: CliffordStep


class _Couple(NamedTuple):
    """Two successive gates on a pair that make a rotation, with the one-qubit gates between."""

    first: _Timed
    second: _Timed
    rotation: Dressed
    is_fixed: bool  # no parameter is between them
    is_diagonal: bool


class _Choice(NamedTuple):
    """Couples that share no gate. Choices are compared by their first three fields."""

    rotations: int = 0
    fixed: int = 0
    diagonal: int = 0
    last: _Couple | None = None
    earlier: "_Choice | None" = None


def fused(circuit: Circuit) -> Circuit:
    """The same unitary with each rotation at a fixed angle as one gate, in every arrangement.

    The arrangement that was best in Clifford gates need not be so any more, so it is chosen again.
    """
    first = best = changed_alike(shortened(circuit) or circuit, pairs_fused)
    fewest = np.bincount(np.array(list(edges_of(first.layers)), int).ravel()).max(initial=0)
    if has_rzz(first) and len(first.unique_layers) > fewest:
        for other in arrangements(first):
            if len(other.layers) <= MAX_DEEPENING * len(first.layers) and improves(other, best):
                best = other
    return with_alternatives(best, as_released(first), lambda: arrangements(first))


def pairs_fused(circuit: Circuit) -> Circuit:
    """Put each rzz in place of the first of its two gates, and drop layers that end up empty."""
    local = gates_of(circuit)
    couples = [c for run in _runs(circuit) for c in _couples(run, local) if c.is_fixed]
    if not couples:
        return circuit
    layers = [{_pair(gate): gate for gate in pair_gates(layer)} for layer in circuit.layers]
    for first, second, rotation, *_ in couples:
        pair = _pair(first.gate)
        del layers[second.time][pair]
        after = rotation.after
        if rotation.is_clifford:
            layers[first.time][pair] = ("cz", *pair)
            after = after @ S_ON_BOTH
        else:
            layers[first.time][pair] = ("rzz", *pair, rotation.angle)
        for k, qubit in enumerate(pair):
            for time in range(first.time + 1, second.time + 1):
                local.pop((time, qubit), None)
            earlier = local.get((first.time, qubit), _IDENTITY)
            local[first.time, qubit] = rotation.before[k] @ earlier
            local[first.time + 1, qubit] = after[k]
    pairs = zip(circuit.layers, layers, strict=True)
    gates = [old.gates if is_dynamic(old) else tuple(new.values()) for old, new in pairs]
    return _without_emptied(circuit, gates, local)


def _pair(gate: PairGate) -> tuple[int, int]:
    return min(gate[1], gate[2]), max(gate[1], gate[2])


def _runs(circuit: Circuit) -> list[list[_Timed]]:
    """The stretches of Clifford gates on one pair, with no other gate on either qubit between."""
    runs: list[list[_Timed]] = []
    latest: dict[int, list[_Timed]] = {}
    for time, layer in enumerate(circuit.layers):
        if is_dynamic(layer):
            latest.clear()
        for gate in pair_gates(layer):
            a, b = _pair(gate)
            if not kind_of(gate).is_clifford:
                latest.pop(a, None)
                latest.pop(b, None)
                continue
            if a not in latest or latest[a] is not latest.get(b):
                latest[a] = latest[b] = []
                runs.append(latest[a])
            latest[a].append(_Timed(time, CliffordStep(*gate[:3])))
    return runs


def _couples(run: list[_Timed], local: Mapping[Site, Local]) -> Iterator[_Couple]:
    """Choose the couples that turn a run of gates into as many rotations as possible.

    The end of one rotation and the start of the next may make a third, which no user wrote. So
    those with parameters count too, and in a tie the diagonal ones win.
    """
    two_back = best = _Choice()
    for first, second in itertools.pairwise(run):
        couple = _couple(first, second, local)
        options = [best] if couple is None else [best, _extended(two_back, couple)]
        two_back, best = best, max(options, key=lambda choice: choice[:3])
    while best.last is not None and best.earlier is not None:
        yield best.last
        best = best.earlier


def _extended(choice: _Choice, couple: _Couple) -> _Choice:
    fixed = choice.fixed + 1 if couple.is_fixed else choice.fixed
    diagonal = choice.diagonal + 1 if couple.is_diagonal else choice.diagonal
    return _Choice(choice.rotations + 1, fixed, diagonal, couple, choice)


def _couple(first: _Timed, second: _Timed, local: Mapping[Site, Local]) -> _Couple | None:
    pair = _pair(first.gate)
    sites = [(time, q) for time in range(first.time + 1, second.time + 1) for q in pair]
    between = [LocalStep(local[time, q], q) for time, q in sites if (time, q) in local]
    steps: list[Step] = [first.gate, *between, second.gate]
    unitary = Block(pair, steps).unitary
    rotation = as_rotation(unitary)
    if rotation is None or rotation.angle <= ROUNDING_NOISE:  # gates that cancel are left to run
        return None
    is_fixed = not any(isinstance(step.matrix, Tunable) for step in between)
    return _Couple(first, second, rotation, is_fixed, is_diagonal(unitary))


def _without_emptied(
    circuit: Circuit, layers: list[tuple[AnyGate, ...]], local: Mapping[Site, Local]
) -> Circuit:
    """The circuit with these gates. The slots on either side of an emptied layer become one."""
    kept = [bool(new) or not old.gates for old, new in zip(circuit.layers, layers, strict=True)]
    new_times = np.cumsum([0, *kept]).tolist()
    merged: dict[Site, Local] = {}
    for time, qubit in sorted(local):
        site, gate = (new_times[time], qubit), local[time, qubit]
        merged[site] = gate @ merged[site] if site in merged else gate
    shared_layer = functools.cache(Layer)  # equal layers are checked and stored once
    remaining = tuple(shared_layer(new) for new, keep in zip(layers, kept, strict=True) if keep)
    turning = {site: gate for site, gate in merged.items() if not _is_identity(gate)}
    new = assembled(circuit.qubits, remaining, turning)
    return replace(circuit, layers=remaining, slots=new.slots, _tunables=tunables_of(new))


def _is_identity(gate: Local) -> bool:
    """Say whether the gate is the identity, up to a phase and to rounding."""
    if isinstance(gate, Tunable):
        return False
    (a, b), (c, d) = gate.tolist()
    return bool(abs(a - d) + abs(b) + abs(c) < EXACT)
