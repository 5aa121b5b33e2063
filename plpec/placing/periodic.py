"""A circuit written out along its itinerary of swaps.

Every gate like cz becomes a cx from the lower qubit to the higher, so that a swap is one layer
three times. It is cx since that is the one gate which any `Device` must run.
"""

import functools
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from plpec.compile.blocks import Block, CliffordStep, LocalStep, Step
from plpec.compile.lowering import equivalence, gate_matrix
from plpec.ir.circuit import Circuit, Site, assembled
from plpec.ir.layer import Gate, Layer
from plpec.ir.tunable import Local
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
    places, score = Places(layout), _Score()
    for stage, rounds in zip(stages, [*trips, []], strict=True):
        for block in stage.before:
            score.write(_moved(block, places), len(score.layers))
        for moves in rounds:
            start = len(score.layers)
            for move in moves:
                gate = [] if move.bond is None else _moved(stage.blocks[move.bond], places)
                score.write(_steps(move, gate), start)
                if move.swaps:
                    places.swap(*move.edge)
    outputs = {qubit: places.of[qubit] for qubit in circuit.qubits}
    written = score.circuit(outputs.values())
    return replace(written, origin=circuit.origin, outputs=outputs, parameters=circuit.parameters)


class _Score:
    """Layers and slots as they are being written."""

    def __init__(self) -> None:
        self.layers: list[list[Gate]] = []
        self._local: dict[Site, Local] = defaultdict(lambda: np.eye(2, dtype=complex))

    def write(self, steps: list[Step], time: int) -> None:
        for step in steps:
            if isinstance(step, LocalStep):
                self._local[time, step.qubit] = step.matrix @ self._local[time, step.qubit]
                continue
            if time == len(self.layers):
                self.layers.append([])
            self.layers[time].append(step)
            time += 1

    def circuit(self, kept: Collection[int]) -> Circuit:
        shared_layer = functools.cache(Layer)
        layers = tuple(shared_layer(frozenset(gates)) for gates in self.layers)
        qubits = sorted(set(kept).union(*(layer.qubits for layer in set(layers))))
        return assembled(tuple(qubits), layers, self._local)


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
