"""The embedded simulator."""

from collections.abc import Mapping

import numpy as np

from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError, real
from plpec.execution.backend import Edges
from plpec.execution.batch import Batch
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.ir.pauli import Array
from plpec.public.model import NoiseModel
from plpec_local import stabilizer, statevector


class LocalBackend(Simulator):
    """Stim for Clifford circuits, and state vectors for others.

    `readout_errors` maps a qubit to (P(1|0), P(0|1)), on top of the model's symmetric readout.
    """

    def __init__(
        self,
        noise: NoiseModel | None = None,
        edges: Edges | None = None,
        readout_errors: Mapping[int, tuple[float, float]] | None = None,
    ) -> None:
        super().__init__("local", noise, edges)
        if not isinstance(readout_errors, Mapping | None):
            raise PlpecError("Give readout errors as {qubit: (P(1|0), P(0|1))}.")
        self._readout_errors = dict(readout_errors or {})
        for pair in self._readout_errors.values():
            if np.shape(pair) != (2,) or max(real("A readout error", p, 0) for p in pair) > 1:
                raise PlpecError(f"A qubit's readout errors are (P(1|0), P(0|1)), not {pair}.")

    def _settings(self) -> object:
        errors = sorted((int(q), *map(float, pair)) for q, pair in self._readout_errors.items())
        return super()._settings(), errors

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        if not circuit.is_clifford:
            statevector.components(circuit)

    def run(self, batch: Batch) -> Array:
        circuit, rng = batch.circuit, np.random.default_rng(batch.seed)
        parts: list[Layer | str] = ["preparation", *circuit.layers, "readout"]
        planted = {part: self._planted(part, circuit.qubits) for part in set(parts)}
        sample = stabilizer.sample if circuit.is_clifford else statevector.sample
        bits = sample(batch, [planted[part] for part in parts], rng)
        for column, qubit in enumerate(circuit.qubits):
            if qubit in self._readout_errors:
                byte, bit = bits[..., column // 8], column % 8
                chance = np.array(self._readout_errors[qubit])[byte >> bit & 1]
                byte ^= (rng.random(chance.shape) < chance).astype(np.uint8) << bit
        return bits
