"""A batch as one circuit of native gates, with a row of inputs for each instance.

A slot is always two pulses of π/2, by U = Rz(φ + π) Rx(π/2) Rz(θ + π) Rx(π/2) Rz(λ). On a device
without rz, each qubit's turns about Z are added up in a frame, which shifts its pulses' phases.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from braket import circuits as braket
from braket.circuits import gates

from plpec import Batch, Layer, PlpecError
from plpec.extend import Floats, Unitaries, absorbed, equivalence, listing, pair_gates
from plpec_braket.chip import Chip

QUARTER_TURN = np.pi / 2

_PULSES: dict[str, Callable[[object], braket.Gate]] = {  # of π/2, about an axis at some phase
    "prx": lambda phase: gates.PRx(QUARTER_TURN, phase),
    "gpi2": gates.GPi2,
}
# Braket's entangling gates, best first, with Stim's name for each at its Clifford angle.
_ENTANGLERS = {"cz": "cz", "zz": "sqrt_zz", "ms": "sqrt_xx", "xx": "sqrt_xx", "iswap": "iswap"}
TWO_ISWAPS = "two iswaps"  # with three pulses, they make a ZZ(−π/2)
_PASS_FRAMES = ("cz", "zz", "ms")  # they commute with Rz, or take its angle as a phase

_equivalence = functools.cache(equivalence)


class Native(NamedTuple):
    """The device's gate that stands for one of a layer's, between the Cliffords of `dressing`."""

    name: str
    pair: tuple[int, int]
    angle: float = QUARTER_TURN
    dressing: Unitaries | None = None


class Program(NamedTuple):
    circuit: braket.Circuit
    inputs: dict[str, Floats]  # a value for each instance


class Compiler:
    def __init__(self, name: str, chip: Chip, *, verbatim: bool = True) -> None:
        self._name, self._chip, self._verbatim = name, chip, verbatim
        self._pulse = next((pulse for pulse in _PULSES if pulse in chip.gates), None)
        self._has_rz = "rz" in chip.gates
        if self._pulse is None and not {"rx", "rz"} <= chip.gates:
            raise PlpecError(
                f"{name} has the gates {listing(sorted(chip.gates))}, and plpec needs prx, gpi2, "
                "or rx with rz. Use another device."
            )

    def native(self, kind: str, a: int, b: int, angle: float = QUARTER_TURN) -> Native:
        couplers = self._chip.couplers
        pair = next((each for each in ((a, b), (b, a)) if each in couplers), None)
        if pair is None:
            raise PlpecError(f"{self._name} does not connect qubits {a} and {b}. Use other qubits.")
        names = [
            x for x in _ENTANGLERS if x in couplers[pair] and (self._has_rz or x in _PASS_FRAMES)
        ]
        if kind == "rzz" and "zz" in names:
            return Native("zz", pair, angle)
        for name in names if kind != "rzz" else ():
            dressing = _equivalence(kind, _ENTANGLERS[name])  # all of these are symmetric
            if dressing is not None:
                return Native(name, pair, dressing=dressing)
        if "iswap" in names and kind != "rzz":
            dressing = _equivalence(kind, "sqrt_zz_dag")
            if dressing is not None:
                return Native(TWO_ISWAPS, pair, dressing=dressing)
        raise PlpecError(
            f"On {self._name}, {kind} on qubits {a} and {b} is not equivalent to any native gate "
            f"there ({listing(names) or 'none is in service'}). "
            "Write the circuit in the device's gates, or use other qubits."
        )

    def program(self, batch: Batch) -> Program:
        layers = {layer: self.natives(layer) for layer in batch.circuit.unique_layers}
        qubits = batch.circuit.qubits
        angles = absorbed(batch, lambda gate: self.native(*gate).dressing).angles()
        # (slots, qubits, 3, instances): the three turns about Z, in order of time
        turns = np.moveaxis(angles[..., [2, 0, 1]] + [0, np.pi, np.pi], 0, -1)
        body = braket.Circuit()
        inputs: dict[str, Floats] = {}
        frames = {qubit: np.zeros(batch.instances) for qubit in qubits}

        def free(values: Floats) -> braket.FreeParameter:
            name = f"p{len(inputs)}"
            inputs[name] = (values + np.pi) % (2 * np.pi) - np.pi
            return braket.FreeParameter(name)

        def add(gate: braket.Gate, *targets: int) -> None:
            body.add_instruction(braket.Instruction(gate, targets))

        def barrier() -> None:
            if self._chip.has_barriers:
                body.barrier(qubits)

        def entangle(native: Native) -> None:
            if native.name == TWO_ISWAPS:
                a, b = native.pair
                add(self._quarter_turn(0.0), b)
                for pulsed in (a, b):
                    add(gates.ISwap(), a, b)
                    add(self._quarter_turn(0.0), pulsed)
            else:
                phases = (free(-frames[q]) for q in native.pair if native.name == "ms")
                add(_entangler(native, *phases), *native.pair)

        for time, slot in enumerate(turns):
            for qubit, its_turns in zip(qubits, slot, strict=True):
                for step, turn in enumerate(its_turns):
                    if step:
                        add(
                            self._quarter_turn(0.0 if self._has_rz else free(-frames[qubit])), qubit
                        )
                    if self._has_rz:
                        add(gates.Rz(free(turn)), qubit)
                    else:
                        frames[qubit] = frames[qubit] + turn
            barrier()
            if time < len(batch.circuit.layers):
                for native in layers[batch.circuit.layers[time]]:
                    entangle(native)
                barrier()
        circuit = braket.Circuit().add_verbatim_box(body) if self._verbatim else body
        return Program(circuit.measure(qubits), inputs)

    def natives(self, layer: Layer) -> list[Native]:
        return [self.native(*gate) for gate in pair_gates(layer)]

    def _quarter_turn(self, phase: object) -> braket.Gate:
        return gates.Rx(QUARTER_TURN) if self._pulse is None else _PULSES[self._pulse](phase)


def _entangler(native: Native, *phases: braket.FreeParameter) -> braket.Gate:
    match native.name:
        case "cz":
            return gates.CZ()
        case "iswap":
            return gates.ISwap()
        case "zz":
            return gates.ZZ(native.angle)
        case "xx":
            return gates.XX(native.angle)
    return gates.MS(*phases, native.angle)
