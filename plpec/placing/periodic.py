"""A circuit written out along its itinerary of swaps.

Every gate like cz becomes a cx from the lower qubit to the higher, so that a swap is one layer
three times. It is cx since that is the one gate which any `Device` must run.
"""

import functools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from plpec.compile.blocks import Block, CliffordStep, LocalStep, Step
from plpec.compile.layering import Turns, layers_and_slots
from plpec.compile.lowering import equivalence, gate_matrix
from plpec.ir.circuit import Circuit, assembled
from plpec.placing.stages import shapes_of, stages_of
from plpec.placing.swaps import Edge, Move, Patch, Places, Style, itinerary

_dressing = functools.cache(equivalence)


def patch_for(layout: Mapping[int, int], edges: Collection[Edge]) -> Patch | None:
    """The layout's own qubits if edges join them, else the whole device; None if that fails too."""
    own = set(layout.values())
    for qubits in (own, {qubit for edge in edges for qubit in edge}):
        patch = Patch(qubits, edges)
        if patch.joins(own):
            return patch
    return None


def routed(circuit: Circuit, layout: Mapping[int, int], patch: Patch, style: Style) -> Circuit:
    """The circuit on device qubits, in layers that further periods do not add to."""
    stages = stages_of(circuit)
    shapes = shapes_of(stages)
    trips = itinerary(shapes, layout, patch, style) if shapes else []
    places = Places(layout)
    turns: Turns = []
    for stage, rounds in zip(stages, [*trips, []], strict=True):
        for block in stage.before:
            turns.append([Block((places.of[block.qubits[0]],), _moved(block, places))])
        for moves in rounds:
            turn = []
            for move in moves:
                gate = [] if move.bond is None else _moved(stage.blocks[move.bond], places)
                turn.append(Block(move.edge, _steps(move, gate)))
                if move.swaps:
                    places.swap(*move.edge)
            turns.append(turn)
    outputs = {qubit: places.of[qubit] for qubit in circuit.qubits}
    layers, local = layers_and_slots(turns)
    qubits = sorted(set(outputs.values()).union(*(layer.qubits for layer in set(layers))))
    written = assembled(tuple(qubits), layers, local)
    return replace(written, origin=circuit.origin, outputs=outputs, parameters=circuit.parameters)


def _moved(block: Block, places: Places) -> list[Step]:
    at = places.of
    return [
        LocalStep(step.matrix, at[step.qubit])
        if isinstance(step, LocalStep)
        else CliffordStep(step.kind, at[step.a], at[step.b])
        for step in block.steps
    ]


def _steps(move: Move, gate: list[Step]) -> list[Step]:
    """The gate and then the swap, if there is one."""
    steps = [part for step in gate for part in _as_upward_cx(step)]
    if not move.swaps:
        return steps
    low, high = move.edge
    cx = CliffordStep("cx", low, high)
    turn = [LocalStep(gate_matrix("h"), qubit) for qubit in move.edge]
    swap: list[Step] = [cx, *turn, cx, *turn, cx]
    after: list[Step] = []  # the gate's last one-qubit gates, which cross over with their qubits
    while steps and isinstance(steps[-1], LocalStep):
        after.insert(0, LocalStep(steps[-1].matrix, high if steps[-1].qubit == low else low))
        steps.pop()
    if steps and steps[-1] == cx:
        return steps[:-1] + swap[1:] + after
    return steps + swap + after


def _as_upward_cx(step: Step) -> Iterator[Step]:
    dressing = None if isinstance(step, LocalStep) else _dressing(step.kind, "cx", step.a > step.b)
    if dressing is None:
        yield step
        return
    before, after = dressing
    yield from map(LocalStep, before, step.qubits)
    yield CliffordStep("cx", min(step.qubits), max(step.qubits))
    yield from map(LocalStep, after, step.qubits)
