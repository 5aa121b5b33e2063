"""The embedded simulator."""

import numbers
from collections.abc import Mapping, Sequence

import numpy as np
import stim

from plpec import Batch, Circuit, Layer, NoiseModel, PlpecError
from plpec.extend import Edges, Letters, PackedBits, Simulator
from plpec_local import dynamic, stabilizer, statevector


class LocalBackend(Simulator):
    """Stim for Clifford circuits, and state vectors for others.

    `readout_errors` maps a qubit to (P(1|0), P(0|1)), on top of the model's symmetric readout.
    They also strike the records of mid-circuit measurements.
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
            if np.shape(pair) != (2,) or not all(map(_is_probability, pair)):
                raise PlpecError(
                    f"A qubit's readout errors are (P(1|0), P(0|1)), each from 0 to 1, not {pair}."
                )
        self._stim_errors: dict[tuple[Layer | str, tuple[int, ...]], stim.Circuit] = {}

    def settings(self) -> object:
        errors = sorted((int(q), *map(float, pair)) for q, pair in self._readout_errors.items())
        return super().settings(), errors

    def offers_rzz(self) -> bool:
        return self.fractional

    def offers_dynamic(self) -> bool:
        return True

    def check(self, circuit: Circuit) -> None:
        super().check(circuit)
        if not circuit.is_clifford:
            statevector.components(circuit)  # which refuses a circuit that is too wide

    def run(self, batch: Batch) -> PackedBits:
        rng = np.random.default_rng(batch.seed)
        if batch.circuit.is_dynamic:
            return self._run_dynamic(batch, rng)
        if batch.circuit.is_clifford:
            bits = stabilizer.sample(batch, self._errors_for_stim, None, rng)
        else:
            bits = statevector.sample(batch, self, rng)
        self._misread(bits, batch.circuit.qubits, rng)
        return bits

    def _run_dynamic(self, batch: Batch, rng: np.random.Generator) -> PackedBits:
        chances = np.array([self._readout_errors.get(q, (0, 0)) for q in batch.circuit.qubits])

        def misread(bits: Letters, columns: Sequence[int]) -> Letters:
            is_wrong = rng.random(bits.shape) < chances[np.array(columns, int), bits]
            return np.asarray(bits ^ is_wrong, np.uint8)

        if not batch.circuit.is_clifford:
            return dynamic.sample(batch, self, misread, rng)
        if_any = misread if chances.any() else None
        return stabilizer.sample(batch, self._errors_for_stim, if_any, rng)

    def __getstate__(self) -> dict[str, object]:
        """Leave out Stim's circuits: pickling rounds their probabilities, and changes the bits."""
        return self.__dict__ | {"_stim_errors": {}}

    def _errors_for_stim(self, part: Layer | str, qubits: tuple[int, ...]) -> stim.Circuit:
        if (part, qubits) not in self._stim_errors:
            self._stim_errors[part, qubits] = stabilizer.errors(self.noise_terms(part, qubits))
        return self._stim_errors[part, qubits]

    def _misread(self, bits: PackedBits, qubits: Sequence[int], rng: np.random.Generator) -> None:
        """Flip outcomes in place, with a chance that depends on the outcome."""
        for column, qubit in enumerate(qubits):
            if qubit in self._readout_errors:
                byte, place = divmod(column, 8)
                outcomes = (bits[..., byte] >> place) & 1
                chance = np.array(self._readout_errors[qubit])[outcomes]
                flipped = rng.random(chance.shape) < chance
                bits[..., byte] ^= flipped.astype(np.uint8) << place


def _is_probability(value: object) -> bool:
    return isinstance(value, numbers.Real) and 0 <= float(value) <= 1
